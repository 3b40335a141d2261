"""Scale the transition variable, and find the best of the likelihood's local maxima."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...statistics.quantiles import Sorted
from ...stored import Floats
from .likelihood import GAMMA_BOUNDS, SATURATED, LocalMaximum, Problem, local_maximum

_TAIL = 0.01
_START_SHARES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
_START_GAMMAS = (2.0, 12.0)
_SEARCHES = 4
_GRID_ROWS = 100_000


@dataclass(frozen=True)
class Scaling:
    """z = (q - median) / spread, from quantiles alone, so that outliers and units do not count."""

    median: float
    spread: float
    c_bounds: tuple[float, float]
    """The 1st and 99th percentiles of z."""
    c_starts: Floats

    @classmethod
    def of(cls, q: Floats, weight: Floats) -> Self | None:
        """Return the scaling of q, or None if q takes fewer than two finite values."""
        finite = np.isfinite(q) & (weight > 0)
        if not finite.any() or np.ptp(q[finite]) == 0:
            return None
        ordered = Sorted(q[finite], weight[finite])
        low, first, median, third, high = ordered.quantiles(
            np.array([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])
        )
        spread = (third - first) / 1.349
        if not spread:
            # Half the rows tie: take the typical distance of the others from them.
            apart = finite & (q != median)
            spread = Sorted(np.abs(q[apart] - median), weight[apart]).quantiles(np.array([0.5]))[0]
        if low == high:
            low, high = max(ordered.values[0], low - spread), min(ordered.values[-1], high + spread)
        starts = np.unique(np.r_[low, ordered.quantiles(_START_SHARES), high])
        if len(starts) < len(_START_SHARES) + 2:
            starts = np.unique(np.r_[starts, (starts[1:] + starts[:-1]) / 2])
        bounds = (float((low - median) / spread), float((high - median) / spread))
        return cls(float(median), float(spread), bounds, (starts[1:-1] - median) / spread)

    def apply(self, q: Floats) -> Floats:
        """Return q on the scale of z. A missing q counts as the median."""
        reach = SATURATED / GAMMA_BOUNDS[0]
        z = np.where(np.isnan(q), 0, (q - self.median) / self.spread)
        return np.clip(z, self.c_bounds[0] - reach, self.c_bounds[1] + reach)


def _thinned(problem: Problem) -> Problem:
    """Keep all defaults and every n-th other row, which is enough to rank starting points."""
    stride = len(problem.y) // _GRID_ROWS
    if stride < 2:
        return problem
    others = np.where(np.arange(len(problem.y)) % stride, 0, stride)
    return problem.reweighted(np.where(problem.y == 1, 1, others))


def best_maximum(problem: Problem, linear: Floats, c_starts: Floats) -> LocalMaximum:
    """Rank a grid of (gamma, c) with the regimes fitted at each, and search from the best few.

    `linear` holds the coefficients of the plain logit, from which both regimes start.
    """
    thinned, gap = _thinned(problem), np.zeros(len(linear))
    grid = [
        local_maximum(thinned, np.r_[linear, gap, np.log(gamma), c], 0.01, 6, move_transition=False)
        for c in c_starts
        for gamma in _START_GAMMAS
    ]
    grid.sort(key=lambda maximum: -maximum.value)
    maxima = [local_maximum(problem, start.parameters) for start in grid[:_SEARCHES]]
    # A separated regime has the higher likelihood, but no estimate.
    best = max(maxima, key=lambda maximum: (maximum.converged, round(maximum.value, 7)))
    # Once no row lies inside the transition, the likelihood is flat all the way to the bound.
    step = np.r_[best.parameters[:-2], np.log(GAMMA_BOUNDS[1]), best.parameters[-1]]
    if best.converged and problem.derivatives(step)[0][0] >= best.value - 1e-7:
        return LocalMaximum(step, best.value, True, best.iterations)
    return best
