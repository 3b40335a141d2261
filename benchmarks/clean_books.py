"""How often the data check is not green on simulated books that have no fault.

Run `python -m benchmarks.clean_books [BOOKS]`. Each book draws its size, length, frequency, cycle,
default rate and inflation, and the forms of outcome take turns.
"""

import sys
from collections import Counter
from typing import Any

import numpy as np
import polars as pl
from scipy import special

from obligor.models.checks.findings import DataVerdict
from obligor.models.data.periods.calendar import MONTHS, to_dates
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from obligor.models.simulation.macro import simulate_rates
from obligor.models.simulation.register import simulate_register
from obligor.tasks.python.studies import FrameStudy
from obligor.tasks.reading.portfolio import Portfolio

FORMS = (
    *("flag", "default_date", "in_default", "final_period_of", "actions", "cross-section"),
    *("joined", "aggregate", "rate", "arrears"),
)
Book = tuple[pl.DataFrame, dict[str, Any]]


def portfolio_of(frame: pl.DataFrame, study: dict[str, Any]) -> Portfolio:
    """Read a frame and the frames of its study as `obligor develop` reads files."""
    given = FrameStudy.given(frame, {"specifications": {"only": {"model": "logit"}}} | study, {})
    return given.portfolio()


def _firms(random: np.random.Generator, frequency: Any) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a panel whose amounts inflate and whose ratios follow the cycle, and its economy."""
    simulated = simulate_portfolio(
        int(random.choice([60, 200, 600, 1500])),
        int(random.integers(5, 16)) * 12 // MONTHS[frequency],
        seed=int(random.integers(2**31)),
        first_year=2005,
        frequency=frequency,
        cycle=random.choice([0.0, 0.3, 0.8]),
        level=random.choice([-2.5, -1.0, 0.0]),
    )
    firms = simulated.firms.join(simulated.macro, frequency, maintain_order="left")
    day = to_dates(firms[frequency])[0]
    years = (day - day.min()).dt.total_days() / 365.25
    stress = (pl.col("unemployment") - 6) / 1.5 * random.choice([0, 0.5, 1])
    firms = firms.with_columns(
        pl.col("roa") - 0.03 * stress,
        day=day,
        sales=pl.col("size").exp() * (1 + random.choice([0.02, 0.1, 0.4])) ** years,
        growth=pl.Series(random.normal(0.03, 0.1, firms.height)) - 0.08 * stress,
        loss=(pl.col("roa") < 0.03 * stress).cast(pl.Int8),
    )
    return firms.drop("unemployment", "gdp_growth"), simulated.macro


def _with_default_rows(firms: pl.DataFrame, months: int) -> pl.DataFrame:
    """Add a row in default after each defaulter's last, and a rating to every row."""
    cuts = special.expit(np.arange(-6.0, -1.0)) * months / 12
    grades = pl.Series(["AA", "A", "BBB", "BB", "B", "CCC"])
    rated = firms.with_columns(rating=grades[cuts.searchsorted(firms["true_pd"])])
    later = pl.col("day").dt.offset_by(f"{months}mo").dt.month_end()
    failed = rated.filter(defaulted=1).with_columns(day=later, rating=pl.lit("D"))
    return pl.concat([rated, failed.filter(pl.col("day") <= firms["day"].max())])


def _actions(firms: pl.DataFrame, random: np.random.Generator, months: int) -> pl.DataFrame:
    """Return each change of rating, default and exit, on some day of its period."""
    rows = _with_default_rows(firms, months).select("firm", "day", "rating").sort("firm", "day")
    left = rows.unique("firm", keep="last", maintain_order=True).filter(
        pl.col("rating") != "D", pl.col("day") < firms["day"].max()
    )
    later = pl.col("day").dt.offset_by(f"{months}mo")
    changes = rows.filter(pl.col("rating").ne_missing(pl.col("rating").shift().over("firm")))
    rows = pl.concat([changes, left.with_columns(day=later, rating=pl.lit("NR"))])
    early = pl.Series(random.integers(0, 28 * months, rows.height))
    return rows.with_columns(pl.col("day") - pl.duration(days=early))


def _register(seed: int) -> Book:
    simulated = simulate_register(400, seed=seed)
    return simulated.arrears, {
        "data": {"id": "firm", "time": "quarter"},
        "outcome": {"days_past_due": "days_past_due"},
        "accounts": {"path": simulated.accounts, "time": "year"},
        "features": ["size", "liquidity", "leverage", "blocked_days", "lenders", "industry"],
        "specifications": {"only": {"model": "panel_probit"}},
    }


