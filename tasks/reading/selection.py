"""Keep some of a table's rows: those that `where` names, and in a file of series the dated ones."""

import polars as pl

from ...conf.data import Macro
from ...conf.errors import InputError, suggest
from ...conf.source import Source
from ...models.values.spellings import category_key
from ...models.values.storage import as_text
from .raw import Raw, folded

HISTORY = r"(?i)^(histor|actual|observed)"
"""How publishers mark the part of a scenario's file that has already happened."""
_PROJECTIONS = r"(?i)^(projection|forecast|scenario)"
_WORDS = r"^\D*$|.{40}"
"""A cell without a digit, or as long as a sentence, is no mistyped period."""


class ScenarioSeries(Macro):
    """The series of one scenario, whose file may also hold their history."""


def column_of(raw: Raw, name: str) -> str | None:
    """Return the file's column of this name, whatever its spaces and letter case."""
    alike = [column for column in raw.head.columns if folded(column) == folded(name)]
    return name if name in alike else next(iter(alike), None)


def rows_where(raw: Raw, source: Source) -> Raw:
    """Return the rows that have the values which `where` gives."""
    if not source.where:
        return raw
    table = every = raw.table()
    for name, value in source.where.items():
        if (column := column_of(raw, name)) is None:
            raise InputError(
                f"where: there is no column '{name}'. {suggest(name, raw.head.columns)}"
            )
        cells = as_text(table.cells[column])
        held = cells.drop_nulls().unique(maintain_order=True)
        if not (same := [cell for cell in held if category_key(cell) == category_key(value)]):
            raise InputError(f"where: no row has '{value}' in '{name}'. {suggest(value, held)}")
        table = table.filter(cells.is_in(same))
    raw.notes.append(f"`where` keeps {len(table.rows):,} of the {len(every.rows):,} rows.")
    return raw.holding(table)


def dated_rows(raw: Raw, source: Macro) -> Raw:
    """Return a table of series without its headings and footnotes, and a scenario's own part."""
    time = column_of(raw, source.time)
    if time is None or raw.head[time].dtype != pl.String:
        return raw
    table = raw.table()
    cells = table.cells[time].str.strip_chars().fill_null("")
    worded = cells.str.contains(_WORDS)
    labels = cells.filter(worded & (cells != ""))
    if labels.is_empty() or 2 * worded.sum() > len(cells):
        return raw.holding(table)
    raw.say(
        f"Rows with words in place of a period are left out: {len(labels)}, from '{labels[0]}'."
    )
    marks = (worded & cells.str.contains(_PROJECTIONS)).arg_true()
    if (
        isinstance(source, ScenarioSeries)
        and len(marks)
        and labels.head(1).str.contains(HISTORY)[0]
    ):
        raw.say(f"The scenario starts below '{cells[marks[0]]}'. The rows above it are left out.")
        worded |= pl.int_range(len(cells), eager=True) < marks[0]
    return raw.holding(table.filter(~worded))
