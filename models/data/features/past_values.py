"""An obligor's past values, found by period and never by position."""

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ...stored import Floats
from ..columns import ID, OBLIGOR, PERIOD

MIN_RETURNS = 2
_MOST_PERIODS = 2**20


def obligor_period() -> pl.Expr:
    """Return one integer for obligor and period, which hashes far faster than two columns."""
    return pl.col(OBLIGOR).cast(pl.Int64) * _MOST_PERIODS + pl.col(PERIOD)


def _by_period(rows: pl.DataFrame, values: pl.Series, what: str) -> pl.DataFrame:
    """Return one `value` for each obligor and period."""
    if PERIOD not in rows.columns or ID not in rows.columns:
        raise InputError(f"{what} looks at an obligor's past, so it needs data.id and data.time.")
    keys = [OBLIGOR, PERIOD]
    known = rows.select(*keys, value=values).drop_nulls(keys)
    if known.select(obligor_period().n_unique()).item() == known.height:
        return known
    known = known.unique()
    repeated = known.filter(known.select(keys).is_duplicated())
    if not repeated.is_empty():
        example = rows.filter(pl.col(OBLIGOR) == repeated[OBLIGOR].min())[ID][0]
        raise InputError(
            f"{what} needs one value per obligor and period, but obligor '{example}' has rows "
            "that disagree within a period. Keep one row for each, or set data.frequency."
        )
    return known


def _for_rows(rows: pl.DataFrame, by_period: pl.DataFrame) -> pl.DataFrame:
    key = obligor_period().alias("key")
    by_period = by_period.with_columns(key).drop(OBLIGOR, PERIOD)
    return rows.select(key).join(by_period, on="key", how="left", maintain_order="left")


def earlier(rows: pl.DataFrame, values: pl.Series, periods: int, what: str) -> pl.Series:
    """Return each row's value in the same obligor's earlier period, or null after a gap."""
    past = _by_period(rows, values, what).with_columns(pl.col(PERIOD) + periods)
    return _for_rows(rows, past)["value"]


def past_volatility(
    rows: pl.DataFrame, values: pl.Series, window: int, what: str
) -> tuple[Floats, Floats]:
    """Return the volatility per period over `window` periods, and the number of returns used.

    It is the root mean square of the log returns: so few say nothing useful about their mean.
    A return across a gap of k periods has k times the variance, and is scaled accordingly.
    """
    known = _by_period(rows, values.fill_nan(None), what)
    known = known.filter(pl.col("value").is_finite(), pl.col("value") > 0).sort(OBLIGOR, PERIOD)
    obligor, period, value = (column.to_numpy() for column in known.get_columns())
    squares = np.diff(np.log(value)) ** 2 / np.maximum(np.diff(period), 1)
    total, count = np.zeros(len(value)), np.zeros(len(value))
    # Added lag by lag, since a running sum would round differently from file to file.
    for lag in range(1, window + 1):
        inside = (obligor[lag:] == obligor[:-lag]) & (period[lag:] - period[:-lag] <= window)
        if not inside.any():
            break
        total[lag:] += squares[: len(inside)] * inside
        count[lag:] += inside
    volatility = np.sqrt(total / np.where(count >= MIN_RETURNS, count, np.nan))
    matched = _for_rows(rows, known.with_columns(value=volatility, count=count))
    return matched["value"].to_numpy(), matched["count"].fill_null(0).to_numpy()
