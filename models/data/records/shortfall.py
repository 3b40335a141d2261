"""Whether the last periods of a series hold too few defaults for a good year to explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import special

from ....conf.data import Frequency
from ....conf.outcome import Definition
from ...stored import Floats
from ..columns import ID, KNOWN, OBLIGOR, PERIOD, TIME, WEIGHT, Y
from ..periods.calendar import MONTHS, period_number

_NODES = np.linspace(-7, 7, 141)
_MASS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_RECENT_DAYS, _RECENT_DEFAULTS = 3 * 365, 20
"""The rate of the last three years counts only if it rests on so many defaults."""
_FEWEST_BEHIND_A_RATE = 10
"""In a series of rates that is never zero, the lowest is taken to rest on so many defaults."""
_HALF_A_MONTH = 15
"""Windows that share no more days than this do not overlap: their dates only wander."""
_SILENT, _LOW = 0.05, 0.6
"""Shares of the usual default rate: next to no defaults, and low enough to ask why."""
_CYCLE, _CALM = 0.5, 0.25
"""The least spread of the log default rate that is allowed for: to drop rows, and to warn."""
CLEAR, UNCLEAR_SILENCE, _UNCLEAR_FALL = 0.01, 0.2, 0.02
"""The chances under which rows are dropped, and under which a silence or a fall is doubted."""
_IF_CLOSED = 0.05
"""Those chances shrink by this factor for windows that closed while rows were still written."""


@dataclass(frozen=True, eq=False)
class PeriodCounts:
    """Rows and their defaults by period, oldest first. Dates are numbers of days."""

    opens: Floats
    """The first day on which a default counts for the cohort."""
    closes: Floats
    rows: Floats
    defaults: Floats
    overlap: float = 1
    """How many successive cohorts count the same default."""

    def __len__(self) -> int:
        return len(self.rows)

    def closed_by(self, day: float) -> int:
        """Return how many cohorts' windows had closed by a day."""
        return int((self.closes <= day).sum())

    def head(self, count: int) -> "PeriodCounts":
        columns = (self.opens, self.closes, self.rows, self.defaults)
        opens, closes, rows, defaults = (column[:count] for column in columns)
        return PeriodCounts(opens, closes, rows, defaults, self.overlap)


@dataclass(frozen=True, eq=False)
class Tail:
    """The cohorts from `start` on, beside those before them."""

    cohorts: PeriodCounts
    start: int

    @cached_property
    def _history(self) -> PeriodCounts:
        """Return the cohorts that closed before the tail opened, so that it cannot thin them."""
        closed = self.cohorts.closed_by(self.cohorts.opens[self.start])
        return self.cohorts.head(min(closed, self.start) or self.start)

    @cached_property
    def usual_rate(self) -> float:
        """Return the lower of the whole and the recent rate: leaving a crisis is no collapse."""
        past = self._history
        recent = past.closes > past.closes[-1] - _RECENT_DAYS
        rate = past.defaults.sum() / past.rows.sum()
        if past.defaults[recent].sum() >= _RECENT_DEFAULTS * past.overlap:
            rate = min(rate, past.defaults[recent].sum() / past.rows[recent].sum())
        return float(rate)

    @property
    def rows(self) -> float:
        return float(self.cohorts.rows[self.start :].sum())

    @property
    def defaults(self) -> float:
        return float(self.cohorts.defaults[self.start :].sum())

    @property
    def share(self) -> float:
        """Return the tail's default rate as a share of the usual one."""
        return self.defaults / self.rows / self.usual_rate if self.usual_rate else 1.0

    def matured_by(self, day: float) -> float:
        """Return the share of the tail's windows that had passed on a day."""
        opens, closes = self.cohorts.opens[self.start :], self.cohorts.closes[self.start :]
        passed = np.clip((day - opens) / np.maximum(closes - opens, 1), 0, 1)
        return float(np.average(passed, weights=self.cohorts.rows[self.start :]))

    def end_of_defaults(self, last_row: int) -> float:
        """Return the day on which a silent tail's defaults stop."""
        cohorts = self.cohorts
        closed = cohorts.closes[self.start - 1]
        if closed <= cohorts.opens[self.start] + _HALF_A_MONTH:
            return closed
        # Overlapping windows: the first one without any default opened after the end.
        empty = max(len(np.trim_zeros(cohorts.defaults, "b")), self.start)
        return min(closed, last_row, *cohorts.opens[empty : empty + 1])

    def chance(self, least_spread: float) -> float:
        """Return the probability of so few defaults, if all are recorded.

        The count is Poisson about a lognormal rate. The rate's spread is that of the history's
        own stretches of the tail's length, and at least `least_spread`.
        """
        past, length = self._history, len(self.cohorts) - self.start
        if not self.usual_rate:
            return 1.0
        distinct = (length + past.overlap - 1) / (length * past.overlap)
        stretch = np.ones(min(length, len(past)))
        rows, defaults = (np.convolve(n, stretch, "valid") for n in (past.rows, past.defaults))
        rates, mean = defaults / rows, defaults.sum() / rows.sum()
        noise = mean / (distinct * rows.mean())
        excess = max(np.average((rates - mean) ** 2, weights=rows) - noise, 0) / mean**2
        variance = max(np.log1p(excess), least_spread**2) + past.overlap / past.defaults.sum()
        cycle = np.exp(np.sqrt(variance) * _NODES - variance / 2)
        expected = distinct * self.usual_rate * self.rows * cycle
        chance = _MASS @ special.gammaincc(distinct * self.defaults + 1, expected)
        # Defaults that come in lumps, such as once a year, leave such stretches all the time.
        as_low = (rates <= self.defaults / self.rows) & (rows >= self.rows / 2)
        return float(max(chance, as_low.mean()))


