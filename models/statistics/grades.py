"""Tests on the counts of a rating scale: calibration, AUC against development, concentration."""

from collections.abc import Callable

import numpy as np
import scipy  # It loads `optimize` on first use, which scoring does without.
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats
from .correlation import conditional_pd
from .discrimination import Ranking
from .power import GROSS_AUC_FALL, GROSS_SHARE, GrossError, gross_rate, least_auc_variance
from .traffic_lights import StatisticalTest

# A plain grid, as Gauss-Hermite nodes miss the step that the binomial becomes in a large grade.
_FACTOR = np.linspace(-6, 6, 601)
_DENSITY = special.softmax(-(_FACTOR**2) / 2)


def _level_test(
    name: str,
    rows: float,
    defaults: float,
    gross: float,
    tail: Callable[[float], float],
    limits: Thresholds,
) -> StatisticalTest:
    """Judge a count of defaults by its p-value, `tail`. A gross error gives the rate `gross`."""
    if not rows:
        return StatisticalTest.skipped(name, "there are no rows")
    test = StatisticalTest.of(name, defaults / rows, tail(defaults), limits)
    return test.with_power(GrossError.LEVEL, tail(np.floor(rows * gross)), limits.amber_p)


def jeffreys(
    name: str, rows: float, defaults: float, pd: float, limits: Thresholds
) -> StatisticalTest:
    """Run Jeffreys' test, p = BetaCDF(PD; D + 1/2, N - D + 1/2). A PD too low gives a small p."""

    def tail(count: float) -> float:
        return special.betainc(count + 0.5, rows - count + 0.5, pd)

    return _level_test(name, rows, defaults, gross_rate(pd), tail, limits)


def binomial(
    name: str, rows: float, defaults: float, pd: float, limits: Thresholds
) -> StatisticalTest:
    """Test a PD by the chance of at least this many independent defaults."""

    def tail(count: float) -> float:
        return special.betainc(count, rows - count + 1, pd) if count else 1.0

    return _level_test(name, rows, defaults, gross_rate(pd), tail, limits)


def _conditional(pd: float, correlation: Floats | float) -> Floats:
    """Return the default rate at each correlation and each point of the factor's grid."""
    return conditional_pd(pd, np.atleast_1d(correlation)[:, None], _FACTOR)


def _at_most(defaults: float, rows: float, rates: Floats, chances: Floats | None) -> float:
    if defaults >= rows:
        return 1.0
    # Most of the grid lies so far from these defaults that its chance is 0 or 1.
    gap = defaults - rows * rates
    near, each = np.abs(gap) < 8 * np.sqrt(rows * rates) + 15, (gap > 0).astype(float)
    each[near] = special.betainc(rows - defaults, defaults + 1, 1 - rates[near])
    return min(float(np.average(each @ _DENSITY, weights=chances)), 1.0)


def one_factor_cdf(
    defaults: float,
    rows: float,
    pd: float,
    correlation: Floats | float,
    chances: Floats | None = None,
) -> float:
    """Return the chance of at most this many defaults among obligors that share a normal factor.

    Given several correlations, it averages over them with their `chances`.
    """
    return _at_most(defaults, rows, _conditional(pd, correlation), chances)


def one_factor_binomial(
    name: str,
    rows: float,
    defaults: float,
    pd: float,
    limits: Thresholds,
    correlation: Floats | float,
    chances: Floats | None = None,
) -> StatisticalTest:
    """Test a PD by the chance of at least this many defaults under one normal factor."""
    rates = _conditional(pd, correlation)

    def tail(count: float) -> float:
        if not count:
            return 1.0
        each = special.betainc(count, rows - count + 1, rates) @ _DENSITY
        return min(float(np.average(each, weights=chances)), 1.0)

    gross = median_rate(gross_rate(pd), correlation, chances)
    return _level_test(name, rows, defaults, gross, tail, limits)


def median_rate(pd: float, correlation: Floats | float, chances: Floats | None = None) -> float:
    """Return the default rate of a middling period, which is below the PD."""
    return float(np.average(conditional_pd(pd, np.atleast_1d(correlation), 0), weights=chances))


def one_factor_interval(
    rows: float, pd: float, correlation: Floats | float, chances: Floats | None = None
) -> tuple[float, float]:
    """Return the default rates within which 95% of periods fall if the PD is right."""
    rates = _conditional(pd, correlation)

    def quantile(share: float) -> float:
        low, high = 0, int(np.ceil(rows))
        while high - low > high / 2000:
            middle = (low + high) // 2
            if _at_most(middle, rows, rates, chances) >= share:
                high = middle
            else:
                low = middle + 1
        return min(high / rows, 1.0)

    return quantile(0.025), quantile(0.975)


