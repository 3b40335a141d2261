"""The one way from a file or a query to a frame."""

from collections.abc import Collection, Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from ...conf.data import Data, Join, Macro
from ...conf.errors import InputError
from ...conf.source import Source
from ...models.data.periods.reading import Fitted, PeriodReader
from ...models.data.periods.two_columns import joined_periods, two_columns
from ...models.values.spellings import without_codes, without_missing
from ...models.values.storage import as_floats, as_text
from ...models.values.types import ColumnType
from .cells import Cells
from .opening import errors_explained, opened
from .raw import Block, Raw, folded, gathered
from .selection import column_of, dated_rows, rows_where
from .subtotals import without_subtotals
from .wide import lengthened

_FRACTION = r"^-?\d*[.,]\d*[1-9]0*$"


@dataclass(frozen=True, eq=False)
class Reading:
    """A table, with an account of how it was read."""

    table: pl.DataFrame
    notes: list[str]
    """What was assumed and left out, in sentences."""
    periods: PeriodReader
    """How its periods were read, and what of that was a guess."""
    rows: pl.Series
    """Each row's number as the file's reader sees it."""
    guesses: list[str]
    """Those of the notes that could move a PD."""
    value_labels: list[str] | None = None
    """The columns that were read by their value labels, where the format has such labels."""


def _with_joined_periods(raw: Raw, time: str, source: Source, fitted: Fitted | None) -> Raw:
    """Return the table with one column of periods in place of the two that `time` names."""
    names = [column for name in two_columns(time) if (column := column_of(raw, name))]
    if len(names) < 2 or column_of(raw, time):
        return raw
    table, frequency = raw.table(), source.frequency or (fitted[1] if fitted else None)
    periods = joined_periods(table.cells[names[0]], table.cells[names[1]], frequency).alias(time)
    return replace(raw.holding(Block(table.cells.with_columns(periods), table.rows)), spent=names)


def _shaped(
    stored: Raw,
    source: Source,
    periods: Collection[str],
    asked: Collection[str],
    fitted: Fitted | None,
) -> Raw:
    """Return the rows that are data, with one for each period."""
    raw = rows_where(stored if source.keep_subtotals else without_subtotals(stored), source)
    if isinstance(source, Macro) and not isinstance(source, Join):
        raw = dated_rows(raw, source)
    time = next(iter(periods), None)
    return lengthened(_with_joined_periods(raw, time or "", source, fitted), source, time, asked)


def _matched(columns: Collection[str], asked: Collection[str]) -> dict[str, str]:
    """Return the file's column for each name asked for, whatever its spaces and letter case."""
    alike: dict[str, list[str]] = {}
    for column in columns:
        alike.setdefault(folded(column), []).append(column)
    by_name = {}
    for name in sorted(asked):
        others = [column for column in alike.get(folded(name), []) if column not in asked]
        matches = [name] if name in columns else others
        if len(matches) > 1:
            raise InputError(f"'{name}' may mean '{matches[0]}' or '{matches[1]}'. Rename one.")
        if matches:
            by_name[name] = matches[0]
    return by_name


class _Reader:
    """A reader that names and types the blocks of one source."""

    def __init__(
        self,
        source: Source,
        raw: Raw,
        types: Mapping[str, ColumnType],
        periods: Collection[str],
        asked: Collection[str],
        every_column: bool,
        fitted: Fitted | None,
        copied: Collection[str],
    ) -> None:
        self.raw, self.periods = raw, periods
        self.last: dict[str, object] = {}
        order = {column: position for position, column in enumerate(raw.head.columns)}
        matches = _matched(order, asked)
        if every_column or not matches:
            taken = {*matches.values(), *raw.spent}
            matches |= {column: column for column in order if column not in taken}
        if reasons := [raw.unreadable[c] for c in matches.values() if c in raw.unreadable]:
            raise InputError(reasons[0])
        self.columns = dict(sorted(matches.items(), key=lambda pair: order[pair[1]]))
        self.types: dict[str, ColumnType] = {
            name: kind for name, kind in types.items() if name in matches
        }
        codes = {folded(name) for name in source.categorical} if isinstance(source, Data) else ()
        for name, column in matches.items():
            written = name in copied and raw.head[column].dtype == pl.String
            if column in raw.text or folded(column) in codes or written:
                self.types.setdefault(name, "text")
        others = [*periods, *(name for name, kind in self.types.items() if kind != "number")]
        not_numbers = {matches[name] for name in others if name in matches}
        self.cells = Cells(source, raw, not_numbers, fitted)
        self.cells.required_numbers = {matches[n] for n, t in self.types.items() if t == "number"}
        self.plain = {
            c for c in matches.values() if c not in not_numbers and self.cells.is_plain(c)
        }
        for name, column in matches.items():
            first = raw.head[column]
            if name in self.types or name in periods or first.dtype != pl.String:
                continue
            # Numbers are converted block by block, so that the file is never held as text.
            if column in self.plain or self.cells.starts_with_numbers(column):
                self.types[name] = "number"

    def _typed(self, name: str, values: pl.Series, rows: pl.Series) -> pl.Series:
        if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Object):
            raise InputError(f"Column '{name}' holds {values.dtype}, not single values.")
        if isinstance(values.dtype, pl.Categorical | pl.Enum):
            values = values.cast(pl.String)
        missing = self.cells.source.missing
        if values.dtype == pl.Float32:
            values = as_floats(without_codes(values, missing))
        if name in self.types and name not in self.periods:
            values = self.cells.typed(values, self.types[name], rows)
        return without_codes(values, missing).alias(name)

    def _filled_down(self, values: pl.Series) -> pl.Series:
        if folded(values.name) not in map(folded, self.cells.source.fill_down):
            return values
        if values.dtype == pl.String:
            values = without_missing(values, [""])
        values = values.forward_fill()
        if (above := self.last.get(values.name)) is not None:
            values = values.fill_null(above)
        self.last[values.name] = values[-1]
        return values

    def blocks(self) -> Iterator[Block]:
        height = 0
        wanted = list(dict.fromkeys(self.columns.values()))
        for block in gathered(self.raw.blocks(wanted, self.plain)):
            height += block.cells.height
            typed = [
                self._typed(n, self._filled_down(block.cells[c]), block.rows)
                for n, c in self.columns.items()
            ]
            yield Block(pl.DataFrame(typed), block.rows)
        if not height:
            raise InputError("it has no rows.")

    def finished(self, block: Block) -> pl.DataFrame:
        """Read the periods, and type the columns of which nothing was known."""
        columns = []
        for values in block.cells:
            if values.name in self.periods:
                values = self.cells.periods(values, block.rows)
            elif values.name not in self.types and values.dtype == pl.String:
                values = self.cells.typed(values, self.cells.kind(values), block.rows)
            columns.append(values)
        return pl.DataFrame(columns)


