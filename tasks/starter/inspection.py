"""Read a file of which nothing is known, and settle its id and time."""

from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl

from ...conf.data import Data, Macro
from ...conf.errors import InputError, MixedColumnError
from ...conf.source import SAS, Source
from ...models.data.outcomes.states import columns_of
from ...models.data.periods.two_columns import part_by_name, two_columns
from ...models.data.roles.keys import (
    KeyedTable,
    doubts_on_time,
    frequency_by_name,
    guess_id,
    guess_time,
    is_numbered,
    year_of_sas_days,
)
from ...models.data.roles.label import default_grades
from ...models.data.roles.outcome import key_and_rest
from ...models.data.roles.words import ARREARS, EVENT, KEY, MOST_CATEGORIES, RATING_WORDS, named
from ...models.exhibits import Notice, Table
from ...models.values.storage import as_text
from ...models.values.types import ColumnType, column_type, require
from ..reading.table import Reading, read_with_notes
from ..reading.wide import numbered_columns, wide_columns
from ..storage.files import about

_SHARED_SETTINGS = {"dates", "date_format", "decimal", "encoding", "frequency", "missing"}
"""The keys of --read that also serve a --macro file which cannot be read without them."""
_MOST_NUMBERED_YEARS = 15
"""More numbered periods than this are as likely to be quarters or months."""


@dataclass(frozen=True, eq=False)
class Inspection:
    data: Data
    """The study's section, with all that was given or guessed."""
    reading: Reading
    warnings: list[str] = field(default_factory=list)
    asks_frequency: bool = False
    """Whether the periods are numbered, and nothing tells how long they are."""

    @property
    def keyed(self) -> KeyedTable:
        data = self.data
        formats = tuple(data.date_formats)
        return KeyedTable(self.reading.table, data.id, data.time, formats, data.frequency)


def _read(data: Data, names: list[str], periods: list[str]) -> Reading:
    types: dict[str, ColumnType] = {name: "text" for name in (data.id, *data.categorical) if name}
    return read_with_notes(data, types, periods, None, names)


def _first_reading(data: Data, names: list[str], warnings: list[str]) -> tuple[Data, Reading]:
    """Read a file, taking words mixed with a few numbers for codes. Many numbers suggest a typo."""
    refusals: dict[str, MixedColumnError] = {}
    while True:
        try:
            reading = _read(data, names, [])
            break
        except MixedColumnError as error:
            if error.column in data.categorical:
                raise
            refusals[error.column] = error
            data = data.replace(categorical=[*data.categorical, error.column])
    for name, error in refusals.items():
        values = reading.table[name]
        if named(name, KEY) or name == data.time:
            continue
        if values.n_unique() > MOST_CATEGORIES or values.str.contains(r"^-?\d*[.,]\d+$").any():
            raise InputError(f"{error} If it is the obligor's id, give --id.") from None
        warnings.append(
            f"'{name}' mixes numbers and words, and is read as categories. If the words mean "
            "unknown, give each with --read missing=WORD."
        )
    return data, reading


def _with_part_of_year(table: pl.DataFrame, time: str | None, obligor: str | None) -> str | None:
    """Return `year + quarter` for a column of years whose parts stand in another."""
    if time is None or not as_text(table[time]).str.contains(r"^\d{4}$").all():
        return time
    # A yearly panel may have a column for the month in which each obligor's year ends.
    obligor = obligor or guess_id(table, time)
    if obligor and table[obligor].n_unique() < table[obligor, time].n_unique() > 0.9 * table.height:
        return time
    parts = (v for v in table if part_by_name(v.name) and 1 < v.drop_nulls().n_unique() <= 12)
    within = [v for v in parts if table[time, v.name].n_unique() > 1.5 * table[time].n_unique()]
    return f"{time} + {max(within, key=pl.Series.n_unique).name}" if within else time


def _made_long(data: Data, table: pl.DataFrame, asked: list[str], warnings: list[str]) -> Data:
    """Return the data's keys with `wide` set if the outcome has a column for each period."""
    columns, absent = wide_columns(table.columns), [n for n in asked if n not in table.columns]
    numbered = numbered_columns(table.columns)
    # Numbers in names are as often those of variables, so they need another sign of periods.
    if absent or data.frequency or table.width - len(numbered) == 1:
        columns = columns or {n: part for n, part in numbered.items() if part[0] in ("", *absent)}
    if data.wide or not columns:
        return data
    stems = {stem for stem, _ in columns.values()}
    outcomes = rf"^$|{EVENT}|{RATING_WORDS}|{ARREARS}|status"
    if not any(named(stem, outcomes) or stem in asked for stem in stems):
        warnings.append(
            f"Columns such as '{next(iter(columns))}' are named by periods, but the outcome is "
            "not, so each is a feature. Leave out any that is later than the rating date. --read "
            "wide=true makes a row for each period."
        )
        return data
    bare = [name for name, (stem, _) in columns.items() if not stem]
    stem = "rating" if bare and table[bare[0]].dtype == pl.String else "value"
    stem = next((name for name in absent if name not in (data.id, data.time)), stem)
    warnings.append(
        f"Columns such as '{next(iter(columns))}' are taken to hold one period each, and become "
        "one row for each period. --read wide=false keeps them as they are."
    )
    return data.replace(wide=stem if bare else True)


