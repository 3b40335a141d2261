"""A sample: the rows of a file with their features and, for fitting, their outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

import polars as pl

from ...conf.errors import AcrossFilesError, suggest
from ..exhibits import Exhibit
from ..stored import Integers
from ..values.storage import as_text
from ..values.types import require
from .arrears import with_worst_rows
from .columns import (
    DEFAULTS_ON,
    EXCLUDED,
    ID,
    KNOWN,
    OBLIGOR,
    ONE_PORTFOLIO,
    PERIOD,
    PREFIX,
    ROW,
    TIME,
    Y,
    where,
)
from .features.computing import Counts, add_features
from .features.inputs import Inputs, MacroInput
from .features.series import own_series
from .features.supplied import with_supplied
from .joined.accounts import with_published_accounts
from .joined.macro import MacroTable, join_macro
from .outcomes.states import UNRATED
from .periods.calendar import (
    period_end,
    period_label,
    period_number,
    period_starts,
    span_label,
    to_dates,
)
from .records.ending import Records

NOT_YET_KNOWN = "outcome not yet known"


def known_by(day: date | pl.Expr) -> pl.Expr:
    """Mark the rows that a fit as of this day may use. This is the rule against look-ahead.

    A row is observed at the end of its period and its outcome is known one horizon later.
    Split, validation folds, backtest and recalibration all decide by this one function.
    """
    return pl.col(KNOWN) <= day


@dataclass(frozen=True, eq=False)
class Sample:
    """A file's rows with their keys, features and any outcomes, and how they were made."""

    rows: pl.DataFrame
    """Every row, with the columns of `columns.py` and one column for each feature."""
    inputs: Inputs
    macro: tuple[MacroTable, ...] = ()
    counts: Counts = field(default_factory=dict)
    candidates: tuple[str, ...] = ()
    """The features that may be predictors."""
    horizon: int = 12
    """The outcome's horizon in months."""
    notes: tuple[Exhibit, ...] = ()
    """What the report should say of how the rows were made."""
    records: Records | None = None
    """Where the records of defaults end; None without dates or outcomes."""
    obligors: "Sample | None" = None
    """The keys and outcomes of the obligor rows that were aggregated to these rates, if any."""

    @property
    def has_time(self) -> bool:
        return TIME in self.rows.columns

    @property
    def eligible(self) -> pl.DataFrame:
        """Return the rows that may be fitted or evaluated."""
        return where(self.rows, pl.col(EXCLUDED).is_null())

    def label(self, period: int) -> str:
        return period_label(period, self.inputs.frequency)

    def span(self, periods: pl.Series | Integers) -> str:
        return span_label(periods, self.inputs.frequency)

    def as_of(self, day: date) -> Self:
        """Return the sample as it could be seen on a day: no later row, outcome or publication."""
        rows = where(self.rows, pl.col(TIME) <= day).with_columns(
            pl.when(known_by(day)).then(pl.col(Y)),
            pl.coalesce(EXCLUDED, pl.when(~known_by(day)).then(pl.lit(NOT_YET_KNOWN))),
        )
        if DEFAULTS_ON in rows.columns:
            rows = rows.with_columns(pl.when(pl.col(DEFAULTS_ON) <= day).then(DEFAULTS_ON))
        records = self.records and self.records.as_of(day)
        if records and records != self.records and records.until < day:
            rows = records.close(rows)
        macro = tuple(table.published_by(day) for table in self.macro)
        return replace(self, rows=rows, macro=macro, records=records)


def ranked(ids: pl.Series) -> pl.Series:
    """Return the ids' dense rank from 0. Sorting only the distinct ones is much faster."""
    # Leading zeros are passed over, so that ids rank alike as text and as numbers.
    distinct = ids.drop_nulls().unique().to_frame("id")
    order = distinct.sort(pl.col("id").str.strip_chars_start("0"), "id").to_series()
    return ids.cast(pl.Enum(order)).to_physical().cast(pl.UInt32)


