"""How well PDs match default rates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy  # It loads `optimize` on first use, which scoring does without.
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats, Integers
from .discrimination import Ranking
from .power import GROSS_SLOPE, GrossError
from .quantiles import Sorted
from .traffic_lights import StatisticalTest

FEWEST_EXPECTED = 3
"""Hosmer-Lemeshow is red far too often on groups that expect fewer defaults."""
_BANDS = 48


def pools(defaults: Floats, fewest: float) -> list[Integers]:
    """Split the groups into runs of neighbours, each with `fewest` defaults if possible."""
    ends, so_far = [], 0.0
    for end, own in enumerate(defaults, start=1):
        so_far += own
        if so_far >= fewest and defaults[end:].sum() >= fewest:
            ends, so_far = [*ends, end], 0.0
    return np.split(np.arange(len(defaults)), ends)


@dataclass(frozen=True, eq=False)
class Groups:
    """Weighted rows, defaults and expected defaults in each of some groups."""

    rows: Floats
    defaults: Floats
    expected: Floats

    @classmethod
    def by(cls, group: np.ndarray, y: Floats, pd: Floats, weight: Floats, size: int = 0) -> Self:
        return cls(
            *(np.bincount(group, w, size).astype(float) for w in (weight, weight * y, weight * pd))
        )

    @classmethod
    def by_quantile(cls, y: Floats, pd: Floats, weight: Floats, count: int = 10) -> Self:
        return cls.by(_quantile_groups(pd, weight, count), y, pd, weight)

    @classmethod
    def crossed(cls, lines: np.ndarray, columns: np.ndarray, size: int, *arrays: Floats) -> Self:
        """Return a table of groups with `size` columns, from the outcomes, PDs and weights."""
        y, pd, weight = arrays
        flat = cls.by(lines * size + columns, y, pd, weight, (int(lines.max()) + 1) * size)
        return cls(*(counts.reshape(-1, size) for counts in vars(flat).values()))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(counts[index] for counts in vars(self).values()))

    def total(self, axis: int) -> Self:
        return type(self)(*(counts.sum(axis=axis) for counts in vars(self).values()))

    @property
    def pd(self) -> Floats:
        """Return each group's mean PD, which is 0 if the group is empty."""
        return self.expected / np.where(self.rows > 0, self.rows, 1)

    def merged_to_expect(self, fewest: float) -> Self:
        """Merge neighbours until each group expects `fewest` defaults, or only one is left."""
        starts = [run[0] for run in pools(self.expected, fewest)]
        return type(self)(*(np.add.reduceat(counts, starts) for counts in vars(self).values()))


def _quantile_groups(pd: Floats, weight: Floats, count: int) -> np.ndarray:
    """Number the rows in up to `count` PD groups of like weight. Equal PDs stay together."""
    tops = np.unique(Sorted(pd, weight).quantiles(np.arange(1, count + 1) / count))
    return np.minimum(np.searchsorted(tops, pd), len(tops) - 1)


