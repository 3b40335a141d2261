from datetime import date

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import yaml
from scipy import optimize, special

from benchmarks.reverting import simulate_reverting, true_cumulative
from obligor.conf.errors import InputError
from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import ID, PERIOD, numbers
from obligor.models.estimators.forward import Spells, fit_forward
from obligor.models.lifetime.follow_up import NEVER, follow_up
from obligor.models.lifetime.hazards import with_lifetime
from obligor.models.lifetime.judging import assess_lifetime
from obligor.models.model.calibration import Affine
from obligor.models.model.lifetime import Curves
from obligor.models.model.model import Model
from obligor.tasks.reading.study import ready_studies
from tests.reverting import PROBIT, STUDY, annual, firms, fit_lifetime, fitted
from tests.studies import fit_first


def cumulative_of(fit, holdout):
    return fit.model.curves(holdout.rows, holdout.sample).cumulative


def against_truth(fit, holdout, step=4, quarters=20, exit_rate=0.0):
    """The predicted over the true cumulative PD, in each grade."""
    cumulative = cumulative_of(fit, holdout)
    truth = true_cumulative(numbers(holdout.rows, "risk"), quarters, exit_rate)
    position = fit.model.scale.position(cumulative[:, 0])
    return np.bincount(position, cumulative[:, step]) / np.bincount(position, truth)


def test_the_three_kinds_of_pd():
    hazards = np.array([[0.02, 0.03, 0.04]])
    competing = Curves(hazards, 0.1 / (1 - hazards))
    assert 100 * competing.marginal[0] == pytest.approx([2, 2.64, 3.0624])
    assert 100 * competing.cumulative[0, -1] == pytest.approx(7.7024)
    assert 100 * Curves(hazards, 0 * hazards).cumulative[0, -1] == pytest.approx(8.7424)


