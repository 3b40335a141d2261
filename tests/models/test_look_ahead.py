"""Nothing that was unknown on the date of a fit reaches its stored model. Data is simulated."""

from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest

from benchmarks.reverting import simulate_reverting
from obligor.conf.study import Study
from obligor.models.assessment.review import ChampionReview
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import TIME
from obligor.models.data.joined.obligor_files import obligor_table
from obligor.models.model.splitting import training_as_of
from obligor.models.monitoring.decision import decide
from obligor.models.recipe import fit_model
from tests.rate_studies import LINEAR, SIMULATED, rate_study, table_of

DAY = date(2009, 12, 31)
DATE, DEFAULT = pl.col("date"), pl.col("default_date")
OUTCOMES = {
    "dates": {"default_date": "default_date"},
    "flags": {"flag": "flag"},
    "states": {"in_default": "failed"},
    "actions": {"in_default": "failed"},
}


@cache
def firms():
    return simulate_reverting(500, 12, exit_rate=0.08)


def scrambled(frame, unknown, *columns):
    """With other values in the rows that are unknown."""
    return frame.with_columns(
        pl.when(unknown).then(pl.col(name).shuffle(1)).otherwise(name).alias(name)
        for name in columns
    )


@cache
def files(outcome, frequency, future):
    """The portfolio and its second file, with a future that is real, scrambled or deleted."""
    rows = firms() if frequency == "quarter" else firms().filter(DATE.dt.month() == 12)
    published = DATE.dt.offset_by("3mo").dt.month_end()
    accounts = rows.select("firm", "date", cover=pl.col("risk") + pl.col("noise"))
    if future == "scrambled":
        rows = scrambled(rows, DATE > DAY, "risk")
        accounts = scrambled(accounts, published > DAY, "cover")
        # Later defaults befall other firms, and some firms leave early.
        last = DATE.max().over("firm")
        other = pl.when(pl.col("firm") % 7 == 0, last >= DAY).then(last.dt.offset_by("3mo"))
        rows = rows.filter((DATE <= DAY) | (pl.col("firm") % 5 > 0)).with_columns(
            default_date=pl.when(DEFAULT <= DAY).then(DEFAULT).otherwise(other.dt.month_end())
        )
    if outcome == "flags":
        closes = DATE.dt.offset_by("1y")
        flag = (closes >= DEFAULT).fill_null(False)
        rows = rows.with_columns(flag=flag if future != "deleted" else flag & (closes <= DAY))
    elif outcome != "dates":
        seen = DEFAULT if frequency == "quarter" else pl.date(DEFAULT.dt.year(), 12, 31)
        failures = rows.drop_nulls("default_date").unique("firm", keep="last", maintain_order=True)
        failures = failures.with_columns(date=DEFAULT if outcome == "actions" else seen)
        if outcome == "actions":
            rows = rows.filter((pl.col("noise") > 0) | (DATE.min().over("firm") == DATE))
        rows = pl.concat([rows.with_columns(failed=False), failures.with_columns(failed=True)])
    if future == "deleted":
        rows = rows.filter(DATE <= DAY).with_columns(pl.when(DEFAULT <= DAY).then(DEFAULT))
        accounts = accounts.filter(published <= DAY)
    return rows, accounts


def stored(study, sample, day):
    """The model that `develop` would store."""
    return fit_model("only", training_as_of(sample, study, day)).model


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in leaves(item, f"{path}/{key}").items()}


