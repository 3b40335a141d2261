"""A second file about the obligors, joined by id, or by id and what had been published."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from ....conf.data import Join
from ....conf.errors import InputError
from ...values.storage import as_text
from ...values.types import as_type, require
from ..columns import KNOWN, PERIOD, ROW, TIME
from ..periods.calendar import (
    MONTHS,
    add_months,
    guess_frequency,
    months_between,
    period_number,
    to_dates,
)
from .long_form import widened
from .macro import MacroTable, join_macro, keys_as_in
from .register import Register

_SLOW_FILERS, _LATE_FILINGS = 0.95, 0.99
"""A row serves long enough for these shares of the obligors, and of their successive rows."""
_SKIPPED = 1.75
"""A gap of so many usual ones means that a row is absent, not that it is late."""
_SPARE_MONTHS = 0.1
"""Months differ in length by this much."""


def _longest_usual_gap(days: pl.Series, groups: pl.Series) -> int:
    """Return the months that a row must serve for its successor to arrive, or 0 if unknown.

    Obligors may report at different frequencies, on days that wander from year to year.
    """
    frame = pl.DataFrame({"group": groups, "day": days}).drop_nulls().unique().sort("group", "day")
    gap = months_between(pl.col("day").shift().over("group"), pl.col("day"))
    gaps = frame.select("group", gap=gap).drop_nulls()
    if gaps.is_empty():
        return 0
    slow = gaps.group_by("group").median().select(pl.col("gap").quantile(_SLOW_FILERS)).item()
    usual = pl.col("gap").filter(pl.col("gap") < _SKIPPED * min(slow, MONTHS["year"]))
    return math.ceil((gaps.select(usual.quantile(_LATE_FILINGS)).item() or 0) - _SPARE_MONTHS)


def obligor_table(
    table: pl.DataFrame, source: Join, names: Collection[str] = (), dates: Collection[str] = ()
) -> MacroTable:
    """Index a second obligor file for joining: its numbers, its text and the named `dates`."""
    own_id, by = source.id or source.by or "", source.by or ""
    ids = as_text(require(table, own_id, "join.id"))
    table = table.drop(own_id).with_columns(ids.alias(by)).drop_nulls(by)
    frequency, keys = source.frequency or "year", [by]
    if source.time:
        require(table, source.time, "join.time")
        if source.series in table.columns:
            table, frequency = widened(table, source, [source.time, by], names)
            source = source.replace(frequency=frequency)
        days, written = to_dates(table[source.time], source.frequency)
        groups = table[by].rank("dense")
        frequency = source.frequency or written or guess_frequency(days, groups)
        if not (source.frequency or source.max_age_months):
            months = _longest_usual_gap(days, groups)
            source = source.replace(max_age_months=months if months > MONTHS[frequency] else None)
        source, keys = source.replace(frequency=frequency), [by, TIME]
        table = table.with_columns(days.alias(TIME)).drop(source.time).drop_nulls(TIME)
        table = table.with_columns(period_number(pl.col(TIME), frequency).alias(PERIOD))
        if (days.dt.day() == 1).all():
            # A first day stands for the period that it opens, whose figures come at its end.
            months = MONTHS[frequency]
            end = pl.col(TIME).dt.offset_by(f"{months}mo").dt.offset_by("-1d")
            table = table.with_columns(end.alias(TIME))
        table = table.with_columns(add_months(pl.col(TIME), source.lag_months).alias(KNOWN))
    else:
        always = pl.lit(date.min)
        table = table.with_columns(always.alias(TIME), always.alias(KNOWN), pl.lit(0).alias(PERIOD))
    columns = []
    for values in table.drop(by, TIME, KNOWN, PERIOD):
        if values.name in dates or values.dtype == pl.String:
            columns.append(values)
        elif values.dtype.is_numeric() or values.dtype == pl.Boolean:
            columns.append(as_type(values, "number"))
    frame = table.select(PERIOD, TIME, KNOWN, by).hstack(columns).unique().sort(KNOWN, by)
    twice = frame.filter(frame.select(keys).is_duplicated())
    spells = twice.select(by, *(name for name in dates if name in frame.columns))
    if not source.time and spells.n_unique() > spells[by].n_unique():
        # A register has a row for each default, of which only the dates can be joined.
        columns = [values for values in columns if values.name in dates]
    elif not twice.is_empty():
        when = f" for {twice[TIME][0]}" if source.time else ""
        remedy = "" if source.time else ", or name the column that dates them as join.time"
        raise InputError(f"'{twice[by][0]}' has rows that disagree{when}. Keep one{remedy}.")
    return MacroTable(source, frequency, [values.name for values in columns], frame)


def with_roles_joined(
    table: pl.DataFrame, files: Sequence[MacroTable], roles: Collection[str]
) -> tuple[pl.DataFrame, list[MacroTable]]:
    """Move the outcome's columns from undated files to the portfolio: no model reads them."""
    rest = []
    for file in files:
        moved = [name for name in file.columns if name in roles and name not in table.columns]
        if moved and not file.source.time:
            require(table, file.source.by or "", "join.by")
            if isinstance(file, Register):
                table = file.joined_to(table)
            else:
                table = join_macro(table.with_row_index(ROW), file, moved).drop(ROW)
            file = replace(file, columns=[name for name in file.columns if name not in moved])
        rest.append(file)
    return table, rest


def unmatched_ids(table: pl.DataFrame, file: MacroTable) -> int:
    """Count the portfolio's rows whose id the file lacks. To lack all of them is an error."""
    by = file.source.by or ""
    ids = keys_as_in(require(table, by, "join.by"), file)
    matched = int(ids.is_in(file.frame[by].unique().implode()).sum())
    if not matched:
        raise InputError(
            f"No '{by}' stands in {file.source.path}, whose ids are such as "
            f"{', '.join(file.frame[by].head(2))}. Set join.id and join.by to columns that match."
        )
    return table.height - matched


def require_one_obligor_each(ids: pl.Series, file: MacroTable) -> None:
    """Refuse two ids that would share rows, as ids match in any case and without their zeros."""
    ids = as_text(ids).unique().drop_nulls().sort()
    if len(shared := ids.filter(keys_as_in(ids, file).is_duplicated())):
        first, second = shared.filter((keys := keys_as_in(shared, file)) == keys[0]).head(2)
        raise InputError(
            f"The obligors '{first}' and '{second}' would both be joined to '{keys[0]}' of "
            f"{file.source.path}. Give them ids that differ by more than letter case or zeros."
        )
