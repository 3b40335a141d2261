"""Annual accounts that stand in the portfolio file, moved to the rows that could know them."""

import polars as pl

from ...stored import Stored
from ..columns import OBLIGOR, TIME
from ..periods.calendar import period_number

_YEAR = "__year"


class AnnualInput(Stored):
    columns: list[str]
    lag_months: int


def published_year(dates: pl.Expr, lag_months: int) -> pl.Expr:
    """Return the latest calendar year whose accounts are published by each date."""
    return (period_number(dates.dt.offset_by("1d"), "month") - lag_months) // 12 - 1


def with_published_accounts(rows: pl.DataFrame, annual: AnnualInput) -> pl.DataFrame:
    """Replace each annual column by its last value in the latest published year."""
    wanted = rows.select(OBLIGOR, published_year(pl.col(TIME), annual.lag_months).alias(_YEAR))
    for name in (name for name in annual.columns if name in rows.columns):
        yearly = (
            rows.select(OBLIGOR, TIME, name, pl.col(TIME).dt.year().alias(_YEAR))
            .drop_nulls()
            .sort(TIME, name)
            .unique([OBLIGOR, _YEAR], keep="last")
        )
        joined = wanted.join(yearly, on=[OBLIGOR, _YEAR], how="left", maintain_order="left")
        rows = rows.with_columns(joined[name])
    return rows
