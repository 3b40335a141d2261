from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special
from statsmodels.stats.diagnostic import linear_reset
from statsmodels.stats.outliers_influence import variance_inflation_factor

from benchmarks.cases.macro_search import RULES, simulated, statsmodels_loop
from obligor.conf.errors import InputError, RunError
from obligor.conf.macro_models import Term
from obligor.conf.study import Study
from obligor.models.assessment.performance import assess
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import Y
from obligor.models.estimators.series.factor_search import (
    leading,
    search_combinations,
    significant_folds,
)
from obligor.models.estimators.series.regression import Moments, reset_p_value
from obligor.models.exhibits import Notice
from obligor.models.model.model import Model
from obligor.models.model.splitting import split_sample
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.models.pipeline.fitting import fit
from obligor.models.simulation.macro import BEND, simulate_rates
from tests.rate_studies import LINEAR, PLANTED, SIMULATED, fit_rates, rate_study, table_of, tables

PLANTED_LABELS = {Term(**term).label for term in PLANTED}
SIGNS = {"unemployment": "positive", "gdp_growth": "negative", "house_prices": "negative"}
SMALL = {"features": list(SIGNS), "signs": SIGNS, "max_variables": 2, "max_lag_months": 6}
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": RULES.hac_lags}}


def developed(study, rates=SIMULATED.rates, macro=None):
    holdout = split_sample(build_sample(rates, study, macro or tables()), study)
    choice = choose(study.specifications["only"], holdout.training)
    fitted = fit("only", choice.spec, holdout.training)
    found = assess(choice.spec, fitted, cross_validate(choice.spec, holdout.training), holdout)
    return fitted, found, choice


def labels(fitted):
    return {variable.label for variable in fitted.model.predictor.variables}


def test_the_reference_regression(public_data):
    """Values from statsmodels 0.15: 1990Q1 to 2015Q4, HAC with 4 lags."""
    terms = [{"feature": "Unemployment rate"}, {"feature": "Real GDP growth", "lag_months": 6}]
    study = Study.model_validate(
        {
            "name": "reference",
            "data": {"path": "DRBLACBS.csv", "time": "observation_date"},
            "outcome": {"rate": "DRBLACBS", "unit": "percent", "horizon_months": 0},
            "split": {"test_from": 2016, "windows": {"a": [2016, 2019], "b": [2020, 2023]}},
            "specifications": {"only": {"model": "macro_linear", "terms": terms, "hac_lags": 4}},
        }
    )
    rates = pl.read_csv(public_data / "DRBLACBS.csv").filter(pl.col("observation_date") >= "1990")
    macro = table_of(pl.read_csv(public_data / "fed_historic.csv").drop("Scenario Name"))
    fitted, found, _ = developed(study, rates, [macro])
    table = fitted.estimate.coefficients
    assert table["estimate"].to_list() == pytest.approx([-4.22608, 0.086003, -0.032925], rel=2e-5)
    assert table["std_error"].to_list() == pytest.approx([0.39444, 0.058958, 0.02482], rel=2e-4)
    assert found.metrics["train_durbin_watson"] == pytest.approx(0.04941, abs=1e-5)
    for key, expected in {
        "rmse": [0.0066, 0.0166],
        "rmse_training_mean": [0.0134, 0.0149],
        "rmse_last_value": [0.0033, 0.0013],
    }.items():
        ours = [found.metrics[f"test_{window}_{key}"] for window in "ab"]
        assert ours == pytest.approx(expected, abs=6e-5)
    texts = " ".join(e.text for e in found.exhibits if isinstance(e, Notice))
    assert "The last known value has a lower RMSE" in texts
    assert "The training mean has a lower RMSE" in texts


def test_the_fast_search_agrees_with_statsmodels():
    x, y, folds = simulated(12)
    signs = np.array([1.0] * 9 + [0, 0, -1])
    ours = search_combinations(x, y, folds, range(12), signs, RULES)
    survivors, removed = statsmodels_loop(x, y, folds, signs, RULES)
    assert min(removed) > 0
    assert (ours.tried, list(ours.removed.values())) == (12 + 66 + 220, removed)
    assert ours.ranked == [combination for _, combination in survivors]
    assert ours.rmse == pytest.approx([rmse for rmse, _ in survivors], rel=1e-8)


