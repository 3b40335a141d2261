"""Which rows are in default, by the dates on which their obligors defaulted and were cured."""

from collections.abc import Collection
from datetime import date

import polars as pl

from ....conf.data import Frequency
from ...stored import Stored
from ...values.spellings import MISSING, without_missing
from ...values.storage import as_text
from ..columns import OBLIGOR, ROW, TIME
from ..periods.calendar import to_dates
from .labelling import in_default_by_dates
from .placeholders import without_placeholders

_RECENT = date(2020, 12, 31)
"""Any day of our times, against which to tell placeholders in a file without periods."""


class DefaultDates(Stored):
    """The columns of `outcome.default_date` and `cure_date`. A file to score may lack them."""

    default_date: str
    cure_date: str | None = None

    @property
    def columns(self) -> list[str]:
        return [self.default_date, *filter(None, [self.cure_date])]

    def held_by(self, table: pl.DataFrame) -> list[str]:
        """Return those of the columns that a table has and fills."""
        return [name for name in self.columns if name in table.columns and table[name].count()]

    def in_default(
        self,
        rows: pl.DataFrame,
        frequency: Frequency,
        missing: Collection[str],
        on: date | None = None,
    ) -> pl.Series:
        """Return whether each indexed row is in default, `on` a day or else at its own date."""
        held, nothing = self.held_by(rows), pl.repeat(None, rows.height, dtype=pl.Date, eager=True)
        times = rows.get_column(TIME, default=nothing)

        def dates(name: str | None) -> pl.Series:
            if name is None or name not in held:
                return nothing
            values = without_missing(as_text(rows[name]), [*MISSING, *missing])
            days = to_dates(values, frequency)[0]
            return without_placeholders(days, times if times.count() else pl.Series([_RECENT]))

        # A row without an id is an obligor of its own.
        obligor = pl.coalesce(pl.col(OBLIGOR).cast(pl.Int64), -1 - pl.col(ROW).cast(pl.Int64))
        day = pl.lit(on) if on else times.fill_null(date.max)
        keys = rows.select(ROW, obligor, day.alias(TIME))
        return in_default_by_dates(keys, dates(self.default_date), dates(self.cure_date))
