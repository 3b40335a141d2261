"""Whether defaults vanish or multiply in some periods, more abruptly than a cycle moves them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ...conf.outcome import Definition
from ...conf.source import Frequency
from ...conf.study import Study
from ..data.building.default_rates import PERFORMING
from ..data.columns import EXCLUDED, KNOWN, PERIOD, TIME, WEIGHT, without_features
from ..data.expressions import quoted
from ..data.periods.calendar import MONTHS, period_label
from ..data.records.ending import OPEN_WINDOW, EndEvidence
from ..data.records.shortfall import PeriodCounts, cohorts_of
from ..data.sample import Sample
from ..data.structure.telltales import some_obligors
from ..stored import Floats
from .findings import DataFinding

_VANISHED, _MULTIPLIED = 0.2, 1.8
"""A stretch is looked at if its default rate is beyond these multiples of the other periods'."""
_OVER_BESIDE = 1.7
"""A high stretch must also be this multiple of the rate beside it, or it is a cycle's peak."""
_OVER_OTHER_MOVES = 1.25
"""Recessions set in faster than Student's t allows for, so each edge of a high stretch must also
be this multiple of the series' largest other move."""
_YEARLY_MOVE, _PRIOR_MOVES = 0.3, 2
"""A strong cycle moves the probit of the rate so far in a year. That counts as two moves seen."""
_UNLIKELY, _BY_COUNTS = 0.015, 0.001
"""A stretch must be so unlikely by the series' own moves, and by counting noise alone."""
_GONE, _MANY, _MATERIAL = 0.02, 50, 0.1
"""It is red if at most this share is left of so many defaults, which are this share of all."""
_SILENT, _MOST = 15, 0.5
"""No cycle leaves a year empty where so many defaults were due, or fails this share of a book."""
_MOST_ROWS, _MOST_PERIODS = 400_000, 600


@dataclass(frozen=True)
class _Stretch:
    start: int
    stop: int
    defaults: float
    expected: float
    """The number of defaults at the rate of the periods beside it."""
    chance: float


def _most_unusual(counts: PeriodCounts, *, low: bool) -> tuple[int, int] | None:
    """Return the run of periods whose low or high rate has the greatest likelihood ratio."""
    start, stop = np.triu_indices(len(counts) + 1, 1)
    rows, defaults = (np.r_[0, np.cumsum(n)] for n in (counts.rows, counts.defaults))
    share, inside = (rows[stop] - rows[start]) / rows[-1], defaults[stop] - defaults[start]
    outside, rest = np.maximum(defaults[-1] - inside, 0), np.maximum(1 - share, 1e-12)
    if low:
        beyond = inside * rest <= _VANISHED * outside * share
    else:
        beyond = (inside * rest >= _MULTIPLIED * outside * share) & (share < 1 / 3)
    ratio = special.xlogy(inside, inside / share) + special.xlogy(outside, outside / rest)
    beyond &= stop - start < len(counts)
    best = np.argmax(np.where(beyond, ratio, -np.inf))
    return (int(start[best]), int(stop[best])) if beyond[best] else None


def _probits(counts: PeriodCounts, part: slice, length: int, added: float = 0.5) -> Floats:
    """Return the probit of the default rate in each window of `length` periods within a part."""
    window = np.ones(min(length, len(counts.rows[part])))
    rows, defaults = (np.convolve(n[part], window, "valid") for n in (counts.rows, counts.defaults))
    return special.ndtri(np.clip((defaults + added) / rows, 1e-9, 1 - 1e-9))


def _steps(
    counts: PeriodCounts, start: int, stop: int, length: int, a_year: int, sign: int
) -> tuple[float, float]:
    """Return the chance of the steps at a run's edges, and the rate beside it that is nearest.

    The steps are between windows of `length` periods, and are set against all others by Student's
    t. `sign` is -1 for a run of low rates and 1 for one of high rates.
    """
    inside = _probits(counts, slice(start, stop), length, added=-sign)
    moves, beside, steps = [], [], []
    if sign > 0:
        moves += list(inside[length:] - inside[:-length])
    for part, edge in ((slice(0, start), -1), (slice(stop, len(counts)), 0)):
        if len(counts.rows[part]):
            probits = _probits(counts, part, length)
            moves += list(probits[length:] - probits[:-length])
            beside.append(probits[edge])
            steps.append(sign * (inside[-1 - edge] - probits[edge]))
    nearest = float(special.ndtr(max(beside) if sign > 0 else min(beside)))
    if sign > 0 and min(steps) < _OVER_OTHER_MOVES * np.abs(moves).max(initial=0):
        return 1.0, nearest
    # The two steps are independent only if their windows lie well apart.
    step = sum(steps) / np.sqrt(len(steps)) if stop - start >= 3 * length else min(steps)
    freedom = len(moves) / length + _PRIOR_MOVES
    prior = _PRIOR_MOVES * _YEARLY_MOVE**2 * length / a_year
    spread = np.sqrt((np.square(moves).sum() / length + prior) / freedom)
    places = len(counts) / (length if moves else stop - start)
    return float(special.stdtr(freedom, -step / spread) * places), nearest