def test_screening_vif_and_reset_agree_with_statsmodels():
    x, y, folds = simulated(12)
    counts = [
        sum(sm.OLS(f.y, sm.add_constant(f.x[:, j])).fit(**HAC).pvalues[1] < 0.05 for f in folds)
        for j in range(12)
    ]
    assert significant_folds(folds, RULES).tolist() == counts
    vif = [variance_inflation_factor(sm.add_constant(x[:, :3]), j) for j in (1, 2, 3)]
    assert Moments.of(x, y).slopes_and_vif(np.array([[0, 1, 2]]))[1][0] == pytest.approx(vif)
    reset = linear_reset(sm.OLS(y, sm.add_constant(x[:, 0])).fit(), power=3, **HAC)
    assert reset_p_value(x[:, 0], y, RULES.hac_lags) == pytest.approx(reset.pvalue, rel=1e-4)


def test_constant_and_repeated_columns_fall_to_the_vif_rule():
    x, y, folds = simulated(9)
    x[:, 1], x[:, 2] = x[:, 0], 7
    ranked = search_combinations(x, y, folds, range(9), np.zeros(9), RULES).ranked
    assert ranked
    assert not [c for c in ranked if 2 in c or {0, 1} <= set(c)]


def test_near_duplicates_differ_in_the_lag_of_one_variable():
    terms = [Term(feature=name, lag_months=lag) for name in "ab" for lag in (0, 1)]
    ranked = [(0, 2), (1, 2), (1, 3), (0,), (0, 3), (1,), (2,)]
    assert leading(ranked, terms, 3) == {0: 2, 2: 0, 3: 1}


@pytest.mark.slow
def test_the_search_finds_the_planted_variables_lags_and_coefficients():
    data = simulate_rates(bend=0)
    study = rate_study({"model": "macro_linear", "signs": SIGNS})
    fitted, found, choice = developed(study, data.rates, tables(data))
    assert labels(fitted) == PLANTED_LABELS
    predictor = fitted.model.predictor
    slopes = dict(zip(predictor.features, predictor.coefficients, strict=True))
    planted = {"unemployment": 0.12, "house_prices": -0.08, "gdp_growth": -0.09}
    assert slopes == pytest.approx(planted, abs=0.015)
    best = choice.exhibits[0].frame["Validation RMSE"][0]
    assert found.metrics["validation_rmse"] == pytest.approx(best)
    assert found.metrics["test_rmse"] < found.metrics["test_rmse_training_mean"] / 2


def test_when_none_survives_each_rule_is_counted():
    spec = {"model": "macro_linear", "features": ["unemployment"], "max_lag_months": 3}
    spec |= {"signs": {"unemployment": "negative"}, "max_variables": 1}
    with pytest.raises(RunError, match=r"1 of 4 single.*0 had a VIF.*3 had an unexpected sign"):
        fit_rates(spec)


def test_a_spline_finds_the_planted_bend():
    fitted, _ = fit_rates({"model": "macro_gam", "signs": SIGNS})
    predictor = fitted.model.predictor
    assert labels(fitted) == PLANTED_LABELS
    effect = predictor.effects[predictor.features.index("unemployment")].effect
    below, above = np.diff(effect(np.array([4.0, 6, 7, 8])))[::2] / [2, 1]
    assert below == pytest.approx(0.12, abs=0.02)
    # Few periods lie above the bend: even a regression that is told where it is finds 0.36.
    assert above == pytest.approx(0.42, abs=0.1)
    u = np.linspace(4, 8, 41)
    assert u[1 + np.diff(effect(u), 2).argmax()] == pytest.approx(BEND, abs=0.4)


@pytest.mark.slow
def test_reset_finds_a_bend_that_no_straight_line_shows():
    u = SIMULATED.monthly["unemployment"].to_numpy()[22:-14]
    noise = np.random.default_rng(0).normal(0, 0.05, len(u))
    rates = SIMULATED.rates.select("month", rate=special.expit(-4 + 0.2 * (u - 6) ** 2 + noise))
    spec = SMALL | {"model": "macro_gam", "variables": "reset", "max_variables": 1, "signs": {}}
    fitted, *_ = developed(rate_study(spec, outcome={"rate": "rate"}), rates)
    assert labels(fitted) == {"unemployment, lag 2m"}


def test_a_mix_keeps_the_spline_for_the_bent_variable():
    study = rate_study(SMALL | {"model": "macro_gam", "variables": "mixed"})
    _, found, choice = developed(study)
    shapes = {term.feature: term.linear for term in choice.spec.terms}
    assert sorted(shapes.values()) == [False, True]
    assert not shapes["unemployment"]
    best = choice.exhibits[0].frame["Validation RMSE"][0]
    assert found.metrics["validation_rmse"] == pytest.approx(best, rel=1e-5)