def read_with_notes(
    source: Source,
    types: Mapping[str, ColumnType] | None = None,
    periods: Collection[str] = (),
    only: Collection[str] | None = None,
    names: Collection[str] = (),
    fitted: Fitted | None = None,
    copied: Collection[str] = (),
) -> Reading:
    """Read a source as `read_table` does, with an account of how it was read.

    The `copied` columns stay as they are stored: text is not taken for numbers.
    """
    asked = {*(types or ()), *periods, *(only or ()), *names, *copied}
    with errors_explained(source), opened(source, asked, False, types) as stored:
        raw = _shaped(stored, source, periods, asked, fitted)
        reader = _Reader(source, raw, types or {}, periods, asked, only is None, fitted, copied)
        whole = Block.joined(list(reader.blocks()))
        # Column by column: joining the blocks at once would hold the file twice.
        for position in range(whole.cells.width):
            whole.cells.replace_column(position, whole.cells.to_series(position).rechunk())
        table = reader.finished(whole)
    notes = raw.notes + reader.cells.notes()
    empty = [v.name for v in table if v.name not in asked and not v.count()]
    if empty:
        notes.append(f"Empty columns are left out: {', '.join(empty)}.")
    table = table[[name for name in table.columns if name not in empty]]
    if only is not None and not asked <= set(table.columns):
        # The unread columns come without values, so that a misspelt name finds its suggestion.
        unread = [name for name in raw.head.columns if name not in reader.columns.values()]
        table = table.with_columns(pl.lit(None).alias(name) for name in unread)
    return Reading(
        table, notes, reader.cells.period_reader, whole.rows, raw.guesses, raw.value_labels
    )


def read_table(
    source: Source,
    types: Mapping[str, ColumnType] | None = None,
    periods: Collection[str] = (),
    only: Collection[str] | None = None,
    names: Collection[str] = (),
) -> pl.DataFrame:
    """Read CSV, TSV, Parquet, Excel, ARFF, SAS, Stata, SPSS or a query.

    `types` fixes the types of some columns, `periods` names those that hold periods or dates,
    and `only` the others that are needed, where that is known. A column that any of these or
    `names` asks for gets that spelling, whatever its spaces and letter case in the file.
    """
    return read_with_notes(source, types, periods, only, names).table


def read_header(source: Source, expected: Collection[str]) -> dict[str, str]:
    """Return a source's columns in order, by their folded names, without reading all its rows."""
    with errors_explained(source), opened(source, expected, in_blocks=True) as raw:
        return {folded(name): name for name in raw.head.columns}


def with_unread_keys(table: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Return a source's table with those of its other columns that hold no fractions, as stored.

    One of them may name the obligor. A query is not run again for it, nor a wide file reshaped.
    """
    if source.query or source.wide:
        return table
    with suppress(InputError):  # A column that the study does not read may not stop it.
        with errors_explained(source), opened(source, table.columns, in_blocks=True) as raw:
            read = {folded(values.name) for values in table if values.count()}
            unread = (v for v in raw.head if folded(v.name) not in read and not v.dtype.is_nested())
            names = [v.name for v in unread if not as_text(v).str.contains(_FRACTION).any()]
        more = read_with_notes(source, only=(), copied=names).table if names else table
        if more.height == table.height:
            return table.with_columns(values for values in more if values.name in names)
    return table


def read_blocks(
    source: Source,
    types: Mapping[str, ColumnType],
    periods: Collection[str],
    notes: list[str],
    fitted: Fitted | None = None,
    copied: Collection[str] = (),
    untyped: Collection[str] = (),
) -> Generator[pl.DataFrame]:
    """Yield the named columns in frames of bounded size. After the last, `notes` is complete."""
    asked = {*types, *periods, *copied, *untyped}
    with errors_explained(source), opened(source, asked, True, types) as stored:
        raw = _shaped(stored, source, periods, asked, fitted)
        reader = _Reader(source, raw, types, periods, asked, False, fitted, copied)
        unread = [name for name in raw.head.columns if name not in reader.columns.values()]
        for block in reader.blocks():
            table = reader.finished(block)
            complete = asked <= set(table.columns)
            yield table if complete else table.with_columns(pl.lit(None).alias(n) for n in unread)
    notes += raw.notes + reader.cells.notes() + reader.cells.period_reader.guesses
