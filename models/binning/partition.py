"""The partition of ordered pre-bins with the highest IV, by exact dynamic programming.

A state is the last bin [i, j) of a partition with k bins. Its best predecessor [h, i) must
have a lower default rate while the trend rises and a higher one while it falls. Ties go to
fewer bins and then to the earliest cut, so the result is the same on every run.
"""

from dataclasses import dataclass

import numpy as np

from ...conf.preparation import Trend
from ..stored import Floats, Integers

# The directions that a trend passes through: +1 rising, -1 falling, 0 free.
_PHASES = {
    "ascending": (1,),
    "descending": (-1,),
    "peak": (1, -1),
    "valley": (-1, 1),
    "none": (0,),
}
# `auto` accepts a turn only for a gain that is both material and well beyond noise.
_TURN_GAIN = 0.05
_TURN_CHI_SQUARE = 10.0


@dataclass(frozen=True)
class Partition:
    edges: list[int]
    """The inner boundaries, as positions among the pre-bins."""
    iv: float


class Partitioner:
    """Partitions pre-bins. `totals` counts the whole variable, missing and special rows too."""

    def __init__(
        self,
        rows: Floats,
        defaults: Floats,
        totals: tuple[float, float],
        min_rows: float,
        min_defaults: float,
    ) -> None:
        all_defaults, all_others = totals[1], totals[0] - totals[1]
        self._effective_rows = all_defaults * all_others / totals[0]
        n, d = (np.concatenate([[0.0], np.cumsum(counts)]) for counts in (rows, defaults))
        n, d = n[None, :] - n[:, None], d[None, :] - d[:, None]
        tolerance = 1e-9 * max(min_rows, 1)
        allowed = (n >= min_rows - tolerance) & (d >= min_defaults - 1e-9) & (n > tolerance)
        with np.errstate(divide="ignore", invalid="ignore"):
            good, bad = (n - d) / all_others, d / all_defaults
            extra = np.where((d <= 1e-12) | (n - d <= tolerance), 0.5 / all_defaults, 0)
            self._iv = np.where(
                allowed, (good - bad) * np.log((good + extra) / (bad + extra)), -np.inf
            )
            self._rate = d / n
        self._orders: dict[int, tuple[Integers, Integers]] = {}

    def best(self, trend: Trend, max_bins: int) -> Partition:
        if trend in _PHASES:
            return self._solve(_PHASES[trend], max_bins)
        monotone, turning = (
            max((self._solve(_PHASES[t], max_bins) for t in pair), key=lambda found: found.iv)
            if wanted
            else Partition([], -np.inf)
            for pair, wanted in (
                (("ascending", "descending"), True),
                (("peak", "valley"), trend == "auto"),
            )
        )
        needed = max(_TURN_GAIN * monotone.iv, _TURN_CHI_SQUARE / self._effective_rows)
        return turning if turning.iv > monotone.iv + needed else monotone

    def _best_before(self, ending: Floats, way: int) -> Floats:
        """For each [i, j), the highest of `ending[h, i]` over the [h, i) that it may follow.

        With the predecessors sorted by default rate, that is a running maximum.
        """
        if not way:
            return ending.max(axis=0)[:, None]
        size = len(ending)
        if way not in self._orders:
            rate = way * self._rate
            order = np.argsort(rate.T, axis=1) * size + np.arange(size)[:, None]
            allowed = (rate.T[:, None, :] < rate[:, :, None]).sum(axis=2)
            self._orders[way] = order, allowed + (size + 1) * np.arange(size)[:, None]
        order, last = self._orders[way]
        running = np.full((size, size + 1), -np.inf)
        np.maximum.accumulate(ending.take(order), axis=1, out=running[:, 1:])
        return running.take(last)

    def _solve(self, phases: tuple[int, ...], max_bins: int) -> Partition:
        size = len(self._iv)
        if self._iv[0, -1] == -np.inf:
            return Partition([], 0.0)
        first = np.full((size, size), -np.inf)
        first[0] = self._iv[0]
        # best[k][p][i, j]: the highest IV of k + 1 bins ending with [i, j), in phase p or before.
        best = [[first] * len(phases)]
        while len(best) < max_bins:
            reached = np.full((size, size), -np.inf)
            layer = []
            for before, way in zip(best[-1], phases, strict=True):
                reached = np.maximum(reached, self._best_before(before, way) + self._iv)
                layer.append(reached)
            if reached.max() == -np.inf:
                break
            best.append(layer)

        totals = np.array([layer[-1][:, -1].max() for layer in best])
        k = int(np.argmax(totals >= totals.max() - 1e-12))
        iv, phase = float(totals[k]), len(phases) - 1
        i, j = int(best[k][phase][:, -1].argmax()), size - 1
        edges = []
        while k:
            edges.append(i)
            while phase and best[k][phase - 1][i, j] == best[k][phase][i, j]:
                phase -= 1
            k -= 1
            way = phases[phase]
            allowed = way * (self._rate[i, j] - self._rate[:, i]) > 0 if way else True
            i, j = int(np.where(allowed, best[k][phase][:, i], -np.inf).argmax()), i
        return Partition(edges[::-1], iv)
