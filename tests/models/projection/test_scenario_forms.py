"""Scenarios in another unit or frequency than their history, on simulated series."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor.conf.data import Macro
from obligor.conf.errors import InputError
from obligor.conf.study import Study
from obligor.flows.entries import project
from obligor.models.data.joined.macro import macro_table
from obligor.models.projection.scenarios import ScenarioMonths, continuations
from obligor.models.projection.units import scale_breaks
from obligor.tasks.reading.joined import read_macro
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.reading.scenarios import checked_scenarios
from tests.rate_studies import SIMULATED, fit_rates

HISTORY = SIMULATED.monthly
DOWNSIDE = SIMULATED.scenarios["downside"].select(HISTORY.columns)
JOBLESS = pl.col("unemployment")
SIGNED = JOBLESS.cast(pl.String) + "%"


def table(frame, time="month"):
    return macro_table(frame, Macro(path="file.csv", time=time))


def checked(folder, past, future, **keys):
    series = ["month", "unemployment", "house_prices"]
    HISTORY[series].with_columns(past).write_csv(folder / "macro.csv")
    DOWNSIDE[series].with_columns(future).write_csv(folder / "down.csv")
    HISTORY.select("month", odr=0.02 + JOBLESS / 1000).write_csv(folder / "rates.csv")
    study = Study(
        name="forms",
        data={"path": str(folder / "rates.csv"), "time": "month"},
        outcome={"rate": "odr"},
        macro=[{"path": str(folder / "macro.csv"), "time": "month"}],
        specifications={"linear": {"model": "macro_linear"}},
        projection={"scenarios": {"down": {"path": str(folder / "down.csv"), **keys}}},
    )
    return checked_scenarios(study, read_portfolio(study), None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("past", "future", "divisor", "is_guess"),
    [
        (JOBLESS, SIGNED, 1, True),
        (JOBLESS / 100, SIGNED, 100, True),
        (SIGNED, SIGNED, 100, False),
        (SIGNED, JOBLESS, 100, True),
        (SIGNED, JOBLESS / 100, 100, True),
    ],
)
def test_percent_signs_take_the_unit_of_the_history(tmp_path, past, future, divisor, is_guess):
    found = checked(tmp_path, past, future)
    read = found.tables["down"].frame["unemployment"].to_numpy()
    assert read == pytest.approx(DOWNSIDE["unemployment"].to_numpy() / divisor)
    assert not found.findings
    assert any("percent signs" in guess for guess in found.guesses) == is_guess


def test_a_unit_that_stays_in_doubt_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="may be in percent or a fraction"):
        checked(tmp_path, JOBLESS / 10, (JOBLESS / 2).cast(pl.String) + "%")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "severity"),
    [
        (JOBLESS / 100, "red"),
        (JOBLESS * 100, "red"),
        (pl.col("house_prices") / 1000, "red"),
        (pl.col("house_prices").pct_change().fill_null(0.001) * 100, "red"),
        (100 * pl.col("house_prices") / pl.first("house_prices"), "amber"),
    ],
)
def test_another_scale_is_a_finding(tmp_path, change, severity):
    future = change.alias(change.meta.root_names()[0])
    (finding,) = checked(tmp_path, JOBLESS, future).findings
    assert (finding.check, finding.severity) == ("scale-break", severity)


def test_shocks_are_no_break():
    shocks = [*SIMULATED.scenarios.values()]
    shocks += [
        DOWNSIDE.with_columns(JOBLESS + 4, policy_rate=0.1, oil_price=pl.col("oil_price") * 0.6)
    ]
    scenarios = {str(n): table(frame) for n, frame in enumerate(shocks)}
    assert not list(scale_breaks([table(HISTORY)], scenarios, HISTORY.columns))


@pytest.mark.parametrize("since", [1976, 2000, 2010, 2021])
def test_the_federal_reserves_scenarios_are_no_break(public_data, since):
    def read(name):
        return read_macro(Macro(path=str(public_data / f"fed_{name}.csv"), time="Date"), (), [])

    past = read("historic")
    past = table(
        past.frame.filter(pl.col("__time") > date(since, 1, 1)).select(*past.columns, t="__time"),
        "t",
    )
    scenarios = {name: read(name) for name in ("baseline", "severely_adverse")}
    assert not list(scale_breaks([past], scenarios, past.columns))
    for factor in (100, 0.01):
        frame = scenarios["baseline"].frame.select(pl.col(past.columns) * factor, t="__time")
        found = list(scale_breaks([past], {"other": table(frame, "t")}, past.columns))
        assert len(found) >= len(past.columns) - (since == 2021)  # Three wild years hide one.


def test_yearly_values_are_ends_or_means_as_set():
    years = DOWNSIDE.group_by(year=pl.col("month").dt.year()).agg(JOBLESS.mean()).sort("year")
    scenario = table(years, "year")
    given = [table(HISTORY)], ["unemployment"], scenario, ScenarioMonths.of({"a": scenario}), "a"
    ends, means = (continuations(*given, as_means)[0]["unemployment"] for as_means in (False, True))
    assert ends[11::12] == pytest.approx(years["unemployment"].to_numpy())
    assert means.reshape(-1, 12).mean(axis=1) == pytest.approx(years["unemployment"].to_numpy())
    truth = DOWNSIDE["unemployment"].to_numpy()
    assert np.abs(means - truth).mean() < np.abs(ends - truth).mean() / 2
    assert "its year's end. If it is the year's mean, set" in continuations(*given)[1][0].text


@pytest.mark.slow
def test_a_strict_study_stops_before_anything_is_started(tmp_path):
    HISTORY.write_csv(tmp_path / "macro.csv")
    DOWNSIDE.with_columns(JOBLESS / 100).write_csv(tmp_path / "down.csv")
    HISTORY.select("month", odr=0.02 + JOBLESS / 1000).write_csv(tmp_path / "rates.csv")
    terms = [{"feature": "unemployment", "lag_months": 3}]
    study = {
        "name": "strict",
        "data": {"path": "rates.csv", "time": "month"},
        "outcome": {"rate": "odr"},
        "macro": [{"path": "macro.csv", "time": "month"}],
        "checks": {"strict": True},
        "specifications": {"linear": {"model": "macro_linear", "terms": terms}},
    }
    (path := tmp_path / "study.yaml").write_text(json.dumps(study))
    (model := tmp_path / "model.json").write_text(fit_rates()[0].model.to_json())
    with pytest.raises(InputError, match="Red: scale-break"):
        project(path, scenarios=[tmp_path / "down.csv"], model=model, workspace=tmp_path / "new")
    assert not (tmp_path / "new" / "prefect").exists()
