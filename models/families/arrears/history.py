"""Each obligor's rows in order of time, one for each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from ...data.arrears import DAYS
from ...data.columns import OBLIGOR, PERIOD, ROW, numbers
from ...data.periods.calendar import MONTHS
from ...data.sample import Sample
from ...stored import Floats, Integers

_PERIODS = 1 << 16
_UNPLACED = 1 << 32


def _keys(rows: pl.DataFrame, step: int) -> Integers:
    """Return keys that sort by chain, then period. A row without id or time is its own chain."""
    period = pl.col(PERIOD).cast(pl.Int64)
    obligor = pl.when(period.is_not_null()).then(pl.col(OBLIGOR).cast(pl.Int64))
    obligor = obligor.fill_null(pl.col(ROW).cast(pl.Int64) + _UNPLACED)
    period = period.fill_null(0)
    key = (obligor * step + period % step) * _PERIODS + period // step
    return rows.select(key).to_series().to_numpy()


@dataclass(frozen=True, eq=False)
class History:
    """Chains of rows, each row one horizon (or a gap) after the one before.

    With a horizon of one period a chain is an obligor. With a year on quarterly data an obligor
    has four, one for each quarter, so that the outcomes within a chain never overlap.
    """

    rows: pl.DataFrame
    keys: Integers
    step: int
    """The horizon, in periods."""
    months: int
    """The length of a period."""

    @classmethod
    def of(
        cls, sample: Sample, horizon: int, rows: pl.DataFrame, features: Sequence[str] = ()
    ) -> Self:
        """Return the chains that hold these rows of the sample."""
        months = MONTHS[sample.inputs.frequency]
        step = horizon // months
        keys = _keys(sample.rows, step)
        wanted = np.flatnonzero(np.isin(keys // _PERIODS, _keys(rows, step) // _PERIODS))
        keys, first = np.unique(keys[wanted], return_index=True)
        return cls(sample.rows[[PERIOD, DAYS, *features]][wanted[first]], keys, step, months)

    def places(self, rows: pl.DataFrame) -> Integers:
        return np.searchsorted(self.keys, _keys(rows, self.step))

    @cached_property
    def first(self) -> Integers:
        """Return the place at which each row's chain starts."""
        starts = np.diff(self.keys // _PERIODS, prepend=-1) > 0
        return np.maximum.accumulate(np.arange(len(starts)) * starts)

    @cached_property
    def end_month(self) -> Integers:
        """Return the number of months from year 0 to the end of each row's period."""
        return (self.rows[PERIOD].fill_null(0).to_numpy().astype(np.int64) + 1) * self.months

    def quarter_ahead(self, horizons: int = 1) -> Integers:
        """Return the quarter, from 1 to 4, in which each row's outcome falls."""
        return (self.end_month + horizons * self.step * self.months - 1) % 12 // 3 + 1

    @cached_property
    def recorded(self) -> Floats:
        """Return each row's days past due, or NaN where they are missing."""
        return numbers(self.rows, DAYS)

    @cached_property
    def days(self) -> Floats:
        """Return the days past due. A missing figure is the chain's last known one, or 0."""
        place = np.arange(len(self.keys))
        known = np.maximum.accumulate(np.where(np.isnan(self.recorded), self.first, place))
        return np.nan_to_num(self.recorded[known])

    def days_ahead(self, horizons: int = 1) -> Floats:
        """Return days past due some horizons later, NaN where there is no such record."""
        later = np.minimum(np.searchsorted(self.keys, self.keys + horizons), len(self.keys) - 1)
        return np.where(self.keys[later] == self.keys + horizons, self.recorded[later], np.nan)
