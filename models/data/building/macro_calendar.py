"""Macro features on the default rate's calendar: filled, transformed and lagged.

Every row is a forecast origin. Its inputs use only what was published by its own date, so they
are the same in training, in a fold, in a backtest and in scoring.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.macro_models import Fill, Term, Transform
from ...stored import Floats, Integers
from ..columns import KNOWN, ONE_PORTFOLIO, PERIOD, ROW, TIME, numbers
from ..features.inputs import Inputs
from ..joined.macro import MacroTable, join_macro
from ..periods.calendar import MONTHS, period_end, period_number
from ..sample import Sample, add_inputs

CHANGE_MONTHS = 3


def _at(values: Floats, positions: Integers) -> Floats:
    inside = (positions >= 0) & (positions < len(values))
    return np.where(inside, values[np.clip(positions, 0, len(values) - 1)], np.nan)


def _bridged(table: MacroTable) -> MacroTable:
    """Fill a single blank with the value before it, as a user of the series would have had to."""
    return replace(table, frame=table.frame.with_columns(pl.col(table.columns).forward_fill(1)))


@dataclass(frozen=True, eq=False)
class Calendar:
    """Features for an unbroken run of periods, each holding its latest published value."""

    first: int
    step: int
    """Months in a period."""
    filled: dict[str, Floats]
    releases: dict[str, Integers]
    """For features of longer periods, the positions at which a new value comes out."""

    @classmethod
    def of(cls, inputs: Inputs, macro: Sequence[MacroTable], features: Sequence[str]) -> Self:
        inputs, step = inputs.narrowed(features), MONTHS[inputs.frequency]
        read = set(inputs.types)
        tables = [_bridged(table) for table in macro if read & set(table.columns)]
        published = {
            table: table.frame.select(period_number(pl.col(KNOWN), inputs.frequency))
            .to_series()
            .to_numpy()
            for table in tables
        }
        dated = np.concatenate([*published.values(), np.zeros(0, int)])
        first, last = (int(dated.min()), int(dated.max()) + 12) if len(dated) else (0, 0)
        rows = pl.DataFrame({PERIOD: np.arange(first, last + 1)}).with_row_index(ROW)
        ends = period_end(pl.col(PERIOD), inputs.frequency)
        rows = rows.with_columns(ends.alias(TIME), *ONE_PORTFOLIO)
        for table in tables:
            if own := [name for name in table.columns if name in inputs.columns]:
                rows = join_macro(rows, table, own)
        rows, _ = add_inputs(rows, inputs, tables)
        filled, releases = {}, {}
        for name in features:
            if rows[name].dtype == pl.String:
                raise InputError(f"features.{name} is text. A default-rate model needs numbers.")
            values = numbers(rows, name)
            filled[name] = np.where(np.isfinite(values), values, np.nan)
            columns = set(inputs.narrowed([name]).types)
            sources = [table for table in tables if columns & set(table.columns)]
            timings = {(table.frequency, table.source.lag_months) for table in sources}
            if len(timings) == 1 and MONTHS[sources[0].frequency] > step:
                releases[name] = np.unique(published[sources[0]]) - first
        return cls(first, step, filled, releases)

    def _series(self, feature: str, transform: Transform, fill: Fill) -> tuple[Floats, Integers]:
        """Return the filled, transformed series, and the last position that each may read."""
        values = self.filled[feature]
        latest = position = np.arange(len(values))
        releases = self.releases.get(feature)
        if fill == "linear" and releases is not None and len(releases):
            # A period between two releases is readable once the second is out. Until then a row
            # reads the period of the first.
            latest = releases[np.maximum(np.searchsorted(releases, position, "right") - 1, 0)]
            line = np.interp(position, releases, values[releases])
            values = np.where(np.isnan(line) | np.isnan(values), values, line)
        if transform == "none":
            return values, latest
        earlier = _at(values, position - max(CHANGE_MONTHS // self.step, 1))
        if transform == "difference":
            return values - earlier, latest
        return 100 * (values - earlier) / np.where(earlier > 0, earlier, np.nan), latest

    def column(self, term: Term, periods: Integers, fill: Fill) -> Floats:
        """Return a term's value as of each period, or NaN where the series does not reach."""
        lag, rest = divmod(term.lag_months, self.step)
        if rest:
            raise InputError(
                f"terms: '{term.label}' is not a whole number of periods back. The default rate "
                f"has one row every {self.step} months."
            )
        values, latest = self._series(term.feature, term.transform, fill)
        position = periods - self.first
        source = np.minimum(position - lag, latest[np.clip(position, 0, len(latest) - 1)])
        covered = np.isfinite(_at(self.filled[term.feature], position - lag))
        return np.where(covered, _at(values, source), np.nan)

    def matrix(self, terms: Sequence[Term], periods: Integers, fill: Fill) -> Floats:
        return np.column_stack([self.column(term, periods, fill) for term in terms])

    def complete(
        self, terms: Sequence[Term], rows: pl.DataFrame, fill: Fill, sample: Sample
    ) -> Floats:
        """Return the terms' values for some rows, and refuse a row that lacks one."""
        x = self.matrix(terms, periods_of(rows), fill)
        if len(holes := np.argwhere(np.isnan(x))):
            row, column = holes[0].tolist()
            period = rows[PERIOD][row]
            when = "a row without a date" if period is None else sample.label(period)
            raise InputError(
                f"'{terms[column].label}' has no value for {when}. The series must cover that "
                "period and the earlier ones that its lag and change read, and be positive for "
                "growth."
            )
        return x

    def observed(self, feature: str, transform: Transform, periods: Integers) -> Floats:
        """Return the values that came out in these periods, at the series' own frequency."""
        positions = periods - self.first
        if feature in self.releases:
            positions = np.intersect1d(positions, self.releases[feature])
        values = _at(self._series(feature, transform, "linear")[0], positions)
        return values[np.isfinite(values)]


def periods_of(rows: pl.DataFrame) -> Integers:
    """Return the rows' periods. A row without a date gets one that no series covers."""
    return rows[PERIOD].fill_null(-1).to_numpy()


_calendars: WeakKeyDictionary[Sample, dict[tuple[str, ...], Calendar]] = WeakKeyDictionary()


def calendar_of(sample: Sample, features: Sequence[str]) -> Calendar:
    made, key = _calendars.setdefault(sample, {}), tuple(dict.fromkeys(features))
    if key not in made:
        made[key] = Calendar.of(sample.inputs, sample.macro, key)
    return made[key]
