"""Breaks of unit or scale between the periods of one sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import special

from ...conf.features import Change
from ...conf.study import Study
from ..data.columns import EXCLUDED, ID, OBLIGOR, PERIOD, TIME, Y, numbers
from ..data.features.inputs import Inputs
from ..data.periods.calendar import period_label
from ..data.philosophy import macro_features
from ..data.rated import RATED, SALES
from ..data.sample import Sample
from ..statistics.stability import Distribution
from ..stored import Floats, Integers
from .findings import DataFinding
from .scales import (
    Break,
    break_findings,
    logarithm_base,
    missing_break,
    new_categories,
    scale_break,
    series_factor,
    unit_break,
)

_MOST_ROWS = 30_000
"""So many rows show any break that matters, and keep the check quick on a large file."""
_SIDE_ROWS, _SIDE_PERIODS = 200, 8
"""Each side of a step has at least so many rows, or at most so many values of a series."""
_LEAST_FACTOR = 3
"""Neither inflation nor a crisis triples every obligor's figure within one period."""
_SCREEN_P, _STEPS_EXAMINED = 1e-4, 3
_LIVELY = 0.15
"""A variable moves by its nature if a third of its steps change the bin of this share of rows."""
_PERSISTENT = 0.2
"""A rank correlation from period to period that is clearly of one sign."""
_STEADY = 0.6
"""Ranks that persist so strongly in one period do not start afresh in another."""
_JUMP = 10
"""A change of a series' unit shows at once, as a step by at least this factor."""
_FEWEST_YEARS = 4
_LEAP = 2
"""A zero stands for a missing value if the step to it is so many times any other step."""
_LARGEST_SALES = 20_000
"""In millions of euros. Only a few hundred firms in the world sell more."""
_REMEDY = (
    "Correct the file, list `features` without what is broken, or keep the periods on one side of "
    "the break with population.filters."
)


