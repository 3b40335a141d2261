from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from scipy import special

from obligor.conf.errors import InputError
from obligor.conf.macro_models import Term
from obligor.models.data.building.macro_calendar import Calendar
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, KNOWN, PERIOD, TIME, Y
from obligor.models.data.features.inputs import Inputs, MacroInput
from obligor.models.estimators.series.stationarity import Stationarity, remedy, stationarity
from obligor.models.families.rate.response import response
from obligor.models.model.splitting import split_sample, validation_folds
from obligor.models.simulation.corporate import simulate_portfolio
from tests.rate_studies import (
    LINEAR,
    SIMULATED,
    fit_rates,
    rate_study,
    table_of,
    tables,
    with_value,
)
from tests.studies import fit_first

QUARTERS = pl.DataFrame({"q": ["2020Q1", "2020Q2", "2020Q3", "2020Q4"], "x": [3.0, 6, 15, 12]})
AS_RATE = SIMULATED.rates.select("month", rate=100 * pl.col("defaults") / pl.col("performing"))


def column(table, months, fill="linear", **term):
    """A term's values in some months of 2020."""
    macro = [MacroInput(source=table.source, columns=["x"])]
    inputs = Inputs(frequency="month", columns={}, features={"x": "x"}, macro=macro)
    periods = 2020 * 12 - 1 + np.array(months)
    return Calendar.of(inputs, [table], ["x"]).column(Term(feature="x", **term), periods, fill)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [6, 6, 6, 15, 15]),
        # In July the third quarter is not out, so July's own value cannot lean towards it.
        ({"lag_months": 1}, [5, 6, 6, 12, 15]),
        ({"lag_months": 3}, [3, 4, 5, 6, 9]),
        ({"lag_months": 3, "fill": "carry"}, [3, 3, 3, 6, 6]),
        ({"transform": "difference"}, [3, 3, 3, 9, 9]),
        ({"transform": "growth"}, [100, 100, 100, 150, 150]),
    ],
)
def test_interpolation_reads_no_later_quarter(settings, expected):
    assert column(table_of(QUARTERS), [6, 7, 8, 9, 10], **settings) == pytest.approx(expected)


def test_a_publication_lag_delays_interpolation_too():
    found = column(table_of(QUARTERS, lag_months=2), [8, 9, 10, 11], lag_months=1)
    assert found == pytest.approx([5, 6, 6, 12])


def test_a_series_is_not_carried_past_its_next_due_date():
    found = column(table_of(QUARTERS), [2, 14, 15])
    assert np.isnan(found).tolist() == [True, False, True]


def test_first_and_last_days_match_the_same_periods():
    first = SIMULATED.rates.with_columns(pl.col("month").dt.month_start())
    quarterly = SIMULATED.quarterly.with_columns(pl.col("quarter").dt.truncate("1q"))
    other = replace(SIMULATED, rates=first.reverse(), quarterly=quarterly)
    assert fit_rates(data=other)[0].model == fit_rates()[0].model


def test_percent_and_counts_give_one_model_with_no_floor_or_grades():
    study = rate_study(outcome={"rate": "rate", "unit": "percent"}, scale={"floor": 0.2})
    fitted, counted = fit_first(AS_RATE, study, tables())[0], fit_rates()[0]
    assert fitted.train.pd == pytest.approx(counted.train.pd)
    assert (fitted.model.calibration, fitted.model.scale.grades) == ([], ["portfolio"])


def test_series_may_stand_in_the_rate_file_itself():
    spec = {"model": "macro_linear", "terms": LINEAR["terms"][:2]}
    monthly = SIMULATED.monthly.with_columns(pl.col("month").dt.month_end())
    one_file = monthly.join(SIMULATED.rates, on="month", how="left", maintain_order="left")
    fitted, apart = fit_first(one_file, rate_study(spec, macro=[]))[0], fit_rates(spec)[0]
    assert fitted.train.pd == pytest.approx(apart.train.pd)
    scores = fitted.model.score(one_file)["pd"]
    assert scores.is_null().arg_true().to_list() == list(range(12))
    assert scores[24 : 24 + len(apart.train.pd)].to_numpy() == pytest.approx(apart.train.pd)


def test_an_obligor_file_aggregates_to_its_default_rates():
    simulated = simulate_portfolio()
    study = rate_study(
        {"model": "macro_linear", "terms": [{"feature": "unemployment"}]},
        data={"path": "firms.csv", "id": "firm", "time": "year"},
        outcome={"flag": "defaulted", "aggregate": True},
        macro=[{"path": "macro.csv", "time": "year"}],
    )
    macro = [table_of(simulated.macro)]
    fitted, holdout = fit_first(simulated.firms, study, macro)
    rates = simulated.firms.group_by("year").agg(pl.mean("defaulted")).sort("year").drop_nulls()
    assert holdout.sample.eligible[Y].to_list() == pytest.approx(rates["defaulted"].to_list())
    assert fitted.model.predictor.coefficients[0] > 0
    assert holdout.sample.notes[0].frame["Rows"].sum() == simulated.firms.height
    with pytest.raises(InputError, match="only macro files"):
        build_sample(simulated.firms, study.replace(features=["leverage"]), macro)


