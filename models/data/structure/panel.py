"""Find the columns that name the obligor and the period, whatever they are called."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl
import polars.selectors as cs

from ...stored import Floats, Integers

_MOST_ROWS, _MOST_PAIRS, _MOST_COLUMNS = 30_000, 3_000, 200
"""No more than these are looked at, as more would only cost time."""
_FEWEST_OBLIGORS = 20
"""A column with fewer values is more likely a sector or a region."""
_LARGEST_OBLIGOR = 0.1
"""A value on more than this share of the rows is a code, such as zero, and names no obligor."""
_FEWEST_REPEATS = 0.1
"""In a panel, at least this share of the rows repeat an obligor."""
_FEWEST_PAIRS, _APART = 20, 0.1
"""A period tells an obligor's rows apart: of so many ties expected, at most this share occur."""
_FEWEST_ALIKE, _ALIKE = 60, 0.6
"""Over so many obligors, an obligor's own figures differ by this share of what strangers' do."""
_MANY_VALUES = 50
"""A column with fewer values is a category, in which rows agree too easily to show anything."""
_FEWEST_RICH = 4
"""Rows that agree in so many such columns are copies, which neither make a panel nor hide one."""


@dataclass(frozen=True)
class PanelKeys:
    id: str
    times: tuple[str, ...]
    """The columns that tell an obligor's rows apart, such as the year or the firm's age."""


def is_whole(values: pl.Series) -> bool:
    """Return whether a column holds whole numbers, however they are stored."""
    return values.dtype.is_integer() or (values.dtype.is_float() and (values % 1 == 0).all())


def _pairs(codes: Integers) -> tuple[Integers, Integers]:
    """Return pairs of rows with one value, and threes whose last row has the next value."""
    order = np.argsort(codes, kind="stable")[np.count_nonzero(codes == 0) :]
    same = np.diff(codes[order]) == 0
    twos, threes = np.flatnonzero(same), np.flatnonzero(same[:-1] & ~same[1:])
    twos, threes = (at[:: len(at) // _MOST_PAIRS + 1] for at in (twos, threes))
    return order[twos + np.arange(2)[:, None]], order[threes + np.arange(3)[:, None]]


def _distance(codes: Integers, pairs: Integers) -> Floats:
    """Return each column's mean distance in ranks within pairs of rows."""
    return np.abs(codes[pairs[0]] - codes[pairs[1]]).mean(axis=0)


def find_panel(
    table: pl.DataFrame, ignored: Collection[str] = (), obligor: str | None = None
) -> PanelKeys | None:
    """Return the column whose values each stand for an obligor with several rows, if any does.

    Rows of one obligor almost never agree in the period, although chance would have them do so.
    Where no column holds the period, they show by being far more alike than other rows are.
    """
    table = table.drop(ignored, strict=False)
    height = table.height
    if not table.width or height < _FEWEST_OBLIGORS:
        return None
    rows = table[np.random.default_rng(0).choice(height, min(height, _MOST_ROWS), replace=False)]
    rows = rows.cast({cs.datetime(): pl.Date, cs.categorical() | cs.enum(): pl.String})
    is_key = {v.name: v.dtype in (pl.String, pl.Date) or is_whole(v) for v in rows}
    usable = [v.name for v in rows if v.count() and (is_key[v.name] or v.dtype.is_float())]
    names = sorted(usable, key=lambda name: (name != obligor, not is_key[name]))[:_MOST_COLUMNS]
    if not names:
        return None
    if sum(rows[name].n_unique() >= _MANY_VALUES for name in names) >= _FEWEST_RICH:
        rows = rows.unique(names, maintain_order=True)
    codes = rows.select(pl.nth([rows.columns.index(n) for n in names]).rank("dense").fill_null(0))
    codes = codes.cast(pl.Int32).to_numpy(order="c")
    counts = [np.bincount(column)[1:] for column in codes.T]
    distinct = np.array([len(count) for count in counts])
    ties = np.array([count @ (count - 1) for count in counts]) / rows.height**2
    keys, found = np.array([is_key[name] for name in names]), []
    for place, (name, count) in enumerate(zip(names, counts, strict=True)):
        repeats = (count.sum() - len(count)) / rows.height
        if not keys[place] or rows[name].dtype == pl.Date or obligor not in (None, name):
            continue
        if len(count) < _FEWEST_OBLIGORS or count.max() > _LARGEST_OBLIGOR * rows.height:
            continue
        if repeats < _FEWEST_REPEATS * rows.height / height:
            continue
        own, threes = _pairs(codes[:, place])
        agreed = ((codes[own[0]] == codes[own[1]]) & (codes[own[0]] > 0)).sum(axis=0)
        expected = ties * own.shape[1]
        filled = 2 * (codes[own[0]] > 0).sum(axis=0) > own.shape[1]
        apart = keys & filled & (expected >= _FEWEST_PAIRS) & (agreed <= _APART * expected)
        rich = (distinct >= _MANY_VALUES) & (np.arange(len(names)) != place)
        # Neighbouring amounts are as alike as equal ones, while neighbouring ids are strangers.
        is_alike = False
        if threes.shape[1] >= _FEWEST_ALIKE:
            alike = _distance(codes, threes[:2]) < _ALIKE * _distance(codes, threes[1:])
            is_alike = 2 * alike[rich].sum() > max(rich.sum(), 2)
        if apart.any() or is_alike:
            times = tuple(names[n] for n in np.argsort(distinct, kind="stable") if apart[n])
            # The relation is symmetric, and a fixed amount of each obligor shares it with the id.
            rank = (bool(times), bool(is_alike), len(count), rows[name].dtype == pl.String, -place)
            found.append((rank, PanelKeys(name, times)))
    return max(found, key=lambda pair: pair[0])[1] if found else None
