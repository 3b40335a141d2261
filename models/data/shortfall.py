"""Whether the last periods of a series hold too few defaults for a good year to explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..stored import Floats

_NODES = np.linspace(-7, 7, 141)
_MASS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_RECENT_DAYS = 3 * 365
_RECENT_DEFAULTS = 20
_FEWEST_BEHIND_A_RATE = 10


@dataclass(frozen=True, eq=False)
class Cohorts:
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

    def head(self, count: int) -> "Cohorts":
        columns = (self.opens, self.closes, self.rows, self.defaults)
        opens, closes, rows, defaults = (column[:count] for column in columns)
        return Cohorts(opens, closes, rows, defaults, self.overlap)


@dataclass(frozen=True, eq=False)
class Tail:
    """The cohorts from `start` on, beside those before them."""

    cohorts: Cohorts
    start: int

    @cached_property
    def _history(self) -> Cohorts:
        """The cohorts that closed before the tail opened, as it could not have thinned them."""
        closed = int((self.cohorts.closes <= self.cohorts.opens[self.start]).sum())
        return self.cohorts.head(min(closed, self.start) or self.start)

    @cached_property
    def usual_rate(self) -> float:
        """The lower of the whole history's and the recent: a fall from a crisis is no collapse."""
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
        """The tail's default rate as a share of the usual one."""
        return self.defaults / self.rows / self.usual_rate if self.usual_rate else 1.0

    def matured_by(self, day: float) -> float:
        """The share of the tail's windows that had passed on a day."""
        opens, closes = self.cohorts.opens[self.start :], self.cohorts.closes[self.start :]
        passed = np.clip((day - opens) / np.maximum(closes - opens, 1), 0, 1)
        return float(np.average(passed, weights=self.cohorts.rows[self.start :]))

    def chance(self, least_spread: float) -> float:
        """The probability of so few defaults, if all are recorded.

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


def implied_rows(rates: Floats, overlap: float) -> float:
    """A cautious number of obligors behind a series that gives only its rates."""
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
