"""The partition of ordered pre-bins with the highest IV, by exact dynamic programming.

A state is the last bin [i, j) of a partition with k bins. Its best predecessor [h, i) must
have a lower default rate while the trend rises and a higher one while it falls. Ties go to
fewer bins and then to the earliest cut, so the result is the same on every run.
"""

from dataclasses import dataclass

import numpy as np

from ....conf.preparation import Trend
from ...stored import Floats, Integers

# The directions that a trend passes through: +1 rising, -1 falling, 0 free.
_PHASES = {
    "ascending": (1,),
    "descending": (-1,),
    "peak": (1, -1),
    "valley": (-1, 1),
    "none": (0,),
}
_MONOTONE: tuple[Trend, ...] = ("ascending", "descending")
# `auto` accepts a turn only for a gain that is both material and well beyond noise.
_TURN_GAIN = 0.05
_TURN_CHI_SQUARE = 10.0


@dataclass(frozen=True)
class Partition:
    edges: list[int]
    """The inner boundaries, as positions among the pre-bins."""
    iv: float
    trend: Trend = "none"
    """The shape that it was found under."""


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
        self._totals = totals
        self._rows, self._defaults = (
            np.append(0.0, counts.cumsum()) for counts in (rows, defaults)
        )
        self._tolerance = 1e-9 * max(min_rows, 1)
        self._least = max(min_rows - self._tolerance, self._tolerance), min_defaults - 1e-9

    def _allowed(self, rows: Floats, defaults: Floats) -> np.ndarray:
        return (rows >= self._least[0]) & (defaults >= self._least[1])

    def _search(self, way: int) -> "_PartitionSearch":
        """Prepare a search over the edges that would be allowed alone, under the trend `way`.

        Any edge of an allowed partition is such, as merging its neighbours keeps both properties.
        """
        n, d = self._rows, self._defaults
        possible = self._allowed(n, d) & self._allowed(n[-1] - n, d[-1] - d)
        if way:
            possible &= way * (d[-1] * n - d * n[-1]) > 0
        possible[0] = possible[-1] = True
        places = np.flatnonzero(possible)
        n, d = (counts[None, :] - counts[:, None] for counts in (n[places], d[places]))
        allowed = self._allowed(n, d)
        iv, rate = np.full(n.shape, -np.inf), np.zeros(n.shape)
        n, d = n[allowed], d[allowed]
        rows, defaults = self._totals
        good, bad = (n - d) / (rows - defaults), d / defaults
        extra = ((d <= 1e-12) | (n - d <= self._tolerance)) * (0.5 / defaults)
        iv[allowed], rate[allowed] = (good - bad) * np.log((good + extra) / (bad + extra)), d / n
        return _PartitionSearch(places, iv, rate)

    def best(self, trend: Trend, max_bins: int) -> Partition:
        shared = None if trend in (*_MONOTONE, "monotone") else self._search(0)

        def better(*trends: Trend) -> Partition:
            solved = ((shared or self._search(_PHASES[t][0])).solve(t, max_bins) for t in trends)
            return max(solved, key=lambda partition: partition.iv)

        if trend in _PHASES:
            return better(trend)
        monotone = better(*_MONOTONE)
        if trend == "monotone":
            return monotone
        turning = better("peak", "valley")
        rows, defaults = self._totals
        effective_rows = defaults * (rows - defaults) / rows
        needed = max(_TURN_GAIN * monotone.iv, _TURN_CHI_SQUARE / effective_rows)
        return turning if turning.iv > monotone.iv + needed else monotone


class _PartitionSearch:
    """The IV and default rate of each bin [i, j) between some places, and the best ways to it."""

    def __init__(self, places: Integers, iv: Floats, rate: Floats) -> None:
        self._places, self._iv, self._rate = places, iv, rate
        self._orders: dict[int, tuple[Integers, Integers]] = {}
        self._layers: dict[tuple[int, tuple[int, ...]], Floats] = {}
        self._running = np.full((len(iv), len(iv) + 1), -np.inf)

    def _best_before(self, ending: Floats, way: int) -> Floats:
        """Return for each [i, j) the highest `ending[h, i]` of the [h, i) that it may follow.

        With the predecessors sorted by default rate, that is a running maximum.
        """
        if not way:
            return ending.max(axis=0)[:, None]
        if way not in self._orders:
            # Row i holds the rates of the bins that end at i, then of those that start there.
            size = len(ending)
            rows, rate = np.arange(size)[:, None], way * (self._rate + self._rate.T)
            # Among equal rates, those that start there come first: a trend is strict.
            order = size - 1 - np.argsort(rate[:, ::-1], axis=1, kind="stable")
            rank = np.empty_like(order)
            rank[rows, order] = rows.T
            self._orders[way] = order * size + rows, rank + (size + 1) * rows
        order, last = self._orders[way]
        np.maximum.accumulate(ending.take(order), axis=1, out=self._running[:, 1:])
        return self._running.take(last)

    def solve(self, trend: Trend, max_bins: int) -> Partition:
        size, phases = len(self._iv), _PHASES[trend]
        if self._iv[0, -1] == -np.inf:
            return Partition([], 0.0)
        first = np.full((size, size), -np.inf)
        first[0] = self._iv[0]
        # best[k][p][i, j]: the highest IV of k + 1 bins ending with [i, j), in phase p or before.
        best = [[first] * len(phases)]
        while len(best) < max_bins:
            layer: list[Floats] = []
            for phase, way in enumerate(phases):
                # A peak starts as an ascent does, so they share that work.
                if (key := (len(best), phases[: phase + 1])) not in self._layers:
                    reached = self._best_before(best[-1][phase], way) + self._iv
                    self._layers[key] = np.maximum(layer[-1], reached) if layer else reached
                layer.append(self._layers[key])
            if layer[-1].max() == -np.inf:
                break
            best.append(layer)

        totals = np.array([layer[-1][:, -1].max() for layer in best])
        k = int(np.argmax(totals >= totals.max() - 1e-12))
        iv, phase = float(totals[k]), len(phases) - 1
        i, j = int(best[k][phase][:, -1].argmax()), size - 1
        edges = []
        while k:
            edges.append(int(self._places[i]))
            while phase and best[k][phase - 1][i, j] == best[k][phase][i, j]:
                phase -= 1
            k -= 1
            way = phases[phase]
            allowed = way * (self._rate[i, j] - self._rate[:, i]) > 0 if way else True
            i, j = int(np.where(allowed, best[k][phase][:, i], -np.inf).argmax()), i
        return Partition(edges[::-1], iv, trend)