def rate_interval(defaults: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return the 95% Jeffreys interval of a default rate, for independent defaults."""
    low, high = (
        special.betaincinv(defaults + 0.5, rows - defaults + 0.5, q) for q in (0.025, 0.975)
    )
    return np.where(defaults > 0, low, 0.0), np.where(defaults < rows, high, 1.0)


def brier(y: Floats, pd: Floats, weight: Floats) -> float:
    return float(np.average((y - pd) ** 2, weights=weight))


def log_loss(y: Floats, pd: Floats, weight: Floats) -> float:
    losses = -special.xlogy(y, pd) - special.xlog1py(1 - y, -pd)
    return float(np.average(losses, weights=weight))


def rmse(observed: Floats, predicted: Floats) -> float:
    return float(np.sqrt(np.mean((observed - predicted) ** 2)))


def hosmer_lemeshow(
    y: Floats, pd: Floats, weight: Floats, limits: Thresholds, *, fitted: bool
) -> StatisticalTest:
    """Test the G deciles of PD, on G - 2 degrees of freedom if `fitted` and otherwise on G."""
    groups = Groups.by_quantile(y, pd, weight)
    freedom = len(groups.rows) - (2 if fitted else 0)
    return goodness_of_fit("Hosmer-Lemeshow", groups, freedom, limits)


def _moved_to_the_defaults(cells: Groups, correlation: float) -> Floats:
    """Return each cell's expected defaults, given the factor that meets its period's total."""
    threshold = special.ndtri(np.clip(cells.pd, 1e-9, 1 - 1e-9)) / np.sqrt(1 - correlation)
    defaults, shift = cells.defaults.sum(axis=1, keepdims=True), np.zeros((len(cells.rows), 1))
    for step in 8 / 2.0 ** np.arange(24):
        expected = (cells.rows * special.ndtr(threshold + shift)).sum(axis=1, keepdims=True)
        shift += np.where(expected < defaults, step, -step)
    return cells.rows * special.ndtr(threshold + shift)


def shape_test(
    y: Floats,
    pd: Floats,
    weight: Floats,
    period: np.ndarray,
    correlations: Iterable[float],
    limits: Thresholds,
) -> StatisticalTest:
    """Run Hosmer-Lemeshow with each period's PDs moved, as by a factor, to its default rate.

    The correlation sets how far apart they then lie, and the one that fits best is taken.
    """
    name = "Hosmer-Lemeshow apart from the level"
    if not y.any():
        return StatisticalTest.skipped(name, "there are no defaults")
    # A decile's PDs do not all move alike, so they are moved in bands of their threshold.
    band = (special.ndtri(np.clip(pd, 1e-9, 1 - 1e-9)) + 6) * _BANDS / 12
    column = _quantile_groups(pd, weight, 10) * _BANDS + band.astype(int)
    cells = Groups.crossed(period, column, 10 * _BANDS, y, pd, weight)
    used = np.flatnonzero(cells.rows.any(axis=0))
    cells, tests = cells[:, used], []
    for correlation in correlations:
        counts = (cells.rows, cells.defaults, _moved_to_the_defaults(cells, correlation))
        deciles = Groups(
            *(np.bincount(used // _BANDS, each.sum(axis=0)).astype(float) for each in counts)
        )
        groups = deciles.merged_to_expect(FEWEST_EXPECTED)
        tests.append(goodness_of_fit(name, groups, len(groups.rows) - 1, limits))
    return max(tests, key=lambda test: test.p_value or 0)


def goodness_of_fit(name: str, groups: Groups, freedom: int, limits: Thresholds) -> StatisticalTest:
    """Test the groups' defaults against those expected, by Pearson's chi-squared."""
    variance = groups.expected * (1 - groups.expected / groups.rows)
    if freedom < 1:
        return StatisticalTest.skipped(name, "there are too few distinct PD groups")
    if (variance <= 0).any():
        return StatisticalTest.skipped(name, "a group's PD is exactly 0 or 1")
    statistic = float(((groups.defaults - groups.expected) ** 2 / variance).sum())
    note = f"{len(groups.rows)} groups, {freedom} degrees of freedom"
    if thin := int((groups.expected < 1).sum()):
        note += f"; {thin} expect under one default, so the p-value is rough"
    test = StatisticalTest.of(
        name, statistic, float(special.chdtrc(freedom, statistic)), limits, note
    )
    flatter = groups.rows * groups.pd**GROSS_SLOPE
    flatter *= groups.expected.sum() / flatter.sum()
    gross = freedom + ((flatter - groups.expected) ** 2 / variance).sum()
    return test.with_power(GrossError.SHAPE, special.chdtrc(freedom, gross), limits.amber_p)


def brier_decomposition(y: Floats, pd: Floats, weight: Floats) -> dict[str, float]:
    """Return the Brier score and its parts: miscalibration - discrimination + uncertainty.

    They rest on the isotonic regression of outcomes on PDs, so that no bins have to be chosen.
    """
    ranking = Ranking.of(y, pd, weight)
    rows = ranking.defaults + ranking.others
    fitted = scipy.optimize.isotonic_regression(ranking.defaults / rows, weights=rows).x
    best = float(np.average(fitted * (1 - fitted), weights=rows))
    score, rate = brier(y, pd, weight), float(np.average(y, weights=weight))
    uncertainty = rate * (1 - rate)
    return {
        "brier": score,
        "brier_miscalibration": score - best,
        "brier_discrimination": uncertainty - best,
        "brier_uncertainty": uncertainty,
    }
