"""Whether neighbouring grades differ and each is of one kind, and bounds that make them so.

Groups are compared within periods, so a cycle that moves all of them together finds no difference.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats, Integers
from .power import GROSS_MULTIPLE, GrossError
from .traffic_lights import StatisticalTest

_FEWEST_ROWS, _FEWEST_EXPECTED = 30, 5


@dataclass(frozen=True, eq=False)
class GroupCounts:
    """Independent rows and defaults, with a line for each period and a column for each group."""

    rows: Floats
    defaults: Floats

    @classmethod
    def of(cls, period: Integers, group: Integers, size: int, y: Floats, weight: Floats) -> Self:
        cell, cells = period * size + group, (int(period.max()) + 1) * size
        sums = (np.bincount(cell, w, cells).astype(float) for w in (weight, weight * y))
        return cls(*(each.reshape(-1, size) for each in sums))

    def __getitem__(self, groups: Integers | slice) -> Self:
        return type(self)(self.rows[:, groups], self.defaults[:, groups])

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.rows - other.rows, self.defaults - other.defaults)

    def cumulative(self) -> Self:
        """Return the running totals of the groups, from none of them to all."""
        sums = (np.pad(n.cumsum(axis=1), ((0, 0), (1, 0))) for n in (self.rows, self.defaults))
        return type(self)(*sums)

    @property
    def rates(self) -> Floats:
        rows = self.rows.sum(axis=0)
        return self.defaults.sum(axis=0) / np.where(rows > 0, rows, np.nan)


def difference(first: GroupCounts, second: GroupCounts) -> Floats:
    """Return Cochran's z of each second group's rate over the first's, or NaN if undefined.

    For one period it is (r2 - r1) / sqrt(r (1 - r) (1 / N1 + 1 / N2)), with r the pooled rate.
    """
    rows = np.maximum(first.rows + second.rows, 1e-300)
    rate = np.clip((first.defaults + second.defaults) / rows, 0, 1)
    variance = (rate * (1 - rate) * first.rows * second.rows / rows).sum(axis=0)
    excess = (second.defaults - second.rows * rate).sum(axis=0)
    return excess / np.sqrt(np.where(variance > 1e-9, variance, np.nan))


def subgroup_difference(rest: GroupCounts, subgroup: GroupCounts) -> Floats:
    """Return Cochran's z, or NaN where a side is so small that z is far from normal."""
    rate = (rest.defaults + subgroup.defaults) / np.maximum(rest.rows + subgroup.rows, 1e-300)
    enough = [
        (side.rows.sum(axis=0) >= _FEWEST_ROWS)
        & ((side.rows * rate).sum(axis=0) >= _FEWEST_EXPECTED)
        for side in (rest, subgroup)
    ]
    return np.where(enough[0] & enough[1], difference(rest, subgroup), np.nan)


def gross_difference(rest: GroupCounts, subgroup: GroupCounts) -> Floats:
    """Return the z if the same defaults fell on the subgroup at three times the rest's rate."""
    defaults, weighted = rest.defaults + subgroup.defaults, GROSS_MULTIPLE * subgroup.rows
    own = defaults * weighted / np.maximum(rest.rows + weighted, 1e-300)
    return difference(GroupCounts(rest.rows, defaults - own), GroupCounts(subgroup.rows, own))


def heterogeneity(name: str, z: float, limits: Thresholds) -> StatisticalTest:
    """Test that the worse grade defaults more. A small p passes, and the reverse is red."""
    if np.isnan(z):
        return StatisticalTest(name, None, None, "amber", "no default tells them apart")
    p_value = float(special.ndtr(-z))
    if p_value < limits.amber_p:
        return StatisticalTest(name, float(z), p_value, "green")
    if 1 - p_value < limits.amber_p:
        return StatisticalTest(name, float(z), p_value, "red", "the order is reversed")
    return StatisticalTest(name, float(z), p_value, "amber", "they may be one grade")


