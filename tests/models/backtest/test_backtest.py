"""The backtest's numerics, without servers."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from sklearn.metrics import brier_score_loss, roc_auc_score

from obligor.conf.errors import InputError
from obligor.models.backtest import refitting
from obligor.models.backtest.findings import backtest_exhibits, pooled_table, record_notices
from obligor.models.backtest.origins import holdout_at, plan_origins
from obligor.models.backtest.record import record_of
from obligor.models.backtest.refitting import Refit, refit
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import PERIOD, TIME
from obligor.models.data.joined.macro import macro_table
from obligor.models.exhibits import Chart
from obligor.models.model.family import family_of
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.macro import simulate_rates
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from obligor.tasks.report.charts import png
from tests.studies import study_of

FIRMS = simulate_portfolio(1000, 10, seed=5, level=0.7).firms
PLAIN = {"model": "logit", "features": ["leverage", "roa"], "winsorise": 0}


def sample_of(table, study):
    spec = next(iter(study.specifications.values()))
    return family_of(spec).reshape(spec, build_sample(table, study, (), study.own_horizon(spec)))


def backtest(sample, study, name=None):
    name, outcomes, first = name or next(iter(study.specifications)), {}, None
    for origin in plan_origins(sample, study):
        try:
            outcomes[origin] = refit(name, sample, study, origin, first)
            first = first or outcomes[origin]
        except InputError as error:
            outcomes[origin] = str(error)
    return record_of(name, sample, study, outcomes)


def run(table, spec=PLAIN, **settings):
    study = study_of(spec, backtest={"start": 2016} | settings, scale={"floor": 0})
    return backtest(sample_of(table, study), study)


def by_statsmodels(years, predicted):
    def x(rows):
        return sm.add_constant(rows.select("leverage", "roa").to_numpy())

    train, test = (
        FIRMS.filter(pl.col("year").cast(int).is_in(list(y))) for y in (years, [predicted])
    )
    fitted = sm.Logit(train["defaulted"].to_numpy(), x(train)).fit(disp=0)
    # Raw encoding caps new values at the training range.
    capped = x(test).clip(x(train).min(axis=0), x(train).max(axis=0))
    return test["defaulted"].to_numpy(), fitted.predict(capped)


@pytest.mark.parametrize("window", [None, 3])
def test_agrees_with_a_loop_over_statsmodels(window):
    record = run(FIRMS, window=window)
    assert [period.label for period in record.periods] == ["2016", "2017", "2018", "2019"]

    def known(year):
        return range(year - window if window else 2010, year)

    for prefix, fitted_for in (("test", lambda year: year), ("frozen", lambda _: 2016)):
        parts = [by_statsmodels(known(fitted_for(year)), year) for year in range(2016, 2020)]
        aucs = [roc_auc_score(*part) for part in parts]
        np.testing.assert_allclose(record.series(f"{prefix}_auc"), aucs, atol=1e-4)
        means = [pd.mean() for _, pd in parts]
        np.testing.assert_allclose(record.series(f"{prefix}_mean_pd"), means, rtol=1e-4)
        y, pd = map(np.concatenate, zip(*parts, strict=True))
        gaps = [pd.mean() - y.mean() for y, pd in parts]
        expected = {
            "auc": roc_auc_score(y, pd),
            "brier": brier_score_loss(y, pd),
            "mean_auc": np.average(aucs, weights=[y.sum() for y, _ in parts]),
            "rate_rmse": np.sqrt(np.mean(np.square(gaps))),
        }
        found = {key: record.metrics[f"{prefix}_{key}"] for key in expected}
        assert found == pytest.approx(expected, rel=1e-3)


def test_a_long_horizon_trains_only_on_closed_windows():
    study = study_of(PLAIN | {"horizon_months": 36}, backtest={"start": 2015, "window": 2})
    sample = sample_of(FIRMS, study)
    assert plan_origins(sample, study) == [(2015,), (2016,), (2017,)]
    assert holdout_at(sample, study, (2015,)).training.rows[PERIOD].unique().to_list() == [
        2011,
        2012,
    ]


def test_one_fit_serves_several_quarters():
    firms = simulate_portfolio(1500, 12, frequency="quarter", level=1.5).firms
    data = {"path": "firms.csv", "id": "firm", "time": "quarter"}
    study = study_of(
        PLAIN,
        data=data,
        outcome={"flag": "defaulted", "horizon_months": 3},
        backtest={"start": "2011Q4", "end": 2012, "every": 2},
    )
    periods = backtest(sample_of(firms, study), study).periods
    assert [(p.label, str(p.refit.model.as_of)) for p in periods] == [
        ("2011Q4", "2011-12-31"),
        ("2012Q1", "2011-12-31"),
        ("2012Q2", "2012-06-30"),
        ("2012Q3", "2012-06-30"),
        ("2012Q4", "2012-12-31"),
    ]


@pytest.mark.parametrize(("choose", "years"), [("each", [2016, 2017, 2018]), ("first", [2016])])
def test_choices_are_made_at_each_origin_or_the_first(monkeypatch, choose, years):
    chosen_on, starts = [], []
    real_choose, real_fit = refitting.choose, refitting.fit

    def watched_choose(spec, training):
        chosen_on.append(training.history.rows[TIME].max().year)
        return real_choose(spec, training)

    def watched_fit(name, spec, training):
        starts.append(training.start)
        return real_fit(name, spec, training)

    monkeypatch.setattr(refitting, "choose", watched_choose)
    monkeypatch.setattr(refitting, "fit", watched_fit)
    first = run(FIRMS, end=2018, choose=choose).periods[0].refit.model.predictor
    assert chosen_on == years
    assert starts == [None, first, first]


def test_periods_without_defaults_rows_or_history_are_not_evaluated():
    year = pl.col("year").cast(int)
    calm = FIRMS.with_columns(pl.col("defaulted") * ~year.is_in([2010, 2014]))
    study = study_of(PLAIN, backtest={"start": 2001, "end": 2016})
    sample = sample_of(calm.filter(year != 2015), study)
    record = backtest(sample, study)
    reasons = {period.label: period.not_evaluated for period in record.periods}
    assert [label for label, reason in reasons.items() if not reason] == ["2012", "2013", "2016"]
    assert "No outcome was known" in reasons["2010"]
    assert "hold no defaults" in reasons["2011"]
    assert "no defaults, so ranking" in reasons["2014"]
    assert "No row" in reasons["2015"]
    # The calm year still counts towards the level.
    assert record.metrics["test_rows"] == 4000
    assert isinstance(record.periods[2].refit, Refit)
    assert any("Not evaluated: 2014" in notice.text for notice in record_notices(record))
    charts = [e for e in backtest_exhibits(record, sample) if isinstance(e, Chart)]
    assert [png(chart)[:4] for chart in charts] == [b"\x89PNG"] * 3


def test_refitting_pays_after_a_shift_in_level():
    early, late = (simulate_portfolio(1500, 10, level=s, cycle=0).firms for s in (0, 1.5))
    shifted = pl.concat(
        [early.filter(pl.col("year") < "2015"), late.filter(pl.col("year") >= "2015")]
    )
    record = run(shifted, start=2015, window=2)
    assert record.metrics["test_rate_rmse"] < 0.6 * record.metrics["frozen_rate_rmse"]
    texts = " ".join(notice.text for notice in record_notices(record))
    assert "closer to the default rate in 4 of 4" in texts
    assert "The mean PD is too low in 2015" in texts
    assert pooled_table([record]).frame["Model"].to_list() == ["Refitted", "Never refitted"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": 2030}, "no period to predict.*2010 to 2019"),
        ({"start": 2018, "end": 2016}, "from 2018 to 2016 has no period"),
        ({"start": 2010, "end": 2010}, "No outcome is known by 2010"),
        ({"start": "soon"}, "start: 'soon' is not a period"),
    ],
)
def test_a_range_that_cannot_work_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(FIRMS, **settings)


def test_a_cross_section_is_refused():
    study = study_of(PLAIN, data={"path": "firms.csv"}, split={"test_share": 0.2})
    with pytest.raises(InputError, match=r"set data\.time"):
        plan_origins(sample_of(FIRMS, study), study)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [0, 12])
def test_a_default_rate_is_predicted_blind_and_set_beside_naive_rules(horizon):
    simulated = simulate_rates()
    rates = simulated.rates.select("month", rate=pl.col("defaults") / pl.col("performing"))
    study = study_of(
        {"model": "macro_linear", "features": ["unemployment"]},
        data={"path": "rates.csv", "time": "month"},
        outcome={
            "rate": "rate",
            "unit": "fraction",
            "horizon_months": horizon,
            "spikes": "replace",
        },
        macro=[{"path": "monthly.csv", "time": "month"}],
        features=["unemployment"],
        backtest={"start": "2020-01", "end": "2020-04", "every": 2},
    )

    def of(table):
        sample = build_sample(table, study, [macro_table(simulated.monthly, study.macro[0])])
        spec = study.specifications["only"]
        return backtest(family_of(spec).reshape(spec, sample), study), sample

    record, sample = of(rates)
    y, at = rates["rate"].to_numpy(), int((rates["month"].dt.year() < 2020).sum())
    last = y[at - max(horizon, 1) :][:4]
    np.testing.assert_allclose(record.series("naive_last_mean_pd"), last)
    errors = record.series("test_mean_pd") - y[at : at + 4]
    assert record.metrics["test_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert record.metrics["naive_last_mape"] == pytest.approx(np.mean(abs(last / y[at:][:4] - 1)))
    assert pooled_table([record]).frame.height == 4
    charts = [e for e in backtest_exhibits(record, sample) if isinstance(e, Chart)]
    assert png(charts[0])[:4] == b"\x89PNG"

    # Every rate that the second origin could not know, its own among them.
    unknown = pl.int_range(pl.len()) > at + 2 - max(horizon, 1)
    changed, _ = of(rates.with_columns(pl.col("rate") * (1 + 2 * unknown)))
    np.testing.assert_array_equal(changed.series("test_mean_pd"), record.series("test_mean_pd"))


def test_us_backtest_is_unchanged_by_scrambling_later_rows(public_data, tmp_path):
    def from_file(path):
        study = load_study("us-listed", path, public_data)
        study = study.replace(
            specifications={"scorecard": {"model": "logit", "encoding": "woe"}},
            backtest={"start": 2012, "end": 2014},
            baseline=None,
        )
        return backtest(load_portfolio(study).samples["scorecard"], study)

    path = public_data / "american_bankruptcy.csv"
    table, later = pl.read_csv(path, infer_schema=False), pl.col("year") > "2013"
    # Every ratio and label after 2013 goes to another firm; only who was listed stays.
    columns = [name for name in table.columns if name not in ("company_name", "year")]
    mixed = table.filter(later).with_columns(pl.col(c).shuffle(i) for i, c in enumerate(columns))
    pl.concat([mixed, table.filter(~later)]).write_csv(tmp_path / "scrambled.csv")
    real, scrambled = from_file(path), from_file(tmp_path / "scrambled.csv")

    assert [period.label for period in real.predicted] == ["2012", "2013", "2014"]
    assert real.series("test_auc").min() > 0.85
    for before, after in zip(real.periods[:2], scrambled.periods[:2], strict=True):
        assert before.metrics == after.metrics
        assert before.refit.model.to_json() == after.refit.model.to_json()
    assert scrambled.series("test_auc")[2] < 0.7


def test_stability_sets_the_last_period_against_the_first():
    def psi(firms):
        return run(firms, start=2018).findings.aspects["Stability"][0].status

    last = pl.col("year") == FIRMS["year"].max()
    assert psi(FIRMS) == "green"
    assert psi(FIRMS.with_columns(pl.col("leverage") + 0.3 * last)) == "red"
