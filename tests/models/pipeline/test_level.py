"""The level of the PDs, on simulated panels whose default rates are planted."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import special

from obligor.models.assessment.comparison import best, compare_obligors
from obligor.models.assessment.performance import result_of
from obligor.models.assessment.result import Result
from obligor.models.assessment.review import ChampionReview, latest
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import PERIOD, WEIGHT, Y
from obligor.models.exhibits import Notice, Table
from obligor.models.model.criteria import CRITERIA
from obligor.models.model.family import Choice, Scored
from obligor.models.model.level import LevelRule
from obligor.models.model.model import Model
from obligor.models.model.splitting import split_sample, validation_folds
from obligor.models.monitoring.level import relevel, target_level
from obligor.models.pipeline import crossvalidation
from obligor.models.pipeline.fitting import fit
from obligor.models.recipe import develop
from obligor.models.statistics.drift import drift
from tests.studies import fit_first, split_first, study_of

STEADY, RISEN = [-3.5] * 12, [-4.5] * 5 + [-3.2] * 7


def panel(levels, seed=0, rows=1000):
    """From 2010, with books that grow, so that pooled and long-run rates differ."""
    random = np.random.default_rng(seed)
    step = np.repeat(np.arange(len(levels)), rows + rows // 10 * np.arange(len(levels)))
    x = random.standard_normal(len(step))
    defaulted = random.random(len(step)) < special.expit(np.array(levels)[step] + x)
    firm = np.arange(len(step))
    columns = {"firm": firm, "year": 2010 + step, "x": x, "kind": np.array(["a", "b"])[firm % 2]}
    return pl.DataFrame(columns | {"defaulted": defaulted.astype(int)})


def study(calibration, spec=None, **changes):
    spec = {"model": "logit", "calibration": calibration} | (spec or {})
    return study_of(spec, **{"features": ["x"], "scale": {"floor": 0}} | changes)


def by_year(fitted):
    rows = fitted.train.rows.with_columns(pd=fitted.train.pd)
    return rows.group_by(PERIOD).agg(pl.mean("pd", Y), n=pl.len()).sort(PERIOD)


def developed(table, settings):
    return develop(*split_first(table, settings))


def said(result, level):
    return " ".join(e.text for e in result.exhibits if isinstance(e, Notice) and e.level == level)


@pytest.mark.parametrize(
    ("method", "spec"),
    [
        *((m, {"undersampling": {}}) for m in ("mean", "prior", "bins", "platt", "isotonic")),
        ("mean", {"segment_by": "kind"}),
        ("mean", {"model": "linear"}),
    ],
)
def test_each_level_meets_its_rate_after_any_method(method, spec):
    table = panel(RISEN, rows=500)
    recent = {"method": method, "level": "point_in_time", "window_months": 24}
    fitted, _ = fit_first(table, study(recent, spec))
    last = by_year(fitted).tail(2)
    rate = table.filter(pl.col("year").is_in([2018, 2019]))["defaulted"].mean()
    assert np.average(last["pd"], weights=last["n"]) == pytest.approx(rate)
    assert Model.from_json(fitted.model.to_json()).level == "point_in_time"

    fitted, _ = fit_first(table, study({"method": method, "level": "long_run"}, spec))
    rates = table.filter(pl.col("year") < 2020).group_by("year").agg(pl.mean("defaulted"))
    assert by_year(fitted)["pd"].mean() == pytest.approx(rates["defaulted"].mean())
    assert fitted.model.level == "long_run"


def test_the_long_run_average_of_the_b_grade_is_the_published_one(public_data):
    counts = pl.read_csv(public_data / "sp_defaults_1981_2000.csv").filter(grade="B")
    rows = counted(counts["obligors"].to_numpy(), counts["defaults"].to_numpy())
    assert LevelRule("long_run").target(rows, "year").rate == pytest.approx(0.04896, abs=5e-6)
    assert LevelRule().target(rows, "year").rate == pytest.approx(403 / 7606)


def counted(obligors, defaults):
    periods = np.tile(np.arange(len(obligors)), 2)
    weight = np.r_[defaults, np.subtract(obligors, defaults)].astype(float)
    return pl.DataFrame({PERIOD: periods, Y: np.repeat([1.0, 0.0], len(obligors)), WEIGHT: weight})


def test_a_stray_period_is_no_year_of_crisis():
    target = LevelRule("long_run").target(counted([2, 1000, 2000], [1, 10, 60]), "year")
    assert (target.rate, target.thin) == (pytest.approx(0.02), 1)


@pytest.mark.parametrize(("effect", "periods"), [(1, 3), (4, 4)])
def test_a_window_is_extended_to_ten_independent_defaults(effect, periods):
    rows = counted([1000] * 5, [50, 40, 8, 3, 0])
    target = LevelRule("point_in_time", 3).target(rows, "quarter", effect)
    assert target.extended
    assert len(target.periods) == periods


def test_a_central_tendency_is_met_over_the_long_run_under_auto():
    fitted, _ = fit_first(panel(RISEN), study({"level": "auto", "central_tendency": 0.07}))
    assert fitted.model.level == "long_run"
    assert by_year(fitted)["pd"].mean() == pytest.approx(0.07)
    assert len(fitted.model.calibration) == 1


@pytest.mark.parametrize(("philosophy", "level"), [("pit", "point_in_time"), ("ttc", "long_run")])
def test_auto_follows_the_philosophy(philosophy, level):
    spec = {"philosophy": philosophy, "horizon_months": 12}
    assert fit_first(panel(STEADY), study({"level": "auto"}, spec))[0].model.level == level


def test_auto_is_point_in_time_where_the_window_is_tuned():
    search = {"trials": 2, "search": {"calibration.window_months": [24, 36]}}
    settings = study({"level": "auto"}, search, validation={"criterion": "log_loss", "folds": 2})
    result = developed(panel(RISEN), settings)
    assert result.model.level == "point_in_time"
    assert result.metrics["test_level"] == pytest.approx(1, abs=0.1)


def test_auto_follows_a_lasting_rise_and_never_sees_the_test_years():
    table = panel(RISEN)
    result = developed(table, study({"level": "auto"}))
    assert result.model.level == "point_in_time"
    assert result.metrics["test_level"] == pytest.approx(1, abs=0.15)
    assert result.metrics["test_slope"] == pytest.approx(1, abs=0.15)
    assert not result.optimistic
    assert "drifts" not in said(result, "amber")
    flipped = pl.when(pl.col("year") >= 2020).then(1 - pl.col("defaulted")).otherwise("defaulted")
    other, _ = fit_first(table.with_columns(defaulted=flipped), study({"level": "auto"}))
    assert other.model.calibration == result.model.calibration


@pytest.mark.slow
def test_auto_seldom_leaves_the_pooled_level_of_a_steady_book():
    settings = study({"level": "auto"})
    levels = [fit_first(panel(STEADY, seed, 400), settings)[0].model.level for seed in range(10)]
    assert levels.count("pooled") >= 9


def test_choosing_the_level_and_validating_share_one_fit_in_each_fold(monkeypatch):
    fits, estimate = [], crossvalidation.estimate
    monkeypatch.setattr(crossvalidation, "estimate", lambda *a: fits.append(a) or estimate(*a))
    settings = study({"level": "auto"})
    developed(panel(RISEN), settings)
    holdout = split_sample(build_sample(panel(RISEN), settings, (), None), settings)
    assert len(fits) == len(validation_folds(holdout.training)) > 1


@pytest.mark.parametrize("level", ["point_in_time", "long_run"])
@pytest.mark.parametrize(("last", "left_out"), [(-5.0, True), (-2.5, False)])
def test_windows_that_may_be_open_raise_a_level_and_never_lower_it(level, last, left_out):

    settings = study({"level": level})
    table, spec = panel([-3.5] * 9 + [last] + [-3.5] * 2), settings.specifications["only"]
    training = split_sample(build_sample(table, settings, (), None), settings).training
    records = replace(training.history.records, doubtful_after=date(2019, 12, 31))
    doubting = replace(training, history=replace(training.history, records=records))
    plain, careful = (fit("only", spec, each) for each in (training, doubting))
    assert careful.levelled.without_doubtful == left_out
    assert (careful.train.pd.mean() > 1.03 * plain.train.pd.mean()) == left_out


def test_flags_extracted_in_mid_year_do_not_lower_a_point_in_time_level():
    def mean_pd(last, **more):
        changes = {"split": {"test_share": 0.2}, "outcome": {"flag": "defaulted"} | more}
        settings = study({"level": "point_in_time", "window_months": 12}, **changes)
        return fit_first(panel([-3.5] * 4 + [last], rows=3000), settings)[0].train.pd.mean()

    right = mean_pd(-3.5)
    assert mean_pd(-4.0) == pytest.approx(right, rel=0.15)
    assert mean_pd(-4.0) == pytest.approx(mean_pd(-4.0, observed_until="2015-06-30"), rel=0.1)
    assert mean_pd(-4.0, observed_until=2015) < 0.75 * right


@pytest.mark.slow
def test_a_pooled_level_is_warned_of_where_the_rate_drifts():
    rising = np.linspace(-4.8, -3, 12)
    assert "Set calibration.level" in said(developed(panel(rising), study({})), "amber")
    assert "drifts" not in said(developed(panel(STEADY), study({})), "amber")


@pytest.mark.parametrize(("years", "cycle", "memory"), [(5, 0, 0), (8, 0.5, 0.5), (16, 0.9, 0.6)])
def test_the_drift_test_holds_its_size_under_a_cycle(years, cycle, memory):
    random, time = np.random.default_rng(1), np.arange(years, dtype=float)
    covariance = memory ** np.abs(time[:, None] - time)
    factor = random.multivariate_normal(np.zeros(years), covariance, 1000)
    defaults = random.binomial(3000, special.expit(-4 + cycle * factor))
    alarms = [drift(time, d, np.full(years, d.mean())).p_value < 0.05 for d in defaults]
    assert np.mean(alarms) < 0.065


def test_without_folds_in_time_auto_is_pooled_and_says_so():
    result = developed(panel(RISEN), study({"level": "auto"}, validation={"by": "obligor"}))
    assert result.model.level == "pooled"
    assert "no time-ordered validation fold" in said(result, "amber")


def test_a_test_share_is_also_judged_on_the_periods_of_the_level():
    result = developed(panel(RISEN), study({"level": "point_in_time"}, split={"test_share": 0.4}))
    assert "On those of its own" in said(result, "amber")


def test_levels_that_cannot_apply_are_refused():
    timeless = {"data": {"path": "firms.csv"}, "split": {"test_share": 0.2}}
    with pytest.raises(ValueError, match="level: long_run needs a time column"):
        study({"level": "long_run"}, **timeless)
    with pytest.raises(ValueError, match="window_months is for level: point_in_time"):
        study({"window_months": 12})
    assert fit_first(panel(STEADY), study({"level": "auto"}, **timeless))[0].model.level == "pooled"


def test_an_expert_model_keeps_platt_scaling_when_it_names_a_level():
    settings = study({"level": "auto"}, {"model": "expert", "weights": {"x": -1}})
    assert settings.specifications["only"].calibration.method == "platt"


@pytest.mark.parametrize(("key", "winner"), [("auc", 0), ("log_loss", 1), ("brier", 2)])
def test_the_criterion_picks_the_best(key, winner):
    model = fit_first(panel(STEADY, rows=200), study({}))[0].model
    names = [f"validation_{metric}" for metric in ("auc", "log_loss", "brier")]
    figures = [(0.9, 0.3, 0.3), (0.8, 0.1, 0.2), (0.7, 0.2, 0.1)]
    results = [
        Result(str(n), "g", model, dict(zip(names, own, strict=True)), criterion=CRITERIA[key])
        for n, own in enumerate(figures)
    ]
    assert best(results) is results[winner]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["log_loss", "brier"])
def test_the_criterion_governs_the_trials_and_the_comparison(criterion):
    """Both trials rank alike, so AUC would keep the first."""
    search = {"trials": 6, "search": {"calibration.central_tendency": [0.3, 0.045]}}
    settings = study({"central_tendency": 0.3}, search, validation={"criterion": criterion})
    result = developed(panel(STEADY, rows=300), settings)
    assert result.choice.spec.calibration.central_tendency == 0.045
    label = f"Validation {CRITERIA[criterion].label}"
    (trials,) = (e for e in result.exhibits if isinstance(e, Table) and e.title == "Search trials")
    assert label in trials.frame.columns
    shown = compare_obligors([result], settings)[0].frame.columns
    assert {label, "Validation level", "Validation slope", "Test level", "Test slope"} <= set(shown)


def test_an_arrears_model_takes_a_level_and_is_not_blamed_for_its_earlier_months():
    random = np.random.default_rng(0)
    month, firm = np.divmod(np.arange(8 * 500), 500)
    x = random.standard_normal(len(firm))
    late = random.random(len(firm)) < special.expit(x - np.where(month < 5, 3.5, 2))
    months = [f"2020-{m + 1:02}" for m in month]
    table = pl.DataFrame({"firm": firm, "month": months, "x": x, "days": 120 * late})
    settings = study(
        {"level": "point_in_time", "window_months": 1},
        {"model": "transition_pd"},
        data={"path": "firms.csv", "id": "firm", "time": "month"},
        outcome={"days_past_due": "days"},
        split={"test_from": "2020-07"},
    )
    fitted, holdout = fit_first(table, settings)
    last = by_year(fitted).row(-1, named=True)
    assert last["pd"] == pytest.approx(last[Y])
    assert fitted.train.pd.mean() > 1.5 * fitted.train.rows[Y].mean()
    result = result_of(fitted, Choice(settings.specifications["only"]), None, holdout)
    assert "own training rows" not in said(result, "amber") + said(result, "red")


@pytest.mark.parametrize("level", ["point_in_time", "long_run"])
def test_a_recalibration_keeps_the_kind_of_level_and_neither_undoes_nor_doubles_it(level):
    table, settings = panel([-4.5] * 5 + [-3.2] * 6 + [-2.5]), study({"level": level})
    fitted, holdout = fit_first(table, settings)
    rates = table.group_by("year").agg(pl.mean("defaulted")).sort("year")["defaulted"]
    model, spec, pds = fitted.model, settings.specifications["only"], []
    for _ in range(2):
        since = model.model_copy(update={"as_of": fitted.model.as_of})
        review = ChampionReview.of(settings, spec, since, holdout.sample, date(2023, 1, 1))
        model = relevel(review, target_level(review, latest(review.new, 12))).model
        pds.append(model.pd(holdout.sample.eligible, holdout.sample))
    means = by_year(replace(fitted, train=Scored(holdout.sample.eligible, pds[0])))["pd"]
    met = (means.mean(), rates.mean()) if level == "long_run" else (means[-1], rates[-1])
    assert met[0] == pytest.approx(met[1])
    assert model.level == level
    np.testing.assert_allclose(*pds)
