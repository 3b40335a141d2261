"""Leave out the lines of a table that add up other lines, whatever they are called.

A report's subtotals cut its rows into groups from the top down, or from the bottom up. So each
line has only one run of rows that it could add up, and chance has little room.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
import polars as pl

from ...conf.source import how_to_set
from ...models.stored import Floats, Integers
from ...models.values.numbers import parse_numbers
from .raw import HEAD_ROWS, Raw

_FIGURE = r"^\W*\d[\d\W]*([eE][+-]?\d+)?$"
_MOST_COLUMNS = 40
"""So many columns show a subtotal as well as a thousand would."""
_SUM_DIGITS, _MEAN_DIGITS = 3, 5
"""The digits to which a rounded sum must agree, and a mean, which chance meets more easily."""
_FULL_DIGITS = 7
"""Agreement to so many digits is exact, as far as a spreadsheet's arithmetic goes."""
_ENOUGH_DIGITS = {2: 2, 1: 6, 0: np.inf}
"""The evidence that all the lines together need, by how many other signs they show: that each has
a blank where its rows have a value, and that they leave no row outside a group."""
_WINDOWS = (64, 2048, 65_536, 2**21)
"""The numbers of rows in which the next total is looked for, one after another."""
_MOST_LEVELS = 3
_ROWS_NAMED = 8


def _numbers(text: pl.Series) -> Floats:
    """Return a column's numbers under the decimal mark that reads more of them."""
    numbers = parse_numbers(text, "point")
    if numbers.count() < text.count():
        numbers = max(numbers, parse_numbers(text, "comma"), key=pl.Series.count)
    return numbers.to_numpy()