def homogeneity(
    name: str, z: float, gross: float, count: int, limits: Thresholds
) -> StatisticalTest:
    """Run one of `count` two-sided tests of a subgroup. `gross` is from `gross_difference`."""
    if np.isnan(z):
        return StatisticalTest.skipped(name, "too few rows or defaults")
    test = StatisticalTest.of(name, z, float(2 * special.ndtr(-abs(z))), limits)
    test = test.with_power(GrossError.GROUPS, 2 * special.ndtr(-gross), limits.amber_p)
    return test.bonferroni(count, limits)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Rows with their outcomes. Overlapping rows have fractions of their weight."""

    y: Floats
    pd: Floats
    weight: Floats
    period: Integers
    """Each row's period, numbered from 0."""

    def up_to(self, bounds: Floats) -> GroupCounts:
        """Return the counts of the rows whose PD is at most each bound."""
        edges, place = np.unique(bounds, return_inverse=True)
        group = np.searchsorted(edges, self.pd)
        return GroupCounts.of(self.period, group, len(edges) + 1, self.y, self.weight).cumulative()[
            place + 1
        ]

    def halves(self, lower: Floats, upper: Floats) -> tuple[GroupCounts, GroupCounts]:
        """Return the counts of the rows up to, and above, the median of each range of PDs."""
        order = np.argsort(self.pd)
        pd, so_far = self.pd[order], np.r_[0, np.cumsum(self.weight[order])]
        middle = sum(so_far[np.searchsorted(pd, end, "right")] for end in (lower, upper)) / 2
        median = pd[np.clip(np.searchsorted(so_far, middle) - 1, 0, len(pd) - 1)]
        low, half, high = map(self.up_to, (lower, np.clip(median, lower, upper), upper))
        return half - low, high - half


def passing_bounds(outcomes: Outcomes, candidates: Floats, most: int, level: float) -> list[float]:
    """Choose upper bounds from `candidates`, ending at 1, for up to `most` grades that all differ.

    Of those scales it takes the one with the fewest grades whose halves differ, then with the most
    grades, then with the highest likelihood. `level` is that of both tests.
    """
    edges = np.unique(np.r_[0, candidates, 1])
    size, below = len(edges), outcomes.up_to(edges)
    starts, ends = np.triu_indices(size, 1)
    ranges = below[ends] - below[starts]
    rows, defaults = ranges.rows.sum(axis=0), ranges.defaults.sum(axis=0)
    rate = np.clip(defaults / np.maximum(rows, 1e-300), 1e-12, 1 - 1e-12)
    # The entropy per row is under 1, so it only decides between equal numbers of failures.
    entropy = -(defaults * np.log(rate) + (rows - defaults) * np.log1p(-rate)) / rows.max()
    mixed = np.abs(np.nan_to_num(subgroup_difference(*outcomes.halves(edges[starts], edges[ends]))))
    barrier = np.full((size, size, size), np.inf)
    if size > 2:
        a, b, c = np.array(list(combinations(range(size), 3))).T
        z = np.nan_to_num(difference(below[b] - below[a], below[c] - below[b]), nan=-np.inf)
        barrier[a, b, c] = np.where(special.ndtr(-z) < level, 0, np.inf)
    best, fewest = [size - 1], np.inf
    for count in range(2, min(most, size - 1) + 1):
        cost = np.full((size, size), np.inf)
        cost[starts, ends] = entropy + (2 * special.ndtr(-mixed) * count < level)
        # total[i, j] is the least cost of the grades so far, if the last runs from i to j.
        total, trail = np.where(np.arange(size)[:, None] == 0, cost, np.inf), []
        for _ in range(count - 1):
            options = total[:, :, None] + barrier
            total, trail = options.min(axis=0) + cost, [options.argmin(axis=0), *trail]
        if not np.isfinite(least := total[:, -1].min()) or np.floor(least) > fewest:
            continue
        path = [int(total[:, -1].argmin()), size - 1]
        for before in trail:
            path.insert(0, int(before[path[0], path[1]]))
        best, fewest = path[1:], np.floor(least)
    return edges[best].tolist()