def spells_of(steps, count=1500):
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(count), random.normal(size=count)])
    length = np.sort(random.integers(1, steps + 1, count))[::-1]
    event = random.random(count) < special.expit(x @ [-1, 1])
    weight, offset = random.integers(1, 4, count) * 1.0, random.normal(0, 0.3, (count, steps))
    return Spells(x, length, event, weight, offset, np.arange(count) // 3)


def test_under_a_vague_prior_each_step_is_statsmodels_logit():
    spells = spells_of(3)
    ours = fit_forward(spells, [np.full(2, 1e4)], np.zeros(2)).coefficients
    for step in range(3):
        at = spells.length > step
        y = (spells.event & (spells.length == step + 1))[at]
        given = {"offset": spells.offset[at, step], "freq_weights": spells.weight[at]}
        theirs = sm.GLM(y * 1.0, spells.x[at], sm.families.Binomial(), **given).fit()
        assert ours[step] == pytest.approx(theirs.params, abs=1e-6)


def test_the_derivatives_where_steps_share_coefficients():
    spells = spells_of(12, 300)
    theta = np.random.default_rng(1).normal(0, 0.3, 2 * len(spells.knots))
    _, gradient, information = spells.derivatives(theta)
    slope, bend = (
        optimize.approx_fprime(theta, lambda at, k=k: spells.derivatives(at)[k], 1e-6)
        for k in (0, 1)
    )
    assert gradient == pytest.approx(slope, abs=1e-3)
    assert information == pytest.approx(-bend, abs=1e-3)
    assert spells.obligor_scores(theta).sum(axis=0) == pytest.approx(gradient)


@pytest.mark.slow
def test_five_year_pds_are_within_a_tenth_of_the_truth_in_every_grade():
    table = annual(simulate_reverting(30_000, 14, exit_rate=0.05))
    fit, holdout = fit_lifetime(table, features=["risk"], split={"test_from": 2013})
    assert against_truth(fit, holdout) == pytest.approx(np.ones(10), abs=0.1)
    held = 1 - (1 - fit.model.scale.typical_pds()[0]) ** 5
    assert held < 0.4 * fit.model.lifetime.typical(np.array([0.0005]), [], 0).cumulative[0, -1]


@pytest.mark.slow
def test_exits_are_censored_or_compete():
    censored, competing = (cumulative_of(*fitted(exits)) for exits in ("censored", "competing"))
    risk = numbers(fitted()[1].rows, "risk")
    share = true_cumulative(risk, 20, 0.08).mean() / true_cumulative(risk, 20).mean()
    assert competing[:, -1].mean() / censored[:, -1].mean() == pytest.approx(share, abs=0.01)
    assert share < 0.88


def test_accounts_that_are_still_to_come_are_no_exits():
    table = annual(firms()).filter(pl.col("date").dt.year() <= 2007)
    filed = (pl.col("date").dt.year() < 2007) | (pl.col("firm") % 2 == 0)
    changes = {
        "outcome": STUDY["outcome"] | {"observed_until": 2007},
        "split": {"test_share": 0.1},
    }
    for rows in (table, table.filter(filed)):
        fit, holdout = fit_lifetime(rows, {"exits": "competing"}, **changes)
        exits = fit.model.curves(holdout.rows, holdout.sample).exits[:, :-1]
        assert exits.mean(axis=0) == pytest.approx(0.08, abs=0.015)


def test_curves_start_at_the_pd_and_neither_fall_nor_cross_grades():
    fit, holdout = fitted()
    model, cumulative = Model.from_json(fit.model.to_json()), cumulative_of(fit, holdout)
    assert np.array_equal(cumulative[:, 0], model.pd(holdout.rows, holdout.sample))
    assert np.array_equal(
        model.curves(holdout.rows[7:8], holdout.sample).cumulative, cumulative[7:8]
    )
    grades = model.lifetime.typical(model.scale.typical_pds(), [], model.scale.floor).cumulative
    assert (np.diff(cumulative) > 0).all() and (np.diff(grades, axis=0) > 0).all()


def test_a_recalibration_moves_every_hazard():
    fit, holdout = fitted()
    step = Affine(purpose="recalibration", intercept=0.3, slope=0.8)
    moved = fit.model.model_copy(update={"calibration": [step]})
    before, after = (m.curves(holdout.rows, holdout.sample).hazards for m in (fit.model, moved))
    free = before > fit.model.scale.floor
    assert special.logit(after[free]) == pytest.approx(0.3 + 0.8 * special.logit(before[free]))


def test_a_central_tendency_carries_to_later_steps():
    fit, holdout = fit_lifetime(
        annual(firms()), spec=PROBIT | {"calibration": {"central_tendency": 0.04}}
    )
    before, after = (
        f.model.curves(holdout.rows, holdout.sample).hazards for f in (fitted()[0], fit)
    )
    shifts = np.median(special.logit(after) - special.logit(before), axis=0)
    assert shifts[0] > 0.5 and shifts == pytest.approx(shifts[0], abs=0.08)


def test_unrecorded_early_defaults_are_not_taken_for_a_rising_hazard():
    lost = (pl.col("default_date").dt.year() < 2006) & (pl.col("firm") % 5 > 0)
    table = annual(firms()).with_columns(default_date=pl.when(~lost).then("default_date"))
    hazards = [
        f.model.curves(h.rows, h.sample).hazards.mean(axis=0)
        for f, h in (fitted(), fit_lifetime(table))
    ]
    ratio = hazards[1] / hazards[0]
    assert ratio[0] < 0.7 and ratio == pytest.approx(ratio[0], rel=0.15)


def test_nothing_after_the_date_of_the_fit_is_used():
    table, day = annual(firms()), date(2011, 12, 31)
    later = pl.col("date") > day
    moved = pl.when(pl.col("default_date") > day).then(date(2014, 3, 31)).otherwise("default_date")
    changed = table.filter(~later | (pl.col("firm") % 2 == 0)).with_columns(
        default_date=moved, risk=pl.when(later).then(0).otherwise("risk")
    )
    fit, _ = fit_lifetime(changed.sample(fraction=1, shuffle=True, seed=0), {"exits": "competing"})
    assert fit.model.lifetime == fitted("competing")[0].model.lifetime


@pytest.mark.slow
def test_every_definition_of_default_gives_the_same_curves():
    year, ends = pl.col("date").dt.year(), pl.col("default_date").dt.year()
    table = annual(firms()).with_columns(flag=(ends == year + 1).fill_null(False), state=False)
    fallen = table.filter("flag", year < 2014).with_columns(
        pl.col("date").dt.offset_by("1y"), state=True
    )
    expected = cumulative_of(*fitted("competing"))
    for rows, outcome in (
        (table, {"flag": "flag"}),
        (table, {"final_period_of": "flag"}),
        (pl.concat([table, fallen]), {"in_default": "state"}),
    ):
        outcome |= {"observed_until": 2014}
        fit, holdout = fit_lifetime(rows, {"exits": "competing"}, outcome=outcome)
        np.testing.assert_allclose(cumulative_of(fit, holdout), expected, rtol=1e-6)


@pytest.mark.slow
def test_quarterly_rows_with_flags_or_dates_and_steps_of_any_length():
    table = firms(1500).with_columns(
        flag=(pl.col("default_date") <= pl.col("date").dt.offset_by("1y").dt.month_end()).fill_null(
            False
        )
    )
    third = table.filter(pl.col("firm") % 3 == 0)
    dated, flagged = (
        fit_lifetime(third, features=["risk"], outcome=outcome | {"observed_until": 2014})
        for outcome in ({"default_date": "default_date"}, {"flag": "flag"})
    )
    np.testing.assert_allclose(cumulative_of(*flagged), cumulative_of(*dated), rtol=1e-6)
    fit, holdout = fit_lifetime(table, spec=PROBIT | {"horizon_months": 3}, features=["risk"])
    assert fit.model.months_ahead == list(range(3, 61, 3))
    assert against_truth(fit, holdout, 19)[4:] == pytest.approx(1, abs=0.2)
    assert assess_lifetime(fit.model, holdout)[0].keys() >= {"train_auc_12m", "train_auc_60m"}


def test_a_default_long_after_the_last_row_counts_and_a_gap_is_no_exit():
    years = {"late": [0, 1], "gap": [0, 3, 4, 5], "left": [0, 1], "stays": range(6)}
    rows = [(firm, date(2000 + y, 12, 31)) for firm, own in years.items() for y in own]
    table = pl.DataFrame(rows, ["firm", "date"], orient="row").with_columns(
        risk=0.0, noise=0.0, default_date=pl.when(pl.col("firm") == "late").then(date(2004, 6, 1))
    )
    study = STUDY | {"specifications": {"a": PROBIT}}
    study["outcome"] = study["outcome"] | {"observed_until": 2005}
    sample = build_sample(table, Study.model_validate(study))
    first = sample.rows.filter(pl.col(PERIOD) == 2000).sort(ID)  # gap, late, left, stays
    fate = follow_up(first, sample, 9)
    assert fate.default.tolist() == [NEVER, 4, NEVER, NEVER]
    assert fate.at_risk.tolist() == [5, 4, 2, 5]
    day = date(2003, 12, 31)
    assert follow_up(first, sample.as_of(day), 9, day).at_risk.tolist() == [3, 2, 2, 3]


@pytest.mark.slow
def test_censoring_is_questioned_where_the_records_follow_those_who_leave():
    table, year = annual(firms(exit_rate=0.0)), pl.col("date").dt.year()
    stays = np.random.default_rng(0).geometric(0.1, table["firm"].max() + 1)[table["firm"]]
    table = table.filter(year - year.min().over("firm") < pl.Series(stays))
    censored, competing = (fit_lifetime(table, {"exits": e}) for e in ("censored", "competing"))
    truth = true_cumulative(numbers(competing[1].rows, "risk"), 20).mean()
    assert cumulative_of(*competing)[:, -1].mean() == pytest.approx(truth, rel=0.1)
    warned = [
        any("rows stop" in notice.text for notice in fit.estimate.notices)
        for fit, _ in (censored, competing, fitted())
    ]
    assert warned == [True, False, False]


def test_one_row_for_each_obligor_needs_default_dates():
    table = annual(firms(6000, 0.0)).unique("firm", keep="first", maintain_order=True)
    fit, holdout = fit_lifetime(table)
    assert "watched until the records end" in fit.estimate.notices[-1].text
    assert against_truth(fit, holdout)[4:] == pytest.approx(1, abs=0.25)
    with pytest.raises(InputError, match="Set exits: censored"):
        fit_lifetime(table, {"exits": "competing"})


def test_beyond_the_data_obligors_converge_and_the_books_hazard_stays():
    fit, holdout = fit_lifetime(annual(firms()), {"months": 120}, split={"test_from": 2005})
    assert "rest on defaults up to month 60" in fit.estimate.notices[-1].text
    curves = fit.model.curves(holdout.training.rows, holdout.sample)
    book = curves.mean(np.ones(len(curves.hazards))).hazards[0]
    assert book[5:] == pytest.approx(book[4], rel=0.01)
    assert (np.diff(special.logit(curves.hazards).std(axis=0)) < 0).all()
    assert against_truth(fit, holdout, 9, 40)[3:] == pytest.approx(1, abs=0.2)


def test_few_defaults_give_smooth_curves():
    fit, holdout = fit_lifetime(annual(firms(150)))
    assert fit.train.arrays[0].sum() < 40
    curves = fit.model.curves(holdout.rows, holdout.sample)
    book = curves.mean(np.ones(holdout.rows.height)).hazards[0]
    assert np.abs(np.diff(np.log(book))).max() < 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        {
            "model": "logit",
            "encoding": "woe",
            "undersampling": {"ratio": 3},
            "calibration": "isotonic",
        },
        {"model": "logit", "segment_by": "sector"},
        {"model": "expert", "weights": {"risk": -1}},
        {"model": "linear"},
        {"model": "probit", "horizon_months": 36},
    ],
)
def test_any_specification(spec):
    table = annual(firms()).with_columns(
        sector=pl.when(pl.col("firm") % 3 > 0).then(pl.col("firm") % 3).cast(pl.String) + "s",
        risk=pl.when(pl.col("noise") < 2).then("risk"),
    )
    fit, holdout = fit_lifetime(table, spec=spec, features=["risk", "sector"])
    months, risk = (
        fit.model.months_ahead[-1],
        annual(firms()).filter(pl.col("date").dt.year() == 2011),
    )
    truth = true_cumulative(numbers(risk, "risk"), months // 3).mean()
    assert fit.model.converged and months in (60, 72)
    assert cumulative_of(fit, holdout)[:, -1].mean() == pytest.approx(truth, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("code", "written"), [(-999, "-999"), (1e30, "1e30")])
def test_a_special_code_that_yaml_leaves_as_text_is_the_number(code, written):
    coded = pl.when(pl.col("noise") > 1).then(code).otherwise("risk")
    table = annual(firms(1500)).with_columns(risk=coded)
    number, text = (
        fit_lifetime(table, spec=PROBIT | {"binning": {"special": [each]}}, features=["risk"])[0]
        for each in (code, written)
    )
    assert text.model == number.model
    assert text.model.predictor.encoding.variables[0].special == [code]
    assert text.model.lifetime.defaults.features[0].special == [code]


def test_what_cannot_be_followed_is_refused():
    with pytest.raises(InputError, match="5 obligors that default more than 12 months"):
        fit_lifetime(annual(firms()), split={"test_from": 2001})
    with pytest.raises(ValueError, match="must exceed the 12 months"):
        fit_lifetime(None, {"months": 12})
    with pytest.raises(ValueError, match=r"set data\.id and data\.time"):
        fit_lifetime(None, data={"path": "a.csv", "time": "date"}, outcome={"flag": "flag"})
    text = fitted()[0].model.to_json().replace('"calibrated_by": 0', '"calibrated_by": 3')
    with pytest.raises(InputError, match="damaged"):
        Model.from_json(text)


def test_us_firms(public_data):
    study = yaml.safe_load(ready_studies()["us-listed"].read_text())
    spec = {"model": "logit", "encoding": "woe", "lifetime": {"exits": "competing"}}
    study |= {"split": {"test_from": 2012}, "population": {"filters": ["year >= 2003"]}}
    study = Study.model_validate(study | {"specifications": {"scorecard": spec}})
    fit, holdout = fit_first(pl.read_csv(public_data / "american_bankruptcy.csv"), study)
    rows = holdout.sample.rows.filter(pl.col(PERIOD) == 2008)
    fate, ones = follow_up(rows, holdout.sample, 5), np.ones(3787)
    assert [(fate.default == k).sum() for k in range(1, 6)] == [55, 20, 31, 23, 21]
    assert [(fate.exit == k).sum() for k in range(1, 6)] == [192, 287, 243, 200, 166]
    assert 100 * fate.observed(ones, 5, competing=True)[-1] == pytest.approx(3.96092, abs=1e-5)
    assert 100 * fate.observed(ones, 5, competing=False)[-1] == pytest.approx(4.44219, abs=1e-5)

    model = with_lifetime(fit, study.specifications["scorecard"], holdout.training).model
    metrics, _ = assess_lifetime(model, holdout)
    observed = [100 * metrics[f"test_default_rate_{12 * years}m"] for years in range(1, 6)]
    assert observed == pytest.approx([0.83, 1.70, 2.52, 3.21, 3.94], abs=0.005)
    assert metrics["test_auc_60m"] >= 0.80
    assert metrics["test_mean_pd_60m"] == pytest.approx(0.0394, rel=0.15)