@dataclass(frozen=True, eq=False)
class _Lines:
    values: Floats
    """The cells of the columns of numbers, with 0 for anything else."""
    digits: Floats
    """The significant digits of each of those."""
    blank: np.ndarray
    """Whether each cell of any column is empty."""

    @classmethod
    def of(cls, cells: pl.DataFrame) -> Self:
        simple = (v for v in cells if v.dtype == pl.String or v.dtype.is_numeric())
        text = pl.DataFrame(
            v.cast(pl.String).str.strip_chars() for v in islice(simple, _MOST_COLUMNS)
        )
        numeric = text.head(HEAD_ROWS).select(pl.all().str.contains(_FIGURE).mean() > 0.5)
        figures = pl.DataFrame(text[values.name] for values in numeric if values.any())
        columns = [_numbers(values) for values in figures]
        digits = pl.all().str.replace_all(r"[eE].*|\D", "").str.strip_chars("0").str.len_bytes()
        return cls(
            np.nan_to_num(np.array(columns).T, posinf=0, neginf=0),
            figures.select(digits.fill_null(0)).to_numpy().astype(float),
            text.select(pl.all().fill_null("") == "").to_numpy(),
        )

    def evidence(self, rows: Integers) -> tuple[Floats, np.ndarray]:
        """Return, for each row, the digits that speak for it as the total of those before it.

        The second array says whether it has a blank in a column that they all fill.
        """
        own, count = self.values[rows], np.maximum(np.arange(len(rows)), 1)[:, None]

        def before(values: np.ndarray) -> Floats:
            return np.cumsum(values, axis=0) - values

        def agreement(expected: Floats, least: int) -> Floats:
            digits = np.nan_to_num(-np.log10(np.abs(expected / own - 1) + 10.0**-_FULL_DIGITS))
            return np.where(digits >= least, np.minimum(digits, self.digits[rows]), 0)

        gap = (self.blank[rows] & (before(self.blank[rows]) == 0)).any(axis=1)
        with np.errstate(all="ignore"):
            sums, means = agreement(before(own), _SUM_DIGITS), before(own) / count
            # A constant is its own mean, and 1, 2, 3 is a grid of values and no sum.
            varies = (own != np.roll(own, 1, axis=0)) & gap[:, None]
            even = np.isclose(own + np.roll(own, 2, axis=0), 2 * np.roll(own, 1, axis=0), atol=0)
            sums *= (before(own != 0) > 1) & (gap[:, None] | ~even)
            agreed = np.maximum(sums, agreement(means, _MEAN_DIGITS) * varies)
        # Totals recompute their ratios, so only a third of the numbers need to add up.
        enough = 3 * (agreed > 0).sum(axis=1) >= (own != 0).sum(axis=1)
        # One digit of each cell, and the choice among the rows, are put down to chance.
        beyond_chance = np.maximum(agreed - 1, 0).sum(axis=1) - np.log10(count[:, 0])
        return beyond_chance * enough, gap

    def _next_total(self, rows: Integers) -> tuple[int, float, bool] | None:
        """Return the place of the first total among these rows, its evidence and its gap."""
        for size in _WINDOWS:
            digits, gap = self.evidence(rows[:size])
            found = digits >= 1
            if len(rows) > 1 and gap[1]:  # The subtotal of a group of one repeats its row.
                first, second = self.values[rows[:2]]
                found[1] = second.any() and ((second == first) | (second == 0)).all()
            if found.any():
                place = int(found.argmax())
                return place, digits[place], gap[place]
            if size >= len(rows):
                break
        return None

    def _outer_level(
        self, groups: list[Integers], sums: list[Floats], row: int, inner: int
    ) -> int | None:
        """Return the first of the groups that the row after their last subtotal adds up, if any."""
        reach, own = np.cumsum(sums[::-1], axis=0)[::-1], self.values[row]
        likely = (np.isclose(reach, own, rtol=10.0**-_SUM_DIGITS, atol=0) & (own != 0)).any(axis=1)
        # A line of means adds nothing up, but is blank where the one before it is.
        likely |= self.blank[inner].any() and (self.blank[row] >= self.blank[inner]).all()
        runs = ((n, np.concatenate([*groups[n:], [row]])) for n in np.flatnonzero(likely))
        return next((int(n) for n, run in runs if self.evidence(run)[0][-1] >= 1), None)

    def totals(self, order: Integers, whole: bool) -> list[int]:
        """Return the totals that follow their rows in this order of some or all of the rows."""
        found, groups, sums, evidence, gaps = [], [], [], 0.0, True
        while total := self._next_total(order):
            place, digits, gap = total
            evidence, gaps = evidence + digits, gaps and gap
            groups.append(order[:place])
            sums.append(self.values[order[:place]].sum(axis=0))
            found.append(int(order[place]))
            order = order[place + 1 :]
            while len(order):
                if (n := self._outer_level(groups, sums, order[0], found[-1])) is None:
                    break
                groups[n:], sums[n:] = [np.concatenate(groups[n:])], [np.sum(sums[n:], axis=0)]
                found.append(int(order[0]))
                order = order[1:]
        closed = not (whole and len(order))
        return found if evidence >= _ENOUGH_DIGITS[int(gaps) + closed] else []

    def group_end(self, row: int) -> int:
        """Return the row up to which those below this one come nearest to adding up to it."""
        column = self.values[row:, np.abs(self.values[row]).argmax()]
        return row + 1 + int(np.abs(np.cumsum(column[1:]) - column[0]).argmin())


def _totals(cells: pl.DataFrame, whole: bool) -> list[int]:
    """Return the positions of the totals, whether they stand below their rows or above."""
    if cells.height < 3 or not (lines := _Lines.of(cells)).values.size:
        return []
    down = np.arange(cells.height)
    # A table's head may end within a group, so there the first group's end is looked for.
    tops = range(0 if whole else min(_MOST_LEVELS, cells.height - 1))
    orders = [down, down[::-1], *(down[lines.group_end(top) :: -1] for top in tops)]
    return max((lines.totals(order, whole) for order in orders), key=len)


def without_subtotals(raw: Raw) -> Raw:
    """Return the table without its subtotals. Except in a workbook, its head must show one."""
    if not (raw.is_sheet or _totals(raw.head, whole=False)):
        return raw
    table = raw.table()
    if totals := sorted(_totals(table.cells, whole=True)):
        numbers = ", ".join(map(str, table.rows.gather(totals[:_ROWS_NAMED])))
        raw.say(
            f"Rows that add up other rows are left out: {len(totals):,} (row {numbers}"
            f"{', ...' if len(totals) > _ROWS_NAMED else ''}). If they are no totals, "
            f"{how_to_set('keep_subtotals', 'true')}."
        )
        kept = ~pl.int_range(table.cells.height, eager=True).is_in(totals)
        table = table.filter(kept)
    return raw.holding(table)