def assert_same(model, other):
    """But for the order of sums, which follows the numbering of all the file's obligors."""
    ours, theirs = (leaves(each.model_dump(mode="json")) for each in (model, other))
    close = {k: pytest.approx(v, 1e-7, 1e-10) for k, v in ours.items() if isinstance(v, float)}
    assert theirs == ours | close


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "frequency", "level", "exits"),
    [
        ("dates", "year", "auto", "competing"),
        ("dates", "quarter", "long_run", "censored"),
        ("flags", "year", "point_in_time", "censored"),
        ("flags", "quarter", "auto", "competing"),
        ("states", "year", "long_run", "censored"),
        ("states", "quarter", "point_in_time", "competing"),
        ("actions", "year", "auto", "censored"),
    ],
)
def test_an_obligor_model_is_blind_to_the_future(outcome, frequency, level, exits):
    spec = {"model": "logit", "calibration": {"level": level}, "lifetime": {"exits": exits}}
    study = Study.model_validate(
        {
            "name": "blind",
            "data": {"path": "firms.csv", "id": "firm", "time": "date", "frequency": frequency}
            | {"carry_forward": outcome == "actions"},
            "join": [{"path": "accounts.csv", "time": "date", "lag_months": 3}],
            "outcome": OUTCOMES[outcome],
            "features": ["risk", "cover"],
            "validation": {"folds": 2},
            "capital": {"correlation": 0.05, "persistence": 0.5},
            "specifications": {"only": spec},
        }
    )

    def model(future):
        rows, accounts = files(outcome, frequency, future)
        joined = obligor_table(accounts, study.joined[0])
        return stored(study, build_sample(rows, study, [joined]), DAY)

    real = model("real")
    assert real.lifetime and real.capital and "cover" in real.predictor.features
    assert_same(real, model("scrambled"))
    assert_same(real, model("deleted"))


def plain_study(outcome, frequency, spec):
    return Study.model_validate(
        {
            "name": "blind",
            "data": {"path": "firms.csv", "id": "firm", "time": "date", "frequency": frequency}
            | {"carry_forward": outcome == "actions"},
            "outcome": OUTCOMES[outcome],
            "features": ["risk"],
            "validation": {"folds": 2},
            "specifications": {"only": {"model": "logit"} | spec},
        }
    )


def test_a_validated_slope_and_recency_weights_are_blind_to_the_future():
    # The penalty flattens the PDs, so that there is a slope to find.
    spec = {"half_life_months": 30, "l2": 100, "calibration": {"slope": "validated"}}
    study = plain_study("dates", "quarter", spec)
    real, *others = (
        stored(study, build_sample(files("dates", "quarter", future)[0], study), DAY)
        for future in ("real", "scrambled", "deleted")
    )
    assert real.calibration[-1].slope > 1
    for other in others:
        assert_same(real, other)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "frequency"),
    [("dates", "quarter"), ("dates", "year"), ("states", "quarter"), ("actions", "year")],
)
def test_the_outlook_and_its_alarm_are_blind_to_the_future(outcome, frequency):
    study = plain_study(outcome, frequency, {})

    def reviewed(future):
        sample = build_sample(files(outcome, frequency, future)[0], study)
        champion = stored(study, sample, date(2007, 12, 31))
        review = ChampionReview.of(study, study.specifications["only"], champion, sample, DAY)
        assert review.followed_outlook.since_fit.span == "2008Q1 to 2009Q4"
        return review.outlook.figures | {"alarm": decide(review).tests[-1][0].statistic}

    real = reviewed("real")
    assert reviewed("scrambled") == pytest.approx(real)
    assert reviewed("deleted") == pytest.approx(real)


@pytest.mark.slow
@pytest.mark.parametrize("spec", [LINEAR, LINEAR | {"model": "macro_gam"}])
def test_own_lags_of_twelve_month_rates_are_blind_to_the_future(spec):
    study, day = rate_study(spec | {"own_lags": 2}), date(2018, 12, 31)
    rates, monthly, quarterly = SIMULATED.rates, SIMULATED.monthly, SIMULATED.quarterly
    year = pl.first().cast(pl.String).str.head(4).cast(int)

    def model(rates, *macro):
        sample = build_sample(rates, study, [table_of(frame) for frame in macro])
        return stored(study, sample, day), sample

    real, sample = model(rates, monthly, quarterly)
    assert real.predictor.own_lags
    macro = [scrambled(frame, year > 2018, *frame.columns[1:]) for frame in (monthly, quarterly)]
    other, changed = model(scrambled(rates, year > 2017, "defaults"), *macro)
    assert_same(real, other)
    macro = [frame.filter(year <= 2018) for frame in (monthly, quarterly)]
    assert_same(real, model(rates.filter(year <= 2017), *macro)[0])
    # Nor does a prediction read a rate whose window is still open.
    rows = sample.eligible.filter(pl.col(TIME) <= day)
    np.testing.assert_array_equal(real.pd(rows, sample), real.pd(rows, changed))