def thinned(rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Return these columns of some rated rows in time order, following the same obligors."""
    quota = max(_MOST_ROWS // rows[PERIOD].n_unique(), _SIDE_ROWS)
    keys = rows.select(PERIOD, OBLIGOR, RATED.alias("rated")).with_row_index().filter("rated")
    # Multiples of the golden ratio spread evenly, whatever the ids' order means.
    lot = (pl.col(OBLIGOR) * 0.6180339887498949) % 1
    chosen = keys.filter(lot * pl.len().over(PERIOD) < quota).sort(PERIOD, OBLIGOR)
    return rows[[PERIOD, OBLIGOR, *names]][chosen["index"]]


def is_change(inputs: Inputs, name: str) -> bool:
    """Return whether a feature is a change, whose level and sign turn with the cycle."""
    return isinstance(inputs.features.get(name), Change)


def shared_by_all(rows: pl.DataFrame, names: list[str]) -> list[str]:
    """Return the columns that have one value in each period, as a macro series has."""
    same = rows.select(pl.col(name).eq_missing(pl.col(name).shift()) for name in names)
    opens = rows[PERIOD].ne_missing(rows[PERIOD].shift())
    return [name for name in names if (same[name] | opens).all()]


@dataclass(frozen=True, eq=False)
class _Steps:
    """The steps from each period to the next, among rows that are in time order."""

    period: Integers
    """The position of each row's period."""
    starts: Integers
    """The first row of each period, and then the number of rows."""
    sides: Integers
    """For each step, the period that opens its first side, its second, and the one after."""
    pairs: Integers
    """The rows of one obligor in successive periods, as two lines."""

    @classmethod
    def of(cls, rows: pl.DataFrame, *, has_ids: bool) -> Self:
        _, firsts, period = np.unique(rows[PERIOD], return_index=True, return_inverse=True)
        starts, middle = np.append(firsts, rows.height), np.arange(1, len(firsts))
        first = (starts.searchsorted(starts[middle] - _SIDE_ROWS, "right") - 1).clip(0)
        last = starts.searchsorted(starts[middle] + _SIDE_ROWS).clip(max=len(firsts))
        order = np.argsort(obligor := rows[OBLIGOR].to_numpy(), kind="stable")
        follows = (np.diff(obligor[order]) == 0) & (np.diff(period[order]) == 1) & has_ids
        pairs = np.array([order[:-1][follows], order[1:][follows]])
        return cls(period, starts, np.column_stack([first, middle, last]), pairs)

    def rows_of(self, step: int) -> tuple[slice, slice]:
        first, middle, last = self.starts[self.sides[step]].tolist()
        return slice(first, middle), slice(middle, last)

    def persistence(self, ranks: Floats, values: pl.Series | None = None) -> tuple[Floats, Floats]:
        """Return the correlation of obligors' ranks across each step, and its number of pairs.

        With `values`, only the pairs in which they differ count.
        """
        pairs = self.pairs[:, ~np.isnan(ranks[self.pairs]).any(axis=0)]
        if values is not None:
            pairs = pairs[:, (values[pairs[0]] != values[pairs[1]]).to_numpy().astype(bool)]
        (x, y), step = ranks[pairs], self.period[pairs[0]]
        n, sx, sy, sxx, syy, sxy = (
            np.bincount(step, w, len(self.sides)) for w in (None, x, y, x * x, y * y, x * y)
        )
        spread = np.sqrt((n * sxx - sx**2) * (n * syy - sy**2))
        return (n * sxy - sx * sy) / np.where(spread > 0, spread, np.inf), n.astype(float)


def _break_of(
    values: pl.Series, steps: _Steps, *, starts_late: bool, turns: bool, base: float | None
) -> tuple[slice, slice, Break] | None:
    """Return a variable's plainest break, with the usual rows and then the odd ones."""
    whole = Distribution.of(values, np.ones(len(values)))
    bins, size = whole.positions(values), len(whole.counts)
    counts = np.bincount(steps.period * size + bins, minlength=(len(steps.starts) - 1) * size)
    running = np.vstack([np.zeros(size), counts.reshape(-1, size).cumsum(axis=0)])
    then, now = np.diff(running[steps.sides.T], axis=0)
    n, m = then.sum(axis=1, keepdims=True), now.sum(axis=1, keepdims=True)
    gaps = then / n - now / m
    chi_squared = (n * m * gaps**2 / np.maximum(then + now, 1)).sum(axis=1)
    changed = special.chdtrc(size - 1, chi_squared) < _SCREEN_P
    lively = changed & (abs(gaps[:, :-1]).sum(axis=1) / 2 >= _LIVELY)
    lively &= abs(gaps[:, -1]) < _LIVELY
    moves = turns or lively.sum() > max(2, len(lively) / 3)
    is_ranked = (bins < size - 1) & (whole.categories is None)
    correlation, pairs = steps.persistence(np.where(is_ranked, bins.astype(float), np.nan))
    # Five standard errors keep chance out, and the other steps show that ranks usually persist.
    flipped = (correlation <= -_PERSISTENT) & (correlation * np.sqrt(pairs) <= -5)
    if 0 < flipped.sum() <= 2 and np.median(correlation[~flipped].tolist() or 0) >= _PERSISTENT:
        seen = "ranks the same obligors in reverse, as after a change of sign"
        return *steps.rows_of(int(flipped.argmax())), Break("sign", seen, "red")
    for step in np.argsort(-chi_squared)[: min(changed.sum(), _STEPS_EXAMINED)]:
        earlier, later = steps.rows_of(step)
        for usual, odd in [(earlier, later), (later, earlier)][: 1 if starts_late else 2]:
            before = Distribution.of(values[usual], np.ones(usual.stop - usual.start))
            found = scale_break(before, values[odd], _LEAST_FACTOR, moves=moves, base=base)
            if found and not (found.kind == "sign" and correlation[step] >= _PERSISTENT):
                return usual, odd, found
    # Annual figures stand still between quarters, so only the values that change are compared.
    renewed, pairs = steps.persistence(np.where(is_ranked, bins, np.nan), values)
    counted = np.flatnonzero(pairs >= _SIDE_ROWS)
    if len(counted) and renewed[counted].max() >= _STEADY and len(whole.cuts) > 2:
        step = counted[abs(renewed[counted]).argmin()]
        if abs(renewed[step]) < _PERSISTENT / 2:
            seen = "has nothing to do with the same obligors' earlier values, unlike elsewhere"
            return *steps.rows_of(step), Break("shuffled", seen)
    half = len(running) // 2  # A column may also give out or be recoded little by little.
    lost = missing_break(running[half], now[-1])
    if whole.categories is not None and not lost:
        lost = new_categories(values[: steps.starts[half]], values[steps.rows_of(-1)[1]])
    return lost and (slice(0, steps.starts[half]), steps.rows_of(-1)[1], lost)


def _series_break(frame: pl.DataFrame, name: str) -> tuple[int, Break] | None:
    """Return the period from which a series has another unit, and the break."""
    series = frame.select(PERIOD, name).filter(pl.col(name).is_finite())
    whole = series.unique(PERIOD).sort(PERIOD)
    series = whole.filter(pl.col(name) != 0)
    x = numbers(series, name)
    for at in np.flatnonzero(abs(np.diff(np.log(abs(x)))) >= np.log(_JUMP)) + 1:
        if factor := series_factor(x[:at][-_SIDE_PERIODS:], x[at:][:_SIDE_PERIODS]):
            return series[PERIOD][int(at)], unit_break(factor)
    # A series may fall to zero by its usual moves, but not by a leap.
    if name != Y and _SIDE_PERIODS <= len(x) < whole.height and (moves := abs(np.diff(x))).any():
        leaps = (pl.col(name) == 0) & (pl.col(name).diff().abs() > _LEAP * moves.max())
        if (zeros := whole.filter(leaps)).height and np.median(moves):
            return zeros[PERIOD][0], Break("constant", "leaps to zero")
    return None


def _adds_up(rows: pl.DataFrame) -> bool:
    """Return whether a rate falls at one date of every year, and hardly ever at another."""
    steps = rows.sort(PERIOD).select(month=pl.col(TIME).dt.month(), falls=pl.col(Y).diff() < 0)
    months = steps.drop_nulls().group_by("month").agg(pl.len(), pl.mean("falls"))
    falls = months.filter(pl.col("len") >= _FEWEST_YEARS)["falls"].sort().to_numpy()
    return len(falls) > 2 and falls[-1] == 1 and falls[:-1].mean() < 1 / _FEWEST_YEARS**2


def series_breaks(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a change of unit in a default rate, or in a macro series that a feature reads."""
    if sample.inputs.series and (found := _series_break(sample.eligible, Y)):
        name = study.outcome.rate or "the default rate"
        yield from break_findings(f"From {sample.label(found[0])}", {name: found[1]}, _REMEDY)
    if sample.inputs.series and _adds_up(sample.eligible):
        yield DataFinding(
            "outcome-shape",
            "amber",
            "The default rate rises through every year, and drops back as the next one starts.",
            "If the defaults are added up over the year, no period's rate is that of the horizon.",
            "Give each period the defaults of a window of the same length.",
        )
    for table in sample.macro:
        for name in sorted(set(table.columns) & set(sample.inputs.macro_series)):
            frame = table.frame.filter(pl.col(TIME).dt.offset_by("2y") >= sample.rows[TIME].min())
            parts = frame.partition_by(table.source.by) if table.source.by else [frame]
            if found := next(filter(None, (_series_break(part, name) for part in parts)), None):
                where = f"In {table.source.path}, from {period_label(found[0], table.frequency)}"
                yield from break_findings(where, {name: found[1]}, _REMEDY)


def feature_breaks(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find features that change their unit, sign or codes, or give out, between two periods."""
    inputs, cyclical = sample.inputs, macro_features(sample.inputs)
    names = [n for n in inputs.features if n in sample.rows.columns and n not in cyclical]
    if not (sample.has_time and names):
        return
    rows = thinned(sample.rows, names)
    if rows[PERIOD].n_unique() < 2:
        return
    steps, shared = _Steps.of(rows, has_ids=ID in sample.rows.columns), shared_by_all(rows, names)
    by_place: dict[str, dict[str, Break]] = {}
    for name in names:
        own = inputs.narrowed([name])
        if name in shared:
            is_level = rows[name].dtype.is_float() and not own.looks_back
            if is_level and (jump := _series_break(rows, name)):
                by_place.setdefault(f"From {sample.label(jump[0])}", {})[name] = jump[1]
        elif found := _break_of(
            rows[name],
            steps,
            starts_late=own.looks_back or bool(own.macro),
            turns=is_change(own, name),
            base=logarithm_base(inputs.features[name]),
        ):
            usual, odd = (sample.span(rows[PERIOD][side]) for side in found[:2])
            by_place.setdefault(f"In {odd}, compared with {usual}", {})[name] = found[2]
    for where, breaks in by_place.items():
        yield from break_findings(where, breaks, _REMEDY)


def sales_unit(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find sales for the risk weights that cannot be in millions."""
    if SALES not in sample.rows.columns:
        return
    median = sample.rows.select(pl.col(SALES).filter(pl.col(EXCLUDED).is_null()).median()).item()
    if median and median > _LARGEST_SALES:
        yield DataFinding(
            "scale-break",
            "amber",
            f"The median of capital.sales is {median:,.0f}, which is read as millions of euros.",
            "The PDs are not affected, but no small firm would get its lower risk weight.",
            "Name a column in millions as capital.sales.",
        )
