"""Tests of whether two models rank the same rows equally well."""

from dataclasses import replace

import numpy as np
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats
from .discrimination import Ranking
from .power import GROSS_AUC_FALL, GrossError
from .traffic_lights import StatisticalTest


def _placements(y: Floats, score: Floats, weight: Floats) -> Floats:
    """Return for each row the share of the other class that it is ranked correctly against."""
    ranking = Ranking.of(y, score, weight)
    position = np.searchsorted(ranking.scores, score)
    below, above = ranking.placements
    return np.where(y == 1, below[position], above[position])


def auc_difference(
    y: Floats, first: Floats, second: Floats, weight: Floats, effect: float = 1.0
) -> tuple[float, float]:
    """Return the first score's AUC less the second's, and DeLong's standard error of that.

    `effect` rows count as one. Both are NaN with fewer than two rows of either class.
    """
    classes = (weight * y, weight * (1 - y))
    if min(w.sum() for w in classes) < 2:
        return float("nan"), float("nan")
    gap = _placements(y, first, weight) - _placements(y, second, weight)
    difference = float(np.average(gap, weights=classes[0]))
    variance = sum(w @ (gap - difference) ** 2 / (w.sum() - 1) / w.sum() for w in classes)
    return difference, float(np.sqrt(variance * effect))


def _against(test: StatisticalTest, is_worse: bool) -> StatisticalTest:
    """Turn the test green unless the model is the worse: only that is a finding against it."""
    if is_worse or test.p_value is None:
        return test
    return replace(test, status="green")


def paired_delong(difference: float, error: float, limits: Thresholds) -> StatisticalTest:
    """Test on both sides whether two AUCs differ, from the results of `auc_difference`."""
    name = "Paired DeLong"
    if np.isnan(error):
        return StatisticalTest.skipped(name, "fewer than two defaults or non-defaults in common")
    if error < 1e-12:
        return StatisticalTest.skipped(
            name, "the difference has no variance, as when the rankings agree"
        )
    z = difference / error
    test = _against(StatisticalTest.of(name, z, 2 * special.ndtr(-abs(z)), limits), z < 0)
    # A model that is significantly better has earned its green, however wide the interval.
    gross = max(GROSS_AUC_FALL / error, z)
    return test.with_power(GrossError.RANKING, 2 * special.ndtr(-gross), limits.amber_p)


def signed_rank(first: Floats, second: Floats, limits: Thresholds, name: str) -> StatisticalTest:
    """Run Wilcoxon's two-sided test of paired values. Equal pairs carry no information."""
    gaps = np.round(first - second, 10)
    gaps = gaps[gaps != 0]
    if len(gaps) < 2:
        return StatisticalTest.skipped(name, "fewer than two pairs differ")
    from scipy import stats  # Slow to import, and seldom needed.

    statistic, p_value = np.array(stats.wilcoxon(gaps), dtype=float)
    reason = f"higher in {int((gaps > 0).sum())} of {len(gaps)} pairs that differ"
    is_worse = stats.rankdata(np.abs(gaps)) @ np.sign(gaps) < 0
    test = _against(StatisticalTest.of(name, statistic, p_value, limits, reason), is_worse)
    return test.with_power(GrossError.ALWAYS_WORSE, 2 * 0.5 ** len(gaps), limits.amber_p)
