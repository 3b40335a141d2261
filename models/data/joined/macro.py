"""Macro series, and their join to rows by what had been published."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import polars as pl

from ....conf.data import Frequency, Join, Macro
from ....conf.errors import InputError
from ...values.spellings import respelt, spelt_alike
from ...values.storage import as_text
from ...values.types import as_type, require
from ..columns import KNOWN, PERIOD, ROW, TIME
from ..periods.calendar import (
    MONTHS,
    add_months,
    counted_frequency,
    period_end,
    period_number,
    require_one_calendar,
    to_dates,
)
from .long_form import telling_apart, widened, with_long_form


@dataclass(frozen=True, eq=False)
class MacroTable:
    """One macro file: PERIOD, TIME (the period's end), KNOWN (publication) and the series."""

    source: Macro
    frequency: Frequency
    columns: list[str]
    frame: pl.DataFrame

    def published_by(self, day: date) -> Self:
        return replace(self, frame=self.frame.filter(pl.col(KNOWN) <= day))


def macro_table(table: pl.DataFrame, source: Macro, names: Collection[str] = ()) -> MacroTable:
    """Index a macro file by period, whether it is dated by first or by last day.

    `names` are the spellings that the study has for series in long form.
    """
    require(table, source.time, "macro.time")
    index = [source.time]
    if source.by:
        table = table.with_columns(spelt_alike([as_text(require(table, source.by, "macro.by"))]))
        index.append(source.by)
    source, shortest = with_long_form(table, source, index, names), None
    if source.series:
        table, shortest = widened(table, source, index, names)
    dates, written = to_dates(table[source.time], source.frequency)
    keys = [table[source.by]] if source.by else []
    frequency = source.frequency or shortest or written or counted_frequency(dates)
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
            f"each period, or {telling_apart(table, index)}. If a column names the series, set "
            "`series` to it, and `value`. If a year's parts have a column, write `time: year + "
            "quarter`."
        )
    return MacroTable(source, frequency, columns, frame)


def keys_as_in(values: pl.Series, table: MacroTable) -> pl.Series:
    """Return the portfolio's column of `by`, in the table's spelling."""
    return respelt(as_text(values), (), set(table.frame[values.name].drop_nulls().unique()))


def join_macro(rows: pl.DataFrame, table: MacroTable, columns: Sequence[str]) -> pl.DataFrame:
    """Give each row the latest period's values published by its date.

    A value serves until its successor is due and no longer, so rows past the end of the file
    get missing values and never a stale one.
    """
    by = [table.source.by] if table.source.by else []
    keys = [keys_as_in(rows[name], table) for name in by]
    if not table.source.time:
        own = table.frame.select(*by, *columns)
        return rows.hstack(pl.DataFrame(keys).join(own, by, "left", maintain_order="left")[columns])
    require_one_calendar(table.frame[TIME], rows[TIME], table.source.path)
    months = table.source.max_age_months if isinstance(table.source, Join) else None
    left = rows.select(ROW, TIME, *keys).drop_nulls().sort(TIME)
    due = add_months(pl.col(KNOWN), months or MONTHS[table.frequency]).alias("__due")
    joined = left.join_asof(
        table.frame.select(KNOWN, due, *by, *columns),
        left_on=TIME,
        right_on=KNOWN,
        by=by or None,
        check_sortedness=False,
    ).filter(pl.col(TIME) < pl.col("__due"))
    return rows.join(joined.select(ROW, *columns), on=ROW, how="left", maintain_order="left")


def change_of(table: MacroTable, series: str, months: int, relative: bool) -> MacroTable:
    """Return the table with one series, replaced by its change over some months."""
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