def inspect(data: Data, outcome: str | None, reshape: bool = True) -> Inspection:
    """Read the table as a study will, and guess the id and time unless `data` gives them."""
    names, warnings = [name for name in (data.id, data.time) if name], []
    if outcome:
        with suppress(InputError):
            names += columns_of(key_and_rest(outcome)[1])
    data, reading = _first_reading(data, names, warnings)
    formats, given = data.date_formats, data.time
    time = given or guess_time(reading.table, formats, data.id)
    time = given or _with_part_of_year(reading.table, time, data.id)
    if two_columns(time) and time not in reading.table.columns:
        reading = _read(data, names, [time or ""])
    if reshape and time not in reading.table.columns:
        long = _made_long(data, reading.table, names, warnings)
        if long.wide:
            data, reading = long, _read(long, names, [given] if given else [])
            time = given or guess_time(reading.table, formats, data.id)
    table = reading.table
    with about(data.path):
        for option, name in (("--id", data.id), ("--time", given)):
            if name:
                require(table, name, option)
        for name in data.categorical:
            require(table, name, "--read categorical")
    if time and not formats and (years := year_of_sas_days(table, time)):
        data, formats = data.replace(date_format=SAS), [SAS]
        warnings.append(
            f"'{time}' is read as days from 1960, as SAS counts them, which agrees with '{years}'. "
            "--read date_format overrules that."
        )
    warnings += [] if given else doubts_on_time(table, time, formats)
    rated = any(map(default_grades, table))
    named_id, obligor = data.id, data.id or guess_id(table, time, rated=rated)
    codes = [name for name in data.categorical if name not in (obligor, time)]
    data = data.replace(id=obligor, time=time, categorical=codes)
    asks_frequency = False
    if time and not (data.frequency or formats) and is_numbered(table[time]):
        frequency = frequency_by_name(time)
        data = data.replace(frequency=frequency or "year")
        asks_frequency = not frequency and table[time].n_unique() > _MOST_NUMBERED_YEARS
        if not (frequency or asks_frequency):
            warnings.append(
                f"The numbers in '{time}' are taken for years. If they count quarters or months, "
                "the PDs are far too low: give --read frequency=quarter or month."
            )
    if time or obligor:
        reading = _read(data, names, [time] if time else [])
    if not named_id and KeyedTable(reading.table, None, time, (), data.frequency).is_series:
        data, obligor = data.replace(id=None), None
    return Inspection(data, reading, warnings, asks_frequency)


def macro_entry(source: Source, like: Source | None = None) -> Macro:
    """Return a macro file's entry. It takes the settings of `like` only if it needs them."""
    entry = Macro(**dict(source), time="period")  # That names periods which have no heading.
    try:
        table = read_with_notes(entry).table
        time = _with_part_of_year(table, guess_time(table, source.date_formats), None)
        read_with_notes(entry := entry.replace(time=time or entry.time), periods=[entry.time])
    except InputError:
        if like is None:
            raise
        return macro_entry(source.replace(**like.model_dump(include=_SHARED_SETTINGS)))
    if not (time or wide_columns(table.columns)):
        with about(source.path):
            raise InputError("no column holds periods or dates. Name one `date` or `period`.")
    return entry


def _examples(values: pl.Series) -> str:
    first = values.drop_nulls().unique(maintain_order=True).head(3)
    return " | ".join(value[:20] for value in as_text(first).drop_nulls())


def describe_columns(inspection: Inspection) -> list[Notice | Table]:
    table = inspection.reading.table
    rows = [
        (
            values.name,
            "period" if values.name == inspection.data.time else column_type(values.dtype),
            values.null_count(),
            values.drop_nulls().n_unique(),
            _examples(values),
        )
        for values in table
    ]
    frame = pl.DataFrame(rows, ["Column", "Type", "Missing", "Distinct", "Examples"], orient="row")
    title = f"{table.height:,} rows and {table.width:,} columns"
    return [*map(Notice, inspection.reading.notes), Table(title, frame)]
