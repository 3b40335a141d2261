"""Default-rate models with own lags, seasons and averages. All rates here are simulated, unless a
test takes `public_data`."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import signal, special
from statsmodels.tsa.ar_model import AutoReg

from obligor.conf.errors import InputError, RunError
from obligor.conf.projection import Projection
from obligor.conf.study import Study
from obligor.models.assessment.comparison import best
from obligor.models.assessment.rates.replay import replay
from obligor.models.assessment.review import ChampionReview
from obligor.models.backtest.refitting import refit
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import PERIOD
from obligor.models.estimators.series.equation_search import independent_periods
from obligor.models.exhibits import Notice
from obligor.models.families.rate.forecasts import band, forecast
from obligor.models.model.calibration import Affine
from obligor.models.model.model import Model
from obligor.models.model.splitting import split_sample
from obligor.models.monitoring.rate_tests import rate_findings
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.models.projection.path_exhibits import path_table
from obligor.models.projection.paths import project
from obligor.models.recipe import develop
from tests.rate_studies import LINEAR, PLANTED, SIMULATED, fit_rates, table_of, tables, with_value
from tests.studies import fit_first

COUNT, TRAINED = 160, 128
QUARTERS = [f"{1980 + n // 4}Q{n % 4 + 1}" for n in range(COUNT + 12)]
_random = np.random.default_rng(0)
STRESS, OTHER = signal.lfilter([1], [1, -0.6], _random.normal(size=(2, COUNT)))
SHOCKS = _random.normal(0, 0.04, COUNT)
MACRO = table_of(pl.DataFrame({"quarter": QUARTERS[:COUNT], "stress": STRESS, "other": OTHER}))
TERMS = [{"feature": "stress"}]
ONE_LAG = {"model": "macro_linear", "terms": TERMS, "own_lags": 1}
SEARCH = {"own_lags": "auto", "signs": {"stress": "positive", "other": "positive"}}
SEARCH |= {"max_lag_months": 3, "transforms": {"stress": "none", "other": "none"}}
AVERAGE = SEARCH | {"model": "macro_linear", "average": True}


def rates_of(lags=(0.85,), seasons=(0, 0, 0, 0)):
    drive = 0.08 * STRESS + SHOCKS + np.tile(seasons, COUNT // 4)
    log_odds = -4 + signal.lfilter([1], [1, *(-lag for lag in lags)], drive)
    return pl.DataFrame({"quarter": QUARTERS[:COUNT], "rate": special.expit(log_odds)})


RATES = rates_of()


def study_with(specs, **changes):
    return Study.model_validate(
        {
            "name": "quarters",
            "data": {"path": "rates.csv", "time": "quarter", "simulated": True},
            "outcome": {"rate": "rate", "horizon_months": 0},
            "split": {"test_from": 2012},
            "specifications": specs,
        }
        | changes
    )


def fitted(spec=ONE_LAG, rates=RATES, **changes):
    return fit_first(rates, study_with({"only": spec}, **changes), [MACRO])


def results(study, rates=RATES, macro=MACRO):
    holdout = split_sample(build_sample(rates, study, [macro]), study)
    return (develop(name, holdout) for name in study.specifications)


def projected(model, sample, stresses, **settings):
    frames = {
        name: pl.DataFrame({"quarter": QUARTERS[COUNT:], "stress": values, "other": values})
        for name, values in stresses.items()
    }
    settings = Projection(scenarios={name: {"path": name} for name in frames}, **settings)
    return project(model, sample, {n: table_of(frame) for n, frame in frames.items()}, settings)


def texts(exhibits):
    return " ".join(e.text for e in exhibits if isinstance(e, Notice) and e.level != "info")


@pytest.fixture(scope="module")
def fed(public_data):
    return pl.read_csv(public_data / "fed_historic.csv").drop("Scenario Name")


def test_the_reference_equation_and_its_paths(public_data, fed):
    """Least squares on 1991Q2 to 2015Q4, and its paths, as computed apart from this code."""
    terms = [{"feature": "unemployment", "transform": "difference"}, {"feature": "spread"}]
    study = study_with(
        {"a": ONE_LAG | {"terms": terms}},
        data={"path": "DRBLACBS.csv", "time": "observation_date"},
        outcome={"rate": "DRBLACBS", "unit": "percent", "horizon_months": 0},
        features={
            "unemployment": '"Unemployment rate"',
            "spread": '"BBB corporate yield" - "10-year Treasury yield"',
        },
        split={"test_from": 2016, "windows": {"calm": [2016, 2019]}},
    )
    rates = pl.read_csv(public_data / "DRBLACBS.csv").filter(pl.col("observation_date") >= "1991")
    (result,) = results(study, rates, table_of(fed))
    predictor, metrics = result.model.predictor, result.metrics
    estimates = [predictor.intercept, *predictor.dynamics.lags[0], *predictor.coefficients]
    assert estimates == pytest.approx([-0.2518, 0.9503, 0.1724, 0.0279], abs=5e-5)
    for key, expected in {
        "test_calm_rmse_step_{}": [0.13, 0.20, 0.23, 0.20],
        "test_calm_rmse_step_{}_no_change": [0.15, 0.29, 0.40, 0.42],
        "test_rmse_step_{}": [0.12, 0.18, 0.18, 0.19],
    }.items():
        ours = [100 * metrics[key.format(step)] for step in (1, 4, 8, 12)]
        assert ours == pytest.approx(expected, abs=0.005)
    assert metrics["test_rmse"] == pytest.approx(metrics["test_rmse_step_1"])
    assert 100 * metrics["replay_peak"] == pytest.approx(3.69, abs=0.005)
    scenario = table_of(pl.read_csv(public_data / "fed_severely_adverse.csv").drop("Scenario Name"))
    sample, settings = build_sample(rates, study, [table_of(fed)]), {"bad": {"path": "bad"}}
    paths = project(result.model, sample, {"bad": scenario}, Projection(scenarios=settings))
    assert 100 * paths.rates["bad"].max() == pytest.approx(4.64, abs=0.005)


def test_a_rate_planted_on_the_third_lag_of_real_gdp_growth_is_found(fed):
    noise = np.random.default_rng(0).normal(0, 0.05, fed.height)
    log_odds = -3.6 - 0.08 * fed["Real GDP growth"].shift(3).to_numpy() + noise
    rates = fed.select(quarter="Date", rate=special.expit(log_odds))
    rates = rates.filter(pl.col("quarter") >= "1991-04")
    features = ["Real GDP growth", "Unemployment rate", "CPI inflation rate", "Prime rate"]
    spec = {"model": "macro_linear", "features": features}
    study = study_with({"only": spec}, split={"test_from": 2016})
    holdout = split_sample(build_sample(rates, study, [table_of(fed)]), study)
    choice = choose(study.specifications["only"], holdout.training)
    tested = next(e for e in choice.exhibits if e.title == "Stationarity").frame
    assert tested["Transformation"][0] == "none or difference"
    predictor = fit("only", choice.spec, holdout.training).model.predictor
    slopes = {v.label: c for v, c in zip(predictor.variables, predictor.coefficients, strict=True)}
    assert slopes["Real GDP growth, lag 9m"] == pytest.approx(-0.08, abs=0.005)


def test_estimates_paths_and_bands_agree_with_statsmodels():
    rates = rates_of((1.2, -0.3), (0.1, 0, -0.2, 0.1))
    spec = ONE_LAG | {"own_lags": 2, "clamp": False}
    model, holdout = (pair := fitted(spec, rates))[0].model, pair[1]
    y = special.logit(rates["rate"].to_numpy())
    peer = AutoReg(y[:TRAINED], 2, seasonal=True, period=4, exog=STRESS[:TRAINED]).fit()
    assert model.predictor.dynamics.lags[0] == pytest.approx(peer.params[4:6])
    theirs = peer.get_prediction(TRAINED, TRAINED + 11, exog_oos=STRESS[TRAINED:, None][:12])
    given = model, holdout.sample, holdout.sample, holdout.rows[PERIOD].to_numpy()[:1] - 1, 12
    assert special.logit(forecast(*given)[0]) == pytest.approx(theirs.predicted_mean)
    # statsmodels divides the sum of squares by the periods, and not by those less the terms.
    terms = 3 + 4 * peer.nobs / independent_periods(peer.resid)
    shocks = theirs.se_mean * np.sqrt(peer.nobs / (peer.nobs - terms))
    repeated = signal.lfilter([1], np.r_[1, -peer.params[4:6]], np.full(12, shocks[0]))
    half = special.ndtri(0.95) * np.hypot(shocks, repeated * np.sqrt(terms / peer.nobs))
    assert special.logit(band(*given)[1, 0]) == pytest.approx(theirs.predicted_mean + half)


@pytest.mark.parametrize("lags", [(), (0.85,), (1.3, -0.4)])
def test_the_search_recovers_the_variable_and_the_own_lags(lags):
    predictor = fitted(SEARCH | {"model": "macro_linear"}, rates_of(lags))[0].model.predictor
    assert [variable.label for variable in predictor.variables] == ["stress"]
    assert predictor.coefficients == pytest.approx([0.08], abs=0.01)
    assert predictor.own_lags == len(lags)
    assert predictor.clamp
    if lags:
        assert predictor.dynamics.lags[0] == pytest.approx(lags, abs=0.08)
        assert not predictor.dynamics.equations[0].seasons


def test_seasons_are_found_with_own_lags_and_on_request_without():
    seasons = (0.15, 0, -0.2, 0.05)
    dynamic = fitted(ONE_LAG, rates_of(seasons=seasons))[0].model.predictor
    assert dynamic.dynamics.equations[0].seasons == pytest.approx(seasons, abs=0.02)
    static, rates = SEARCH | {"model": "macro_linear", "own_lags": 0}, rates_of((), seasons)
    assert fitted(static, rates)[0].model.predictor.dynamics is None
    asked = fitted(static | {"seasonal": "auto"}, rates)[0].model.predictor
    assert asked.dynamics.equations[0].seasons == pytest.approx(seasons, abs=0.02)


def test_an_average_weighs_its_equations_by_bic():
    equations = [{"terms": [1], "own_lags": 1}, {"terms": [1, 2], "own_lags": 1}]
    spec = ONE_LAG | {"terms": [*TERMS, {"feature": "other"}], "average": True}
    result, _ = fitted(spec | {"equations": equations})
    y = special.logit(RATES["rate"].to_numpy()[:TRAINED])
    design = np.c_[np.ones(TRAINED - 1), y[:-1], STRESS[1:TRAINED], OTHER[1:TRAINED]]
    peers = [sm.OLS(y[1:], design[:, :size]).fit() for size in (3, 4)]
    weights = result.model.predictor.weights
    assert weights == pytest.approx(special.softmax([-p.bic / 2 for p in peers]), abs=0.02)
    mean = weights @ [peer.fittedvalues for peer in peers]
    assert special.logit(result.train.pd) == pytest.approx(mean)


def test_an_explosive_equation_is_refused():
    rates = rates_of((1.02,)).with_columns(pl.col("rate").clip(1e-9, 0.99))
    with pytest.raises(RunError, match=r"explosive: with own lags of 1\.0"):
        fitted(rates=rates)
    study = study_with({"only": ONE_LAG | {"seasonal": False}})
    holdout = split_sample(build_sample(rates, study, [MACRO]), study)
    model = fit("only", study.specifications["only"], holdout.training).model
    assert not model.converged
    with pytest.raises(InputError, match="explosive"):
        projected(model, holdout.sample, {"flat": np.zeros(12)})


def test_own_lags_that_overshoot_are_reported_and_never_chosen():
    rates = rates_of((1.2, -0.7))
    assert "overshoot" in texts(fitted(ONE_LAG | {"own_lags": 2}, rates)[0].estimate.notices)
    assert not fitted(AVERAGE, rates)[0].model.predictor.dynamics.overshoots


def test_needless_own_lags_do_not_bend_the_choice_of_variables():
    spec = {"model": "macro_linear", "own_lags": 2, "features": [t["feature"] for t in PLANTED]}
    variables = fit_rates(spec | {"max_lag_months": 9})[0].model.predictor.variables
    assert {(v.feature, v.lag_months) for v in variables} == {
        (term["feature"], term["lag_months"]) for term in PLANTED
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        ONE_LAG | {"own_lags": 0},
        ONE_LAG | {"own_lags": 2, "clamp": False},
        AVERAGE,
        SEARCH | {"model": "macro_xgboost", "trials": None},
    ],
)
def test_a_worse_scenario_never_lowers_a_projected_rate(spec):
    result, holdout = fitted(spec, rates_of((1.3, -0.4)))
    random = np.random.default_rng(0)
    # Each scenario adds to the one before, in a few quarters, and runs far beyond the history.
    steps = random.exponential(2, (8, 12)) * (random.random((8, 12)) < 0.3)
    stresses = {f"s{n}": values for n, values in enumerate(steps.cumsum(axis=0) - 4)}
    paths = projected(result.model, holdout.sample, stresses, anchor=True)
    rises = np.diff(list(paths.rates.values()), axis=0)
    assert rises.min() >= -1e-12
    assert rises.max() > 1e-3
    if paths.bands:
        assert np.diff(list(paths.bands.values()), axis=0).min() >= -1e-9


def test_a_projection_runs_on_from_the_last_rate_within_its_band():
    result, holdout = fitted()
    model, stress = result.model, np.r_[np.full(4, 20.0), np.zeros(8)]
    paths = projected(model, holdout.sample, {"bad": stress}, anchor=True)
    predictor, y, expected = model.predictor, special.logit(RATES["rate"][-1]), []
    for value in np.minimum(stress, STRESS[1:TRAINED].max()):
        y = (
            predictor.intercept
            + predictor.coefficients[0] * value
            + predictor.dynamics.lags[0, 0] * y
        )
        expected.append(y)
    assert special.logit(paths.rates["bad"]) == pytest.approx(expected)
    assert paths.anchor_shift == 0
    assert "within their training range sets the peak" in texts(paths.notices)
    table = path_table(paths, holdout.sample)
    assert (table["bad_lower"] < table["bad"]).all()
    assert (table["bad"] < table["bad_upper"]).all()
    moved = model.model_copy(update={"calibration": [Affine(purpose="new", intercept=0.1)]})
    after = projected(moved, holdout.sample, {"bad": stress}).rates["bad"]
    assert special.logit(after) - expected == pytest.approx(0.1)


def test_an_anchor_fades_and_is_reported_where_it_sets_the_peak():
    rates = with_value(RATES, "rate", COUNT - 1, 0.004)
    result, holdout = fitted(ONE_LAG | {"own_lags": 0}, rates)
    given = result.model, holdout.sample, {"bad": np.r_[np.zeros(8), np.full(4, 3.0)]}
    free, lasting, brief = (
        projected(*given, anchor=anchor, anchor_half_life_months=half)
        for anchor, half in ((False, "auto"), (True, "never"), (True, 3))
    )
    moved = special.logit(brief.rates["bad"]) - special.logit(free.rates["bad"])
    assert moved == pytest.approx(lasting.anchor_shift * 0.5 ** np.arange(1, 13))
    assert "The anchor, not the scenario" in texts(lasting.notices)
    assert "The anchor" not in texts(brief.notices)
    result, holdout = fitted(ONE_LAG | {"own_lags": 0})
    learnt = projected(result.model, holdout.sample, given[2], anchor=True).anchor_decay
    assert learnt == pytest.approx(0.85, abs=0.1)


@pytest.mark.parametrize(("horizon", "back"), [(0, 1), (12, 12)])
def test_no_prediction_or_path_reads_a_rate_before_it_is_known(horizon, back):
    outcome = {"defaults": "defaults", "performing": "performing", "horizon_months": horizon}
    row = SIMULATED.rates["month"].index_of(date(2020, 1, 31))
    later = pl.when(pl.int_range(pl.len()) > row - back).then(2).otherwise(1)
    other = replace(SIMULATED, rates=SIMULATED.rates.with_columns(pl.col("defaults") * later))
    (one, first), (two, second) = (
        fit_rates(LINEAR | {"own_lags": 2}, data, outcome=outcome) for data in (SIMULATED, other)
    )
    assert one.model.to_json() == two.model.to_json()
    before, after = (one.model.pd(h.rows, h.sample) for h in (first, second))
    assert before[0] == after[0]
    assert before[1] != after[1]
    origin = first.rows[PERIOD].to_numpy()[:1] - back
    paths = [forecast(one.model, h.sample, h.sample, origin, 30)[0] for h in (first, second)]
    assert paths[0].tolist() == paths[1].tolist()
    assert paths[0][back - 1] == pytest.approx(before[0])


def test_a_twelve_month_rate_is_projected_across_its_open_windows():
    result, holdout = fit_rates(LINEAR | {"own_lags": 1})
    scenario = {"bad": table_of(SIMULATED.scenarios["downside"])}
    paths = project(
        result.model, holdout.sample, scenario, Projection(scenarios={"bad": {"path": "b"}})
    )
    scored = result.model.score(
        pl.concat([SIMULATED.rates, pl.DataFrame({"month": [date(2024, 12, 31)]})], how="diagonal"),
        tables(),
    )
    assert paths.centred["bad"][5] == pytest.approx(scored["pd"][-1])
    assert "last known rate" not in texts(paths.notices)


@pytest.mark.parametrize(
    "spec", [AVERAGE, ONE_LAG | {"model": "macro_gam"}, ONE_LAG | {"model": "macro_xgboost"}]
)
def test_a_stored_model_scores_from_the_rates_in_the_file(spec):
    result, _ = fitted(spec | {"trials": None})
    stored = Model.from_json(result.model.to_json())
    assert stored.predictor.dynamics.weights @ stored.predictor.dynamics.lags.sum(1) > 0.8
    history = with_value(RATES[:TRAINED], "rate", TRAINED - 1, None)
    scores = stored.score(history.reverse(), [MACRO])["pd"].reverse()
    assert scores[0] is None
    assert scores.tail(100).to_numpy() == pytest.approx(result.train.pd[-100:])
    with pytest.raises(InputError, match="predicted from that of 1989Q4, which the data lacks"):
        stored.score(RATES[40:41], [MACRO])
    with pytest.raises(InputError, match="in the unit that the model was fitted on"):
        stored.score(RATES.with_columns(pl.col("rate") * 100), [MACRO])


def test_aggregated_obligors_are_scored_from_a_column_of_rates():
    flags = np.random.default_rng(0).random((COUNT, 300)) < 4 * RATES["rate"].to_numpy()[:, None]
    firms = pl.DataFrame({"quarter": np.repeat(QUARTERS[:COUNT], 300), "flag": flags.ravel()})
    result, _ = fitted(
        rates=firms, outcome={"flag": "flag", "aggregate": True, "horizon_months": 6}
    )
    assert result.model.predictor.dynamics.back == 2
    table = RATES.select("quarter", observed_rate=flags.mean(axis=1))
    scores = result.model.score(table, [MACRO])["pd"].drop_nulls()
    assert scores[: len(result.train.pd)].to_numpy() == pytest.approx(result.train.pd)


def test_monitoring_sets_own_lags_against_the_latest_rate():
    result, holdout = fitted()
    study, day = holdout.training.study, date(2019, 12, 31)
    champion = result.model.model_copy(update={"as_of": date(2011, 12, 31)})
    review = ChampionReview.of(study, study.specifications["only"], champion, holdout.sample, day)
    findings = rate_findings(review)
    # The newest period has its own lags, which lie in the rows before it.
    assert [test.name for test in findings.inputs] == ["Range of stress"]
    errors = dict(findings.parts["Accuracy"][0].frame.rows())
    changes = np.diff(RATES["rate"].to_numpy())[TRAINED - 1 :]
    assert errors["Latest rate"] == pytest.approx(np.sqrt(np.mean(changes**2)))
    assert errors["Champion"] < errors["Latest rate"]


def test_missing_and_zero_rates_as_own_lags():
    rates = with_value(with_value(RATES, "rate", 50, None), "rate", 140, 0.0)
    result, holdout = fitted(rates=rates)
    assert holdout.sample.rows["__excluded"].to_list().count("an earlier rate missing") == 2
    assert result.model.pd(holdout.rows, holdout.sample)[141 - TRAINED] > 0.001


def test_a_backtest_predicts_one_step_from_each_periods_latest_rate():
    result, holdout = fitted()
    first, study = holdout.rows[PERIOD][0], holdout.training.study
    pds = refit("only", holdout.sample, study, range(first, first + 4), None).pds
    ours = [pds[period]["test"][0] for period in range(first, first + 4)]
    assert ours == pytest.approx(result.model.pd(holdout.rows[:4], holdout.sample))


def test_static_and_dynamic_models_are_ranked_on_their_paths():
    specs = {"static": ONE_LAG | {"own_lags": 0}, "dynamic": ONE_LAG}
    static, dynamic = results(study_with(specs))
    assert best([static, dynamic]) is dynamic
    assert dynamic.criterion.metric == "path_rmse"
    assert "No change has a lower RMSE than its paths in: validation (step" in texts(
        static.exhibits
    )
    assert "No change" not in texts(dynamic.exhibits)
    key = "validation_rmse_step_8_no_change"
    assert static.metrics[key] == dynamic.metrics[key]
    for result in (static, dynamic):
        assert result.metrics["validation_rmse_step_1"] == pytest.approx(
            result.metrics["validation_rmse"]
        )


def test_the_replay_reads_no_rate_of_its_episode():
    spec, peaks = SEARCH | {"model": "macro_linear"}, []
    for height in (0.2, 0.4):
        surge = pl.when(pl.int_range(pl.len()).is_between(80, 91)).then(height).otherwise("rate")
        study = study_with({"only": spec})
        holdout = split_sample(build_sample(RATES.with_columns(rate=surge), study, [MACRO]), study)
        metrics, exhibits = replay("only", study.specifications["only"], holdout)
        assert "2000Q1 to 2002Q4" in exhibits[0].text
        assert metrics["replay_observed_peak"] == height
        peaks.append(metrics["replay_peak"])
    assert peaks[0] == peaks[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": [{"terms": [1]}]}, "needs average"),
        ({"average": True, "equations": [{"terms": [2]}]}, "places from 1 to 1"),
        ({"average": True, "equations": [{"terms": [1], "own_lags": 2}]}, "Set own_lags too"),
    ],
)
def test_equations_must_fit_the_terms(change, message):
    with pytest.raises(ValueError, match=message):
        study_with({"only": ONE_LAG | change})
