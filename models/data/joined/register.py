"""A register of defaults: a row for each spell in default, of which an obligor may have several."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from ....conf.study import Study
from ...values.types import require
from ..columns import ROW, TIME
from ..outcomes.placeholders import without_placeholders
from ..periods.calendar import to_dates
from .macro import MacroTable, keys_as_in

_START, _CURE, _END = "__start", "__cure", "__end"


@dataclass(frozen=True, eq=False)
class Register(MacroTable):
    study: Study
    """It names the columns of the dates, and that of the portfolio's periods."""

    def joined_to(self, table: pl.DataFrame) -> pl.DataFrame:
        """Give each row the dates of the spell that it lies in, or else of the next, or the last.

        That is all that decides whether a row is in default, and when it next defaults.
        """
        by, outcome, data = self.source.by or "", self.study.outcome, self.study.data
        frequency = data.frequency or "year"
        times = to_dates(require(table, data.time or "", "data.time"), frequency)[0]
        names = {_START: outcome.default_date, _CURE: outcome.cure_date}
        nothing = pl.repeat(None, self.frame.height, dtype=pl.Date, eager=True)
        stored = {key: self.frame.get_column(n or "", default=nothing) for key, n in names.items()}
        dates = {
            k: without_placeholders(to_dates(v, frequency)[0], times) for k, v in stored.items()
        }
        # A spell without a cure of its own lasts until that of a later one.
        cure = pl.col(_CURE).backward_fill().over(by)
        ends = pl.when(pl.col(_CURE) >= pl.col(_START)).then(_CURE).otherwise(date.max)
        spells = self.frame.select(by, **dates).drop_nulls(_START).sort(by, _START, _CURE)
        spells = spells.with_columns(cure).with_columns(ends.alias(_END))
        is_last = pl.int_range(pl.len()).over(by) == pl.len().over(by) - 1
        spells = spells.with_columns(pl.when(is_last).then(date.max).otherwise(_END).alias(_END))
        rows = pl.DataFrame([keys_as_in(table[by], self), times.alias(TIME)]).with_row_index(ROW)
        open_spells = rows.join(spells, on=by).filter(pl.col(TIME) < pl.col(_END))
        first = open_spells.sort(_START, _END, descending=[False, True]).unique(ROW, keep="first")
        found = rows.join(first, on=ROW, how="left", maintain_order="left")
        return table.with_columns(found[k].alias(n) for k, n in names.items() if n in self.columns)
