"""Macro series, and their join to rows by what had been published."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import polars as pl

from ...conf.data import Frequency, Macro
from ...conf.errors import InputError
from ..values.spellings import respelt, spelt_alike
from ..values.storage import as_text
from ..values.types import as_type, require
from .columns import KNOWN, PERIOD, ROW, TIME
from .periods import MONTHS, add_months, guess_frequency, period_end, period_number, to_dates


@dataclass(frozen=True, eq=False)
class MacroTable:
    """One macro file: PERIOD, TIME (the period's end), KNOWN (publication) and the series."""

    source: Macro
    frequency: Frequency
    columns: list[str]
    frame: pl.DataFrame

    def published_by(self, day: date) -> Self:
        return replace(self, frame=self.frame.filter(pl.col(KNOWN) <= day))


def macro_table(table: pl.DataFrame, source: Macro) -> MacroTable:
    """Index a macro file by period, whether it is dated by first or by last day."""
    dates, written = to_dates(require(table, source.time, "macro.time"), source.frequency)
    keys = spelt_alike([as_text(require(table, source.by, "macro.by"))]) if source.by else []
    frequency = source.frequency or written or guess_frequency(dates)
    columns = [
        name
        for name, dtype in table.schema.items()
        if dtype.is_numeric() and name not in (source.time, source.by)
    ]
    if not columns:
        raise InputError("There is no numeric series in this macro file.")
    frame = (
        pl.DataFrame([dates.alias(TIME), *keys, *(as_type(table[c], "number") for c in columns)])
        .drop_nulls(TIME)
        .with_columns(period_number(pl.col(TIME), frequency).alias(PERIOD))
        .with_columns(period_end(pl.col(PERIOD), frequency).alias(TIME))
        .with_columns(add_months(pl.col(TIME), source.lag_months).alias(KNOWN))
        .sort(PERIOD)
    )
    repeated = frame.filter(frame.select(PERIOD, *(key.name for key in keys)).is_duplicated())
    if not repeated.is_empty():
        raise InputError(
            f"The {frequency} ending {repeated[TIME][0]} stands more than once. Keep one row for "
            "each period, or set macro.by to the column that tells them apart."
        )
    return MacroTable(source, frequency, columns, frame)


def join_macro(rows: pl.DataFrame, table: MacroTable, columns: Sequence[str]) -> pl.DataFrame:
    """Give each row the latest period's values published by its date.

    A value serves until its successor is due and no longer, so rows past the end of the file
    get missing values and never a stale one.
    """
    by = [table.source.by] if table.source.by else []
    keys = (respelt(as_text(rows[n]), (), set(table.frame[n].drop_nulls().unique())) for n in by)
    left = rows.select(ROW, TIME, *keys).drop_nulls().sort(TIME)
    due = add_months(pl.col(KNOWN), MONTHS[table.frequency]).alias("__due")
    joined = left.join_asof(
        table.frame.select(KNOWN, due, *by, *columns),
        left_on=TIME,
        right_on=KNOWN,
        by=by or None,
        check_sortedness=False,
    ).filter(pl.col(TIME) < pl.col("__due"))
    return rows.join(joined.select(ROW, *columns), on=ROW, how="left", maintain_order="left")


def change_of(table: MacroTable, series: str, months: int, relative: bool) -> MacroTable:
    """The table with one series, replaced by its change over some months."""
    periods, rest = divmod(months, MONTHS[table.frequency])
    if rest:
        raise InputError(
            f"'{series}' has one value a {table.frequency}, so it has no change over {months} "
            f"months. Choose a multiple of {MONTHS[table.frequency]}."
        )
    by = [table.source.by] if table.source.by else []
    past = table.frame.select(pl.col(PERIOD) + periods, *by, __before=pl.col(series))
    change = pl.col(series) - pl.col("__before")
    frame = table.frame.join(past, on=[PERIOD, *by], how="left", maintain_order="left").select(
        PERIOD, TIME, KNOWN, *by, change / pl.col("__before").abs() if relative else change
    )
    return replace(table, columns=[series], frame=frame)
