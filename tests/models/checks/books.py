"""A simulated book, and the findings of one check on it."""

import polars as pl

from benchmarks.clean_books import portfolio_of
from obligor.models.simulation.corporate import simulate_portfolio

_SIMULATED = simulate_portfolio(800, 8, seed=3)
FIRMS = _SIMULATED.firms.with_columns(pl.col("year").cast(int))
MACRO = _SIMULATED.macro.with_columns(pl.col("year").cast(int))
STUDY = {
    "data": {"id": "firm", "time": "year"},
    "outcome": {"flag": "defaulted"},
    "features": ["leverage", "roa", "liquidity", "size", "industry"],
}


def read(frame, **changes):
    return portfolio_of(frame, STUDY | changes)


def found(check, frame, **changes):
    return [finding for finding in read(frame, **changes).findings if finding.check == check]


def colours(check, frame, **changes):
    return [finding.severity for finding in found(check, frame, **changes)]


def one_in(count):
    return pl.int_range(pl.len()) % count == 0
