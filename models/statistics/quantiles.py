"""A numeric variable sorted once, so that any set of cuts can be counted without a pass."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from ..stored import Floats
from .sorting import sorted_floats


@lru_cache(maxsize=2**14)
def cut_between(below: float, above: float) -> float:
    """Return the shortest decimal in (below, above], so that a printed cut is the exact cut."""
    if math.isinf(below) and math.isinf(above):
        return 0.0
    if math.isinf(below):
        below = max(above - max(abs(above), 1), -np.finfo(float).max)
    if math.isinf(above):
        above = min(below + max(abs(below), 1), np.finfo(float).max)
    if below < 0 <= above:
        return 0.0
    for digits in range(1, 17):
        for near in (below / 2 + above / 2, above):
            if below < (cut := float(f"{near:.{digits}g}")) <= above:
                return cut
    return float(above)


class Sorted:
    """Sorted values with cumulative weights. NaN is dropped."""

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        weights = None if weights is None or (weights == 1).all() else weights
        if weights is None:
            ordered, self._cumulative = sorted_floats(values), None
        else:
            order = np.argsort(values)
            ordered = values[order]
            self._cumulative = np.concatenate([[0.0], np.cumsum(weights[order])])
        self.values = ordered[: np.searchsorted(ordered, np.nan)]
        self.total = float(self._weight_before(np.array([len(self.values)]))[0])

    def _weight_before(self, positions: np.ndarray) -> Floats:
        return positions.astype(float) if self._cumulative is None else self._cumulative[positions]

    def weight_below(self, values: Floats, side: Literal["left", "right"] = "left") -> Floats:
        """Return the weight below each value, or at and below it if `side` is "right"."""
        return self._weight_before(self.values.searchsorted(values, side))

    def counts(self, cuts: list[float] | Floats) -> Floats:
        """Return the weight in each interval [cut, next cut)."""
        below = np.concatenate([[0.0], self.weight_below(np.asarray(cuts)), [self.total]])
        return below[1:] - below[:-1]

    def weight_at(self, values: Floats) -> Floats:
        return self.weight_below(values, "right") - self.weight_below(values)

    def quantiles(self, shares: Floats) -> Floats:
        """Return the least values with at least these shares of the weight at or below them."""
        targets = np.asarray(shares) * self.total * (1 - 1e-12)
        if self._cumulative is None:
            positions = np.ceil(targets).astype(int)
        else:
            positions = np.searchsorted(self._cumulative, targets)
        return self.values.take(positions - 1, mode="clip")

    def few_distinct(self, most: int) -> Floats | None:
        """Return the distinct values, or None if there are more than `most`."""
        sample = self.values[:: len(self.values) // (4 * most + 1) + 1]
        if np.count_nonzero(sample[1:] != sample[:-1]) >= most:
            return None
        distinct, position = [], 0
        while position < len(self.values) and len(distinct) <= most:
            distinct.append(self.values[position])
            position = int(np.searchsorted(self.values, distinct[-1], "right"))
        return np.array(distinct) if len(distinct) <= most else None

    def starts_beside(self, below: Floats, above: Floats) -> Floats:
        """Return the least value after each cut just above `below` or just under `above`."""
        after, at = self.values.searchsorted(below, "right"), self.values.searchsorted(above)
        return self.values[sorted({*after.tolist(), *at.tolist()} - {0, len(self.values)})]

    def cuts_before(self, starts: Floats) -> list[float]:
        """Return the shortest cut between each of these values and the one before it."""
        before = self.values[np.searchsorted(self.values, starts) - 1]
        return list(map(cut_between, before.tolist(), starts.tolist()))

    def cuts_beside(self, below: Floats, above: Floats) -> list[float]:
        """Return cuts just above the values of `below` and just under those of `above`."""
        return self.cuts_before(self.starts_beside(below, above))
