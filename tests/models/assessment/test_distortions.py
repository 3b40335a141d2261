"""PDs that would be wrong although their AUC and their mean look right. All data is simulated."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special

from obligor.conf.calibration import Calibration
from obligor.conf.errors import InputError
from obligor.models import SmoothTransitionLogit
from obligor.models.assessment.comparison import comparison_table
from obligor.models.assessment.distortions import spread_notices
from obligor.models.assessment.performance import assess
from obligor.models.assessment.result import Result
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import OBLIGOR, TIME, WEIGHT, Y
from obligor.models.data.sample import sample_to_score
from obligor.models.exhibits import Notice
from obligor.models.model.calibration import calibrated, fit_calibration
from obligor.models.model.family import Scored
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from tests.studies import fit_first, study_of

FIRMS = simulate_portfolio(1200, cycle=0).firms
LATER = FIRMS.filter(pl.col("year") >= "2020")
HALVED = {"undersampling": {"ratio": 1}}


def later_pds(spec):
    return fit_first(FIRMS, study_of(spec))[0].model.score(LATER)["pd"].to_numpy()


def slope_against_truth(pd):
    truth = LATER["true_pd"].to_numpy()
    return sm.GLM(truth, sm.add_constant(special.logit(pd)), sm.families.Binomial()).fit().params[1]


def warnings_of(firms, spec, **changes):
    study = study_of(spec, **changes)
    fit, holdout = fit_first(firms, study)
    found = assess(study.specifications["only"], fit, None, holdout).exhibits
    return " ".join(exhibit.text for exhibit in found if isinstance(exhibit, Notice))


def test_an_undersampled_linear_model_estimates_the_line_of_the_whole_population():
    whole, drawn = (later_pds({"model": "linear"} | more) for more in ({}, HALVED))
    assert drawn.max() < 2 * whole.max() < 0.5
    assert drawn.mean() == pytest.approx(whole.mean(), rel=0.25)


def test_platt_scaling_is_not_flattened_by_clipped_predictions():
    pd = later_pds({"model": "linear", "calibration": "platt"})
    riskiest = pd > np.quantile(pd, 0.9)
    assert pd[riskiest].mean() == pytest.approx(LATER["true_pd"].filter(riskiest).mean(), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"undersampling": {"ratio": 10}}])
def test_trees_are_calibrated_on_rows_they_did_not_see(more):
    trees = {"model": "xgboost", "trees": 25, "depth": 7, "learning_rate": 0.3, "l2": 1}
    assert 0.8 < slope_against_truth(later_pds(trees | more | {"calibration": "platt"})) < 1.3


def test_a_tuned_penalty_does_not_squeeze_the_pds():
    assert slope_against_truth(later_pds({"model": "logit", "l2": 500})) > 1.8
    tuned = {"model": "logit", "trials": 1, "search": {"l2": [500]}}
    assert slope_against_truth(later_pds(tuned)) == pytest.approx(1, abs=0.15)
    assert study_of(tuned | {"calibration": "mean"}).specifications["only"].calibration == (
        Calibration()
    )


@pytest.mark.parametrize(
    "settings", [{"method": "isotonic"}, {"method": "bins", "spacing": "width"}]
)
def test_a_top_step_of_defaults_alone_gives_no_certain_default(settings):
    raw, y = np.array([0.1, 0.1, 0.1, 0.5, 0.5, 0.9]), np.array([0.0, 0, 1, 0, 1, 1])
    steps = fit_calibration(raw, y, np.ones(6), 1, Calibration(**settings))
    np.testing.assert_allclose(calibrated(raw, steps, 0), [1 / 3] * 3 + [2 / 3] * 3)


@pytest.mark.parametrize(("power", "fault"), [(1, ""), (0.5, "close together"), (2, "far apart")])
def test_a_wrong_spread_of_pds_is_named(power, fault):
    rows = FIRMS.select(
        pl.col("defaulted").alias(Y),
        pl.lit(1.0).alias(WEIGHT),
        pl.col("firm").rank().alias(OBLIGOR),
    )
    pd = special.expit(power * special.logit(FIRMS["true_pd"].to_numpy()))
    found = [fault in notice.text for notice in spread_notices(Scored(rows, pd))]
    assert found == [True] * bool(fault)


def test_a_risky_category_that_undersampling_leaves_without_a_term_is_named():
    row = pl.int_range(pl.len())
    risky = pl.when(pl.col("defaulted") == 1).then(row % 8 == 0).otherwise(row % 400 == 0)
    firms = FIRMS.with_columns(industry=pl.when(risky).then(pl.lit("Mining")).otherwise("industry"))
    assert "rare categories of 'industry'" in warnings_of(firms, {"model": "logit"} | HALVED)
    assert "rare categories" not in warnings_of(firms, {"model": "logit"})


def test_scoring_one_period_counts_the_changes_that_it_cannot_compute():
    study = study_of(features={"roa": "roa", "growth": {"change": "leverage"}})
    inputs, latest = build_sample(FIRMS, study).inputs, FIRMS.filter(pl.col("year") == "2023")
    rule = "without the obligor's earlier row: treated as missing"
    assert sample_to_score(latest, inputs).counts == {("growth", rule): latest.height}


@pytest.mark.parametrize("months", [6, 18])
def test_annual_final_periods_cannot_give_a_horizon_of_part_of_a_year(months):
    study = study_of(outcome={"final_period_of": "defaulted = 1"})
    with pytest.raises(InputError, match=f"within {months} months"):
        build_sample(FIRMS, study, horizon=months)


def test_a_given_master_scale_means_the_same_risk_at_another_horizon():
    grades = {"A": 0.01, "B": 0.1, "C": 0.9999999, "D": 1}
    study = study_of({"model": "logit", "philosophy": "ttc"}, scale={"grades": grades})
    upper = fit_first(FIRMS, study)[0].model.scale.upper
    np.testing.assert_allclose(upper, [0.029701, 0.271, 1, 1])


def test_the_bootstrap_counts_a_weight_as_repeated_rows():
    table = FIRMS.drop_nulls().head(3000)
    x, y = table.select(RATIOS[:2]).to_numpy(), table["defaulted"].to_numpy()
    fit = SmoothTransitionLogit(bootstrap=40).fit(x, y, sample_weight=np.full(len(y), 100))
    widths = [(t["upper"] - t["lower"]).iloc[:4] for t in (fit.intervals_, fit.summary())]
    np.testing.assert_allclose(*widths, rtol=0.5)


def test_the_comparison_says_when_optimism_may_have_picked_the_winner():
    model = fit_first(FIRMS, study_of())[0].model

    def note(tuned_auc):
        tuned = Result("tuned", "g", model, {"validation_auc": tuned_auc}, optimistic=True)
        return comparison_table([Result("plain", "g", model, {"validation_auc": 0.8}), tuned]).note

    assert "why 'tuned' leads 'plain', by 0.004" in note(0.804)
    assert "leads" not in note(0.79)


@pytest.mark.parametrize("outcome", [{"flag": "defaulted"}, {"final_period_of": "defaulted = 1"}])
def test_observed_until_cannot_close_windows_that_the_labels_do_not_cover(outcome):
    study = study_of(outcome=outcome | {"observed_until": 2030})
    assert build_sample(FIRMS, study, horizon=36).eligible[TIME].max().year == 2021


def test_an_expert_score_may_not_weigh_the_time():
    with pytest.raises(InputError, match="only tells the time"):
        fit_first(FIRMS, study_of({"model": "expert", "weights": {"roa": 1, "year": 1}}))
