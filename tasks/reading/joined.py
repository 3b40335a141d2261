"""Read the files that are joined to a portfolio: macro series, and second files of obligors.

Each reader adds what it infers to `guesses`. `fitted` is how a model's own such file was read.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import polars as pl

from ...conf.data import Join, Macro
from ...conf.study import Study
from ...models.data.joined.macro import MacroTable, macro_table
from ...models.data.joined.obligor_files import (
    obligor_table,
    require_one_obligor_each,
    unmatched_ids,
)
from ...models.data.joined.register import Register
from ...models.data.outcomes.labelling import outcome_columns
from ...models.data.periods.reading import Fitted, Spelling
from ...models.values.types import ColumnType
from ..storage.files import about
from .guesses import frequency_guess, placeholder_guesses
from .table import Reading, read_with_notes

M = TypeVar("M", bound=Macro)


def _as_fitted(source: Macro, spelling: Spelling | None) -> Fitted | None:
    return (spelling, source.frequency or "year") if spelling else None


def _remembered(source: M, reading: Reading) -> M:
    """Return the source as a model file keeps it: with its name and spelling, but no folder."""
    spelling = reading.periods.spelling(source.time)
    source = source.replace(value_labels=reading.value_labels)
    return source.replace(path=Path(source.path).name, **dict(spelling))


def _guesses(source: Macro, reading: Reading, table: MacroTable) -> list[str]:
    said = reading.guesses + reading.periods.guesses
    if table.source.series and not source.series:
        said.append(
            f"It is read in long form, with the series in '{table.source.series}'. The keys "
            "`series` and `value` overrule that."
        )
    if source.time and not source.frequency:
        said += frequency_guess(reading.table[source.time], table.frequency)
    given, months = (getattr(s, "max_age_months", None) for s in (source, table.source))
    if months != given:
        said.append(
            f"A row serves for up to {months} months, the longest usual gap between an obligor's "
            "rows. The key `max_age_months` overrules that."
        )
    return [f"{table.source.path}: {guess}" for guess in said]


def read_macro(
    source: Macro, names: Collection[str], guesses: list[str], fitted: Spelling | None = None
) -> MacroTable:
    """Read all the series of a macro file, and give those in `names` that spelling."""
    types: dict[str, ColumnType] = {n: "text" for n in (source.by, source.series) if n}
    asked = [*names, *filter(None, [source.value])]
    reading = read_with_notes(source, types, [source.time], None, asked, _as_fitted(source, fitted))
    with about(source.path, reading.rows):
        table = macro_table(reading.table, _remembered(source, reading), names)
    guesses += _guesses(source, reading, table)
    return table


def read_joined(
    source: Join,
    names: Collection[str] | None,
    types: Mapping[str, ColumnType],
    guesses: list[str],
    dates: Collection[str] = (),
    fitted: Spelling | None = None,
) -> MacroTable:
    """Read a second obligor file's columns in `names`, or all of them if that is None."""
    keys: dict[str, ColumnType] = {n: "text" for n in (source.id or source.by, source.series) if n}
    periods = [source.time] if source.time else list(dates)
    only = None if names is None else [*names, *filter(None, [source.value])]
    reading = read_with_notes(
        source, {**types, **keys}, periods, only, (), _as_fitted(source, fitted)
    )
    with about(source.path, reading.rows):
        table = obligor_table(reading.table, _remembered(source, reading), names or (), dates)
    guesses += _guesses(source, reading, table)
    return table


def read_beside(
    table: pl.DataFrame, source: Join, study: Study, absent: set[str] | None, guesses: list[str]
) -> MacroTable:
    """Read a second obligor file, check it against the portfolio, and drop shared columns."""
    types: dict[str, ColumnType] = dict.fromkeys(study.data.categorical, "text")
    dates = [name for name in study.outcome.date_columns if name not in table.columns]
    if source.time in dates:  # A register's defaults are outcomes, whenever they were published.
        source = source.replace(time="", lag_months=0, max_age_months=None)
    file = read_joined(source, absent, types, guesses, dates)
    file = replace(file, columns=[name for name in file.columns if name not in table.columns])
    said = placeholder_guesses(file.frame, table, study)
    with about(study.data.path):
        if unmatched := unmatched_ids(table, file):
            said.append(f"It has no '{source.by}' for {unmatched:,} of {table.height:,} rows.")
        if study.data.id and source.by == study.data.id:
            require_one_obligor_each(table[study.data.id], file)
    if study.data.time and set(file.columns) - set(outcome_columns(study.outcome)):
        if not source.time:
            said.append("Its values are taken to be known in all periods. If not, set `time`.")
        elif not source.lag_months:
            said.append("Its values are taken to be known on their own date (`lag_months`).")
    if not source.time and file.frame[source.by or ""].is_duplicated().any():
        file = Register(file.source, file.frequency, file.columns, file.frame, study)
        said.append("It is read as a register with a row for each default, for its dates alone.")
    if said:
        guesses.append(f"{file.source.path}: {' '.join(said)}")
    return file