def _stretch(counts: PeriodCounts, a_year: int, *, low: bool) -> _Stretch | None:
    """Return the most unusual run of periods, if it starts and ends too abruptly for a cycle."""
    if not (found := _most_unusual(counts, low=low)):
        return None
    start, stop = found
    longest = min(stop - start, a_year)
    lengths = {longest, max(longest // 2, 1), max(longest // 4, 1)}
    chance, usual = min(_steps(counts, start, stop, n, a_year, -1 if low else 1) for n in lengths)
    defaults, expected = counts.defaults[start:stop].sum(), usual * counts.rows[start:stop].sum()
    if low:
        by_counts = special.gammaincc(defaults + 1, expected)
    elif defaults < _OVER_BESIDE * expected:
        return None
    else:
        by_counts = special.gammainc(defaults, expected)
    rows = counts.rows[start:stop].sum()
    due = min(expected, rows * counts.defaults.sum() / (counts.rows.sum() - rows))
    is_silent = stop - start >= a_year and defaults <= _GONE * due and due >= _SILENT
    is_silent &= counts.defaults.sum() >= _MANY
    is_extreme = is_silent or defaults > _MOST * rows >= _MANY
    is_abrupt = is_extreme or chance * len(lengths) <= _UNLIKELY
    if not is_abrupt or by_counts * len(counts) > _BY_COUNTS:
        return None
    return _Stretch(start, stop, float(defaults), float(expected), chance)


def uneven_defaults(
    rows: pl.DataFrame, definition: Definition, months: int, frequency: Frequency, time: str
) -> Iterator[DataFinding]:
    """Find periods in which the defaults of labelled rows vanish or multiply.

    The rows have the sample's columns, KNOWN and WEIGHT among them. `time` is the file's column.
    """
    counts = cohorts_of(rows, definition, months, frequency)
    if not 2 < len(counts) <= _MOST_PERIODS or not counts.defaults.any() or not counts.rows.all():
        return
    a_year = max(round(365 / max(np.median(np.diff(counts.closes)), 28)), 1)
    for low in (True, False):
        if not (found := _stretch(counts, a_year, low=low)):
            continue
        after = counts.closes[found.start - 1] if found.start else -np.inf
        periods = rows.filter(
            pl.col(KNOWN).cast(pl.Int64) > after,
            pl.col(TIME).cast(pl.Int64) <= counts.opens[found.stop - 1] + 3 * MONTHS[frequency],
        )[PERIOD].sort()
        if periods.is_empty():
            continue
        first, last = (period_label(periods[end], frequency) for end in (0, -1))
        missing = found.expected - found.defaults
        is_grave = found.defaults <= _GONE * found.expected and missing >= _MANY
        is_grave &= (
            _MATERIAL <= missing / counts.defaults.sum() <= 1 and found.chance < _UNLIKELY / 4
        )
        column = time if time.isidentifier() else quoted(time)
        yield DataFinding(
            "vanishing-defaults",
            "red" if is_grave else "amber",
            f"Defaults {'vanish' if low else 'multiply'} for the rows of "
            f"{first if first == last else f'{first} to {last}'}: they run at "
            f"{found.defaults / found.expected:.0%} of the rate beside them, which is more abrupt "
            "than the cycle in the other periods.",
            "If they were not recorded then, the PDs are too low."
            if low
            else "If they are counted twice, or were defined otherwise then, the PDs are too high.",
            "Mend the records, or leave those rows out by a condition in population.filters: "
            f"`{column} < '{first}' OR {column} > '{last}'`.",
        )
        return


def vanishing_defaults(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find periods of a study's sample in which defaults vanish or multiply."""
    rows, definition = without_features(sample.eligible), study.outcome.definition
    if not sample.has_time or rows.is_empty() or study.outcome.rating:
        return
    records = sample.records
    if records and records.basis is EndEvidence.COLLAPSE:
        cut = sample.rows.filter(pl.col(EXCLUDED) == OPEN_WINDOW).height
        if cut > rows.height:
            yield DataFinding(
                "vanishing-defaults",
                "amber",
                f"Defaults all but stop after {records.until}, so the {cut:,} rows whose horizon "
                f"ends later are left out, and {rows.height:,} remain.",
                "The PDs are those of the early periods alone.",
                "If the later records are complete, give their end as outcome.observed_until.",
            )
    if PERFORMING in rows.columns:
        rows, definition = rows.with_columns(pl.col(PERFORMING).alias(WEIGHT)), "defaults"
    rows, months = some_obligors(rows, _MOST_ROWS), sample.horizon + study.outcome.gap_months
    yield from uneven_defaults(
        rows, definition, months, sample.inputs.frequency, study.data.time or ""
    )