def index_rows(table: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Add ROW, OBLIGOR and, where the file has their columns, ID, TIME and PERIOD."""
    rows = table.with_row_index(ROW).with_columns(pl.col(ROW).alias(OBLIGOR))
    if inputs.id is not None and inputs.id in table.columns:
        ids = as_text(table[inputs.id])
        rows = rows.with_columns(ids.alias(ID), ranked(ids).alias(OBLIGOR))
    if inputs.time is not None and inputs.time in table.columns:
        rows = rows.with_columns(to_dates(table[inputs.time], inputs.frequency)[0].alias(TIME))
        rows = rows.with_columns(period_number(pl.col(TIME), inputs.frequency).alias(PERIOD))
        if inputs.days_past_due or inputs.series:
            # A period's worst arrears, or its default rate, is known only at its end.
            rows = rows.with_columns(period_end(pl.col(PERIOD), inputs.frequency).alias(TIME))
        if inputs.series:
            rows = rows.with_columns(*ONE_PORTFOLIO)
    return rows


def _with_joined(
    rows: pl.DataFrame, entry: MacroInput, inputs: Inputs, tables: Sequence[MacroTable]
) -> pl.DataFrame:
    """Add another file's columns. One that the rows hold themselves stands in for the file's."""
    own = next((table for table in tables if entry.comes_from(table)), None)
    # Another file may have gained a column of the same name since the fit.
    for table in sorted(tables, key=lambda table: table is not own):
        if absent := [n for n in entry.columns if n in table.columns and n not in rows.columns]:
            if table.source.time and TIME not in rows.columns:
                require(rows, inputs.time or "", "The macro join")
            require(rows, table.source.by or ROW, f"The join of {table.source.path}")
            rows = join_macro(rows, table, absent)
    for name in entry.columns:
        if name in rows.columns:
            rows = rows.with_columns(inputs.typed(rows[name]))
        elif own:
            raise AcrossFilesError(
                f"{entry.source.path}: there is no series or column '{name}', which the model "
                f"reads. {suggest(name, own.columns)}"
            )
    return rows


def add_inputs(
    rows: pl.DataFrame, inputs: Inputs, macro: Sequence[MacroTable]
) -> tuple[pl.DataFrame, Counts]:
    """Type the columns, join macro series and compute features: one path to fit and to score."""
    read = (require(rows, name, "The model's inputs") for name in inputs.columns)
    rows = rows.with_columns(map(inputs.typed, read))
    reduced: Counts = {}
    if inputs.annual or inputs.days_past_due:
        for name in (inputs.id, inputs.time):
            require(rows, name or "", "The model follows obligors over time")
    if inputs.annual:
        rows = with_published_accounts(rows, inputs.annual)
    if inputs.days_past_due:
        rows, reduced = with_worst_rows(rows, inputs)
    for entry in inputs.macro:
        rows = _with_joined(rows, entry, inputs, macro)
    rows, counts = add_features(rows, inputs.features, macro, inputs.frequency)
    return rows, reduced | counts


def features_only(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    kept = [name for name in rows.columns if name.startswith(PREFIX) or name in inputs.features]
    return rows[kept]


def sample_to_score(
    table: pl.DataFrame, inputs: Inputs, macro: Sequence[MacroTable] = ()
) -> Sample:
    """Build a sample of features without outcomes, in the order of the file."""
    inputs = with_supplied(inputs, table.columns)
    rows = index_rows(table, inputs)
    if inputs.states.columns:
        rows = rows.with_columns(inputs.states.unrated(table).alias(UNRATED))
    if (dates := inputs.default_dates) and dates.held_by(table):
        defaulted = dates.in_default(rows, inputs.frequency, inputs.missing)
        rows = rows.with_columns(defaulted.alias(UNRATED))
    if inputs.series:
        macro = (*own_series(rows, inputs), *macro)
    rows, counts = add_inputs(rows, inputs, macro)
    return Sample(features_only(rows, inputs), inputs, tuple(macro), counts)


def starts_of(rows: pl.DataFrame, sample: Sample) -> list[date]:
    """Return the date at which charts place each row."""
    return period_starts(rows[PERIOD], sample.inputs.frequency).to_list()