def silent_tail(cohorts: PeriodCounts, last_row: int, limit: float) -> Tail | None:
    """Return the least likely run of last cohorts with next to no defaults, if under `limit`."""
    closed, candidates = cohorts.closed_by(last_row), []
    for start in range(len(cohorts) - 1, 0, -1):
        tail = Tail(cohorts, start)
        matured = tail.matured_by(last_row)
        if tail.share > _SILENT + (matured if matured <= 2 * _SILENT else 0):
            continue
        if start < closed:
            early = Tail(cohorts.head(closed), start)
            if early.share > _SILENT or early.chance(_CYCLE) >= limit * _IF_CLOSED:
                continue
        candidates.append((tail.chance(_CYCLE), start))
    return Tail(cohorts, min(candidates)[1]) if candidates and min(candidates)[0] < limit else None


def empty_tail(cohorts: PeriodCounts, first: int) -> Tail | None:
    """Return the cohorts from `first` on, if they hold no default where one or more was due."""
    if not 0 < first < len(cohorts):
        return None
    tail = Tail(cohorts, first)
    return tail if not tail.defaults and tail.usual_rate * tail.rows >= 1 else None


def low_tail(cohorts: PeriodCounts, first: int) -> Tail | None:
    """Return a run of last cohorts, from `first` or later, that is far below the history."""
    tails = (Tail(cohorts, start) for start in range(max(first, 1), len(cohorts)))
    return next((t for t in tails if t.share < _LOW and t.chance(_CALM) < _UNCLEAR_FALL), None)


def _implied_rows(rates: Floats, overlap: float) -> float:
    """Return a cautious number of obligors behind a series that gives only its rates."""
    past = rates[: max(len(rates) - int(np.ceil(overlap)), 1)]
    past = past[: len(np.trim_zeros(past, "b"))]
    if not len(past):
        return 1.0
    if not past.all():
        return float(-np.log(np.mean(past == 0)) / past.mean())
    # Counting noise alone moves a rate r among n obligors by a variance of 2r / (n overlap).
    moves = np.mean(np.diff(past) ** 2) if len(past) > 2 else 0.0
    by_noise = 2 * past.mean() / (overlap * moves) if moves else 0.0
    return float(max(_FEWEST_BEHIND_A_RATE / past.min(), by_noise))


def cohorts_of(
    rows: pl.DataFrame, definition: Definition, months: int, frequency: Frequency
) -> PeriodCounts:
    """Return the series in which an end of the records shows most sharply.

    In a panel that is the rows that default although the obligor's row before did not: each
    default then counts once, in the window's last period. Otherwise it is all rows, by month.
    """
    overlap, step = max(months / MONTHS[frequency], 1), MONTHS[frequency]
    opens, cohort = pl.col(TIME), period_number(pl.col(TIME), "month")
    if definition == "days_past_due":
        opens, overlap = pl.col(KNOWN).dt.offset_by(f"-{step}mo"), 1
    elif definition not in ("rate", "defaults") and ID in rows.columns:
        rows = rows.sort(OBLIGOR, PERIOD, Y, WEIGHT)
        follows = (pl.col(OBLIGOR) == pl.col(OBLIGOR).shift()) & (pl.col(PERIOD).diff() == 1)
        before = rows.select(pl.when(follows).then(pl.col(Y).shift())).to_series()
        if before.count() > rows.height / 3:
            rows = rows.filter(before.fill_null(float(overlap > 1)) == 0)
            opens, cohort = pl.col(KNOWN).dt.offset_by(f"-{min(step, months)}mo"), pl.col(PERIOD)
        overlap = 1
    series = (
        rows.group_by(cohort.alias("cohort"))
        .agg(pl.min(TIME), pl.max(KNOWN), pl.sum(WEIGHT), pl.col(Y).dot(WEIGHT))
        .sort("cohort")
        .select(opens.cast(pl.Int64).alias(TIME), pl.col(KNOWN).cast(pl.Int64), WEIGHT, Y)
    )
    first, last, count, defaults = series.cast(pl.Float64).to_numpy().T
    if definition != "defaults" and defaults.any() and (rows[WEIGHT] % 1 != 0).any():
        # Weights that are no counts say nothing of how many defaults were seen.
        scale = float(rows[Y].sum()) / defaults.sum()
        count, defaults = scale * count, scale * defaults
    if definition == "rate":
        rates = defaults / count
        count = np.full(len(rates), _implied_rows(rates, overlap))
        defaults = rates * count
    return PeriodCounts(first, last, count, defaults, overlap)