@pytest.mark.slow
def test_backward_elimination_keeps_two_planted_series_and_trees_keep_their_signs():
    fitted, _ = fit_rates({"model": "macro_xgboost", "signs": SIGNS, "trials": None})
    predictor = fitted.model.predictor
    assert len(predictor.variables) == 2
    assert labels(fitted) < PLANTED_LABELS
    for column, variable in enumerate(predictor.variables):
        x = np.tile(predictor.ranges.mean(axis=0), (50, 1))
        x[:, column] = np.linspace(variable.low, variable.high, 50)
        steps = np.diff(predictor.log_odds(x)) * (
            1 if SIGNS[variable.feature] == "positive" else -1
        )
        assert steps.min() >= -1e-9 < steps.max()


def test_clamping_holds_a_spline_at_the_edge_of_its_range():
    spec = {"model": "macro_gam", "terms": PLANTED[:1]}
    free, held = (fit_rates(spec | {"clamp": c})[0].model.predictor for c in (False, True))
    x = np.array([[free.variables[0].high], [20]])
    kept, extended = (special.expit(p.drive(x, np.arange(2))[0]) for p in (held, free))
    assert kept == pytest.approx(extended[[0, 0]])
    assert extended[1] > 3 * extended[0]
    assert free.outside(x).ravel().tolist() == [False, True]


def test_validation_benchmarks_use_each_folds_own_training_periods():
    _, found, _ = developed(rate_study(validation={"folds": 2}))
    y = fit_rates()[1].training.rows[Y].to_numpy()
    table = next(e for e in found.exhibits if getattr(e, "title", "").startswith("Against"))
    held = int(found.metrics["validation_rows"])
    first, second = len(y) - held, len(y) - held + held // 2
    last = np.repeat([y[first - 12], y[second - 12]], [second - first, len(y) - second])
    expected = np.sqrt(np.mean((y[first:] - last) ** 2))
    assert table.frame["RMSE, last known value"][0] == pytest.approx(expected)


def scrambled_after(frame, day, random):
    later = pl.col(frame.columns[0]) > day
    return frame.with_columns(
        pl.when(later)
        .then((pl.col(name) * random.uniform(0.5, 2, frame.height)).cast(frame.schema[name]))
        .otherwise(pl.col(name))
        .alias(name)
        for name in frame.columns[1:]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        {"model": "macro_linear"},
        {"model": "macro_linear", "terms": [{"feature": "gdp_growth", "transform": "difference"}]},
        {"model": "macro_gam", "smoothing": "cv", "draws": 20},
        {"model": "macro_gam", "variables": "reset", "smoothing": "gcv", "draws": 20},
        {"model": "macro_xgboost", "trials": 2, "trees": 10, "max_lag_months": 1},
    ],
)
@pytest.mark.parametrize("horizon", [0, 12])
def test_scrambling_everything_after_the_cut_off_changes_no_model(spec, horizon):
    """The cut-off falls inside a quarter, where interpolation would reach into the next."""
    cut, random = date(2020, 2, 29), np.random.default_rng(0)
    last_known = date(2019, 2, 28) if horizon else date(2020, 1, 31)
    other = replace(
        SIMULATED,
        rates=scrambled_after(SIMULATED.rates, last_known, random),
        monthly=scrambled_after(SIMULATED.monthly, cut, random),
        quarterly=scrambled_after(SIMULATED.quarterly, cut, random),
    )
    outcome = {"defaults": "defaults", "performing": "performing", "spikes": "replace"}
    changes = {"split": {"test_from": "2020-02"}, "outcome": outcome | {"horizon_months": horizon}}
    changes["validation"] = {"folds": 2}
    fits = [fit_rates(SMALL | spec, data, **changes) for data in (SIMULATED, other)]
    assert fits[0][0].model.to_json() == fits[1][0].model.to_json()
    before, after = (f.model.pd(holdout.rows, holdout.sample) for f, holdout in fits)
    assert before[0] == after[0]
    assert before[-1] != after[-1]


@pytest.mark.parametrize("model", ["macro_linear", "macro_gam", "macro_xgboost"])
def test_a_stored_model_scores_one_period_as_it_did_in_training(model):
    fitted, _ = fit_rates(LINEAR | {"model": model, "trials": None})
    stored = Model.from_json(fitted.model.to_json())
    scores = stored.score(pl.DataFrame({"month": ["2031-01", "2004-03"]}), tables())
    assert scores["pd"].to_list() == [None, pytest.approx(fitted.train.pd[50], rel=1e-12)]
    with pytest.raises(InputError, match="has no value for 2031-01"):
        stored.score(pl.DataFrame({"month": ["2031-01"]}), tables())
