"""How the marks of default lie along each obligor's rows."""

from dataclasses import dataclass
from enum import Enum

import polars as pl

from ....conf.data import Frequency
from ..columns import OBLIGOR, TIME, Y
from ..outcomes.states import are_actions
from ..periods.calendar import months_between, to_dates

_FEWEST_CASES = 10
"""Fewer cases than this may all be accidents."""
_FEWEST_THROUGHOUT, _NEARLY_ALL = 3, 0.9
"""A true flag marks no long history from end to end, so a few that agree are enough."""
_MOST = 0.75
"""Some defaulters stop reporting early, which cuts their marks short; most do not."""
_MANY_CLEARED = 1 / 3
"""A true flag is never cleared within its horizon, so this share of such marks is no accident."""
_MOST_OBLIGORS = 10_000
"""So many marked obligors show any pattern, and more would only cost time."""


class Pattern(Enum):
    """A way in which marks lie that a flag of default within the horizon cannot produce."""

    THROUGHOUT = "obligors with a mark of default have it on all their rows"
    LASTING = "marks of default are still there {} months later"
    LAST_ROW = "defaults are marked on one row only, although {} months hold several"
    PASSING = "marks of default last for less than {} months"


@dataclass(frozen=True)
class MarkShape:
    pattern: Pattern
    cases: int
    """How many obligors or marks show the pattern."""
    among: int
    """How many could have shown it."""
    horizon: int
    regular: bool = True
    """Whether the rows are dated at even steps, unlike the loans of a customer."""

    @property
    def key(self) -> str:
        """Return the key of `outcome` that reads such marks rightly."""
        ends = self.pattern in (Pattern.THROUGHOUT, Pattern.LAST_ROW)
        return "final_period_of" if ends else "in_default"

    @property
    def description(self) -> str:
        return f"{self.cases:,} of {self.among:,} {self.pattern.value.format(self.horizon)}."


def marked_rows(
    table: pl.DataFrame,
    obligor: str,
    time: str | None,
    frequency: Frequency | None,
    marks: pl.Series,
) -> pl.DataFrame:
    """Return the rows of a table that have all their keys, as `mark_shape` takes them."""
    rows = pl.DataFrame({OBLIGOR: table[obligor].hash(0), Y: marks.cast(pl.Float64)})
    if time:
        rows = rows.with_columns(to_dates(table[time], frequency)[0].alias(TIME))
    return rows.filter(table[obligor].is_not_null()).drop_nulls()


def mark_shape(rows: pl.DataFrame, horizon: int) -> MarkShape | None:
    """Return the pattern of the marks in Y, or None if they can flag default within `horizon`.

    The rows have OBLIGOR and Y. Without TIME, only marks on all of an obligor's rows can be seen.
    """
    dated = TIME in rows.columns
    rows = rows.select(OBLIGOR, pl.col(Y) == 1, *[TIME] * dated).drop_nulls()
    ids = rows.filter(Y)[OBLIGOR].unique().sort()
    if ids.is_empty():
        return None
    marked = rows.filter(
        pl.col(OBLIGOR).is_in(ids.gather_every(len(ids) // _MOST_OBLIGORS + 1).implode())
    )
    if not dated:
        return _throughout(marked, pl.len() > 2, horizon, regular=False)
    marked = marked.group_by(OBLIGOR, TIME).agg(pl.col(Y).any()).sort(OBLIGOR, TIME)
    regular = not are_actions(marked[OBLIGOR], marked[TIME])
    span = months_between(pl.min(TIME), pl.max(TIME)).round()
    if shape := _throughout(marked, span >= horizon, horizon, regular=regular):
        return shape
    steps = months_between(pl.col(TIME).shift(), pl.col(TIME)).round().over(OBLIGOR)
    step = marked.select(steps.median()).item()
    if not regular or not step:
        return None
    ahead, mark = max(round(horizon / step), 1), pl.col(Y)
    later = marked.select(mark.shift(-ahead).over(OBLIGOR).filter(mark).drop_nulls()).to_series()
    usual = rows.select(mark.mean()).item()
    if len(later) >= _FEWEST_CASES and later.sum() > (1 + usual) / 2 * len(later):
        if marked[Y].all():  # A state sets in at some time, however few the long histories are.
            count = marked[OBLIGOR].n_unique()
            return MarkShape(Pattern.THROUGHOUT, count, count, horizon)
        return MarkShape(Pattern.LASTING, int(later.sum()), len(later), horizon)
    if ahead == 1:
        return None
    # A true flag that appears stays for `ahead` rows, unless the file ends first.
    appears = mark & ~mark.shift().over(OBLIGOR) & (steps <= step)
    in_time = months_between(pl.col(TIME), pl.lit(rows[TIME].max())).round() >= step
    cleared = pl.any_horizontal(~mark.shift(-n).over(OBLIGOR) for n in range(1, ahead))
    starts = marked.select(
        last=mark.shift(-1).over(OBLIGOR).is_null(), cleared=cleared, kept=appears & in_time
    ).filter("kept")
    last, gone = int(starts["last"].sum()), int(starts["cleared"].sum())
    if starts.height >= _FEWEST_CASES // 2 and last >= _NEARLY_ALL * starts.height:
        return MarkShape(Pattern.LAST_ROW, last, starts.height, horizon)
    if starts.height >= _FEWEST_CASES and last + gone >= _MOST * starts.height:
        pattern = Pattern.PASSING if gone > (1 - _NEARLY_ALL) * starts.height else Pattern.LAST_ROW
        return MarkShape(pattern, last + gone, starts.height, horizon)
    if gone >= max(_FEWEST_CASES, _MANY_CLEARED * starts.height):
        return MarkShape(Pattern.PASSING, gone, starts.height, horizon)
    # A state that ends with the obligor's rows after a fixed time is neither last nor cleared.
    room = months_between(pl.col(TIME), pl.lit(rows[TIME].max())).round() >= horizon
    whole = marked.select(mark.shift(1 - ahead).over(OBLIGOR).filter(appears & room)).to_series()
    if (short := len(whole) - int(whole.sum())) >= max(_FEWEST_CASES, _NEARLY_ALL * len(whole)):
        return MarkShape(Pattern.PASSING, short, len(whole), horizon)
    return None


def _throughout(
    marked: pl.DataFrame, is_long: pl.Expr, horizon: int, *, regular: bool
) -> MarkShape | None:
    """Return the shape if nearly every marked obligor with a long history is marked throughout."""
    histories = marked.group_by(OBLIGOR).agg(pl.col(Y).all(), long=is_long).filter("long")
    cases = int(histories[Y].sum())
    if cases < max(_FEWEST_THROUGHOUT, _NEARLY_ALL * histories.height):
        return None
    return MarkShape(Pattern.THROUGHOUT, cases, histories.height, horizon, regular)