def _rates(seed: int) -> Book:
    simulated = simulate_rates(seed=seed)
    return simulated.rates, {
        "data": {"time": "month"},
        "outcome": {"defaults": "defaults", "performing": "performing"},
        "macro": [{"path": simulated.monthly, "time": "month"}],
        "specifications": {"only": {"model": "macro_linear"}},
    }


def _with_yearly_flag(firms: pl.DataFrame, months: int) -> pl.DataFrame:
    """Flag default within a year on rows so many months apart, and leave the open windows blank."""
    step, steps = pl.col("step"), 12 // months
    fails = step.filter(pl.col("defaulted") == 1).first().over("firm")
    ahead = (fails - step < steps).fill_null(False).cast(pl.Int8)
    firms = firms.with_columns(step=pl.col("day").rank("dense").cast(pl.Int32))
    return firms.with_columns(defaulted=pl.when(step <= step.max() - steps + 1).then(ahead))


def clean_book(seed: int, form: str, frequency: Any = None) -> Book:
    """Return a simulated book without faults, and its study. The frequency is drawn by default."""
    if form in ("rate", "arrears"):
        return _rates(seed) if form == "rate" else _register(seed)
    random = np.random.default_rng(seed)
    is_dated = form in ("default_date", "in_default", "final_period_of", "aggregate")
    frequency = frequency or ("quarter" if is_dated and random.random() < 0.4 else "year")
    (firms, macro), months = _firms(random, frequency), MONTHS[frequency]
    own = [*RATIOS, "industry", "sales", "growth", "loss"]
    features = {name: name for name in (*own, "unemployment", "gdp_growth")}
    study: dict[str, Any] = {
        "data": {"id": "firm", "time": frequency},
        "outcome": {"flag": "defaulted"},
        "macro": [{"path": macro, "time": frequency, "lag_months": int(random.choice([0, 3]))}],
        "features": features | {"roa_change": {"change": "roa"}},
    }
    failed = pl.col("defaulted").max().over("firm") == 1
    dates = pl.when(failed).then(pl.max("day").over("firm") + pl.duration(days=25 * months))
    firms = firms.with_columns(failed=failed, default_date=dates)
    states = {"in_default": "rating = 'D'"}
    by_day = {"data": {"id": "firm", "time": "day"}, "outcome": states}
    if form == "flag":
        return _with_yearly_flag(firms, months), study
    if form == "in_default":
        return _with_default_rows(firms, months), study | by_day
    if form == "actions":
        outcome = states | {"withdrawn": "rating = 'NR'"}
        study = by_day | {"outcome": outcome, "features": ["rating"]}
        return _actions(firms, random, months), study
    if form == "cross-section":
        rows = firms.unique("firm", keep="first", maintain_order=True)[[*own, "defaulted"]]
        return rows, {"outcome": study["outcome"], "features": own}
    if form == "joined":
        closed = pl.col("day") - pl.duration(days=pl.Series(random.integers(0, 7, firms.height)))
        accounts = firms.select("firm", "leverage", "roa", closed=closed)
        join = [{"path": accounts, "time": "closed", "lag_months": 6}]
        return firms.drop("leverage", "roa"), study | {"join": join}
    if form == "aggregate":
        study["features"] = ["unemployment", "gdp_growth"]
        study["specifications"] = {"only": {"model": "macro_linear"}}
    outcomes = {
        "default_date": {"default_date": "default_date"},
        "final_period_of": {"final_period_of": "failed"},
        "aggregate": {"default_date": "default_date", "aggregate": True},
    }
    return firms, study | {"outcome": outcomes.get(form, study["outcome"])}


def verdict_on(seed: int) -> DataVerdict:
    """Return the verdict on the clean book of a seed, which also chooses its form."""
    return portfolio_of(*clean_book(seed, FORMS[seed % len(FORMS)])).verdict()


if __name__ == "__main__":
    colours: Counter[str] = Counter()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 500):
        verdict = verdict_on(seed)
        colours[verdict.status] += 1
        for found in verdict.findings:
            print(seed, FORMS[seed % len(FORMS)], found.check, found.status, found.seen)
    print(", ".join(f"{colour} {count}" for colour, count in colours.most_common()))