def pluto_tasche(
    rows: Floats, defaults: Floats, confidence: float, correlation: float = 0.0
) -> Floats:
    """Return an upper bound of each grade's PD (best first), pooling it with all worse ones."""

    def bound(n: float, d: float) -> float:
        def excess(pd: float) -> float:
            return one_factor_cdf(d, n, pd, correlation) - (1 - confidence)

        return 1.0 if d >= n else float(scipy.optimize.brentq(excess, 0, 1, xtol=1e-14))  # pyright: ignore[reportArgumentType]

    pooled = (np.cumsum(counts[::-1])[::-1] for counts in (rows, defaults))
    return np.array([bound(n, d) for n, d in zip(*pooled, strict=True)])


def auc_test(
    ranking: Ranking,
    initial: float | None,
    limits: Thresholds,
    *,
    effect: float = 1.0,
    initial_variance: float = 0.0,
) -> StatisticalTest:
    """Test whether the AUC has fallen, by (initial AUC - AUC) / s with DeLong's error s.

    `initial_variance` is added to s^2: that of the initial AUC, and what a cycle adds to both.
    """
    name = "AUC against development"
    if initial is None:
        return StatisticalTest.skipped(name, "the development AUC is not known")
    if min(ranking.defaults.sum(), ranking.others.sum()) < 2:
        return StatisticalTest.skipped(name, "it needs two defaults and two non-defaults")
    deviation = float(np.sqrt(ranking.variance * effect + initial_variance))
    note = f"AUC {ranking.auc:.3f} now, {initial:.3f} at development"
    if not deviation:
        return StatisticalTest.skipped(name, f"the AUC has no variance: {note}")
    statistic = (initial - ranking.auc) / deviation
    test = StatisticalTest.of(name, statistic, float(special.ndtr(-statistic)), limits, note)
    least = least_auc_variance(ranking.defaults.sum(), ranking.others.sum())
    gross = GROSS_AUC_FALL / np.sqrt(max(ranking.variance, least) * effect + initial_variance)
    return test.with_power(GrossError.RANKING, special.ndtr(-gross), limits.amber_p)


def auc_swing(rows: Floats, pd: Floats, correlation: float) -> float:
    """Return how far one deviation of the factor moves the AUC of right PDs, listed best first."""
    rankings = [
        Ranking(np.arange(len(rows), dtype=float), rows * rate, rows * (1 - rate))
        for rate in (conditional_pd(pd, correlation, factor) for factor in (-1, 1))
    ]
    if not all(ranking.has_both_classes for ranking in rankings):
        return 0.0
    return abs(rankings[1].auc - rankings[0].auc) / 2


def _variation(counts: Floats) -> float:
    size = len(counts)
    return float(np.sqrt(size * ((counts / counts.sum() - 1 / size) ** 2).sum()))


def concentration(counts: Floats, limits: Thresholds) -> StatisticalTest:
    """Judge the Herfindahl index, 1 + ln((CV^2 + 1) / K) / ln K. Empty grades count in K."""
    name, size = "Concentration (Herfindahl index)", len(counts)
    if size < 2 or not counts.sum():
        return StatisticalTest.skipped(name, "it needs rows and two grades")
    index = float(1 + np.log((_variation(counts) ** 2 + 1) / size) / np.log(size))
    amber, red = index >= limits.amber_concentration, index >= limits.red_concentration
    note = f"the largest grade holds {counts.max() / counts.sum():.0%}"
    return StatisticalTest(name, index, None, "red" if red else "amber" if amber else "green", note)


def concentration_test(counts: Floats, initial: Floats, limits: Thresholds) -> StatisticalTest:
    """Test whether the grade shares' coefficient of variation has risen since development."""
    name = "Concentration against development"
    if not initial.sum():
        return StatisticalTest.skipped(name, "the development grades are not known")
    if not counts.sum() or not (now := _variation(counts)):
        return StatisticalTest.skipped(name, "the grades are empty or exactly even")
    crowded = (1 - GROSS_SHARE) * initial
    crowded[initial.argmax()] += GROSS_SHARE * initial.sum()
    z, gross = (
        np.sqrt(len(counts) - 1) * (cv - _variation(initial)) / (cv * np.sqrt(0.5 + cv**2))
        for cv in (now, _variation(crowded))
    )
    test = StatisticalTest.of(name, z, float(special.ndtr(-z)), limits, "judge by the index")
    return test.with_power(GrossError.CONCENTRATION, special.ndtr(-gross), limits.amber_p)