def test_folds_expand_and_leave_a_gap_for_overlapping_windows():
    folds = validation_folds(fit_rates()[1].training)
    assert len(folds) == 5
    for fold in folds:
        assert fold.rows[PERIOD].min() - fold.training.rows[PERIOD].max() == 12
        assert fold.training.rows[KNOWN].max() <= fold.rows[TIME].min()
        assert fold.training.rows[TIME].min() == date(2000, 1, 31)


def test_the_default_split_holds_out_the_latest_periods():
    study = rate_study(split={"test_share": 0.25})
    holdout = split_sample(build_sample(SIMULATED.rates, study, tables()), study)
    assert (holdout.rows.height, holdout.rows[TIME].min()) == (72, date(2018, 1, 31))


def fitted_rates(rates, replace_spikes=False, **changes):
    sample = build_sample(rates, rate_study(**changes), tables())
    found = response(sample.eligible, sample, replace_spikes=replace_spikes)
    return special.expit(found.log_odds), " ".join(notice.text for notice in found.notices)


def test_zero_rates_are_corrected_and_reported():
    rates, text = fitted_rates(with_value(SIMULATED.rates, "defaults", 0, 0))
    assert rates[0] == pytest.approx(0.5 / (SIMULATED.rates["performing"][0] + 1))
    assert "0 or 100% in 2000-01" in text
    outcome = {"rate": "rate", "unit": "percent"}
    rates, _ = fitted_rates(with_value(AS_RATE, "rate", 0, 0), outcome=outcome)
    assert rates[0] == pytest.approx(rates[1:].min() / 2)


def test_spikes_are_flagged_and_replaced_only_on_request():
    clean, text = fitted_rates(SIMULATED.rates)
    assert text == ""
    spiked = with_value(SIMULATED.rates, "defaults", 30, 30_000)
    kept, text = fitted_rates(spiked)
    assert kept[30] > 0.6
    assert "spike in the default rate in 2002-07: kept" in text
    replaced, _ = fitted_rates(spiked, replace_spikes=True)
    assert replaced[30] == pytest.approx(clean[[29, 31]].mean())
    assert np.delete(replaced, 30) == pytest.approx(np.delete(clean, 30))


def test_a_dip_in_the_performing_count_is_a_spike():
    dipped = with_value(SIMULATED.rates, "performing", 30, 32_000)
    rates, text = fitted_rates(dipped, replace_spikes=True)
    assert "performing count in 2002-07" in text
    assert rates[30] == pytest.approx(
        dipped["defaults"][30] / dipped["performing"][[29, 31]].mean()
    )


def test_a_blank_is_bridged_and_a_longer_hole_is_excluded():
    one = with_value(SIMULATED.monthly, "unemployment", 100, None)
    sample = build_sample(SIMULATED.rates, rate_study(), tables(replace(SIMULATED, monthly=one)))
    assert sample.eligible.height == SIMULATED.rates.height
    assert "1 in 'unemployment'" in sample.notes[0].text
    two = replace(SIMULATED, monthly=with_value(one, "unemployment", 101, None))
    reasons = build_sample(SIMULATED.rates, rate_study(), tables(two)).rows[EXCLUDED]
    assert reasons.drop_nulls().to_list() == ["'unemployment' or its lags missing"]


def test_both_tests_must_agree_on_stationarity():
    noise = np.random.default_rng(1).normal(size=300)
    assert stationarity(noise).votes(0.05) == 2
    assert stationarity(noise.cumsum()).votes(0.05) < 2
    assert stationarity(np.ones(50)).votes(0.05) < 2
    assert Stationarity(adf=0.001, kpss=0.03).votes(0.05) < 2
    assert Stationarity(adf=0.2, kpss=0.1).votes(0.05) < 2
    assert (remedy(np.array([4.0, 9.0])), remedy(np.array([90.0, 250]))) == ("difference", "growth")


@pytest.mark.parametrize(
    ("rates", "changes", "message"),
    [
        (AS_RATE, {"outcome": {"rate": "rate"}}, "outcome.unit: percent"),
        (with_value(SIMULATED.rates, "defaults", 4, 10**6), {}, "row 5"),
        (pl.concat([SIMULATED.rates, SIMULATED.rates[3]]), {}, "2000-04 stands more than once"),
        (SIMULATED.rates, {"spec": LINEAR | {"signs": {"gdp_grwth": "negative"}}}, "'gdp_growth'"),
        (SIMULATED.rates, {"features": ["performing"]}, "defines the outcome"),
        (SIMULATED.rates, {"split": {"test_from": 2020, "windows": {"a": [2022, 2021]}}}, "after"),
        (SIMULATED.rates[-65:], {"spec": {"model": "macro_linear"}}, "too few"),
    ],
)
def test_bad_data_is_explained(rates, changes, message):
    with pytest.raises(InputError, match=message):
        fit_first(rates, rate_study(**changes), tables())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spec": LINEAR | {"calibration": "platt"}}, "takes no calibration"),
        ({"spec": LINEAR | {"horizon_months": 24}}, "own horizon_months"),
        ({"spec": {"model": "logit"}}, "macro_linear"),
        ({"data": {"path": "rates.csv"}, "macro": []}, "time column"),
        ({"projection": {"scenarios": {"a": {"path": "a.csv", "weight": 0.5}}}}, "add up to 1"),
    ],
)
def test_bad_studies_are_explained(changes, message):
    with pytest.raises(ValidationError, match=message):
        rate_study(**changes)
