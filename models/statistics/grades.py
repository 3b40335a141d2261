"""Tests on the counts of a rating scale: calibration, AUC against development, concentration."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ...conf.thresholds import Thresholds
from ..stored import Floats
from .discrimination import Ranking
from .verdict import Verdict

# A plain grid, as Gauss-Hermite nodes miss the step that the binomial becomes in a large grade.
_FACTOR = np.linspace(-6, 6, 601)
_DENSITY = special.softmax(-(_FACTOR**2) / 2)


def jeffreys(name: str, rows: float, defaults: float, pd: float, limits: Thresholds) -> Verdict:
    """p = BetaCDF(PD; D + 1/2, N - D + 1/2). A small p says that the PD is too low."""
    if not rows:
        return Verdict.skipped(name, "there are no rows")
    p_value = special.betainc(defaults + 0.5, rows - defaults + 0.5, pd)
    return Verdict.of(name, defaults / rows, float(p_value), limits)


def binomial(name: str, rows: float, defaults: float, pd: float, limits: Thresholds) -> Verdict:
    """The chance of at least this many independent defaults."""
    if not rows:
        return Verdict.skipped(name, "there are no rows")
    p_value = special.betainc(defaults, rows - defaults + 1, pd) if defaults else 1.0
    return Verdict.of(name, defaults / rows, float(p_value), limits)


def one_factor_cdf(defaults: float, rows: float, pd: float, correlation: float) -> float:
    """The chance of at most this many defaults among obligors that share one normal factor."""
    if defaults >= rows:
        return 1.0
    threshold = (special.ndtri(pd) - np.sqrt(correlation) * _FACTOR) / np.sqrt(1 - correlation)
    return float(
        special.betainc(rows - defaults, defaults + 1, special.ndtr(-threshold)) @ _DENSITY
    )


def one_factor_interval(rows: float, pd: float, correlation: float) -> tuple[float, float]:
    """The default rates within which 95% of periods fall if the PD is right."""

    def quantile(share: float) -> float:
        low, high = 0, int(np.ceil(rows))
        while low < high:
            middle = (low + high) // 2
            if one_factor_cdf(middle, rows, pd, correlation) >= share:
                high = middle
            else:
                low = middle + 1
        return min(low / rows, 1.0)

    return quantile(0.025), quantile(0.975)


def pluto_tasche(
    rows: Floats, defaults: Floats, confidence: float, correlation: float = 0.0
) -> Floats:
    """An upper bound of each grade's PD, best grade first, from it and all worse ones pooled."""

    def bound(n: float, d: float) -> float:
        def excess(pd: float) -> float:
            return one_factor_cdf(d, n, pd, correlation) - (1 - confidence)

        return 1.0 if d >= n else float(optimize.brentq(excess, 0, 1, xtol=1e-14))  # pyright: ignore[reportArgumentType]

    pooled = (np.cumsum(counts[::-1])[::-1] for counts in (rows, defaults))
    return np.array([bound(n, d) for n, d in zip(*pooled, strict=True)])


def auc_test(
    ranking: Ranking,
    initial: float | None,
    limits: Thresholds,
    *,
    effect: float = 1.0,
    initial_variance: float = 0.0,
) -> Verdict:
    """S = (initial AUC - AUC) / s, with DeLong's s. A small p says that the AUC has fallen.

    The initial AUC is taken as fixed, unless its variance is given.
    """
    name = "AUC against development"
    if initial is None:
        return Verdict.skipped(name, "the development AUC is not known")
    if min(ranking.defaults.sum(), ranking.others.sum()) < 2:
        return Verdict.skipped(name, "it needs two defaults and two non-defaults")
    deviation = float(np.sqrt(ranking.variance * effect + initial_variance))
    note = f"AUC {ranking.auc:.3f} now, {initial:.3f} at development"
    if not deviation:
        return Verdict.skipped(name, f"the AUC has no variance: {note}")
    statistic = (initial - ranking.auc) / deviation
    return Verdict.of(name, statistic, float(special.ndtr(-statistic)), limits, note)


def _variation(counts: Floats) -> float:
    size = len(counts)
    return float(np.sqrt(size * ((counts / counts.sum() - 1 / size) ** 2).sum()))


def concentration(counts: Floats, limits: Thresholds) -> Verdict:
    """The Herfindahl index 1 + ln((CV^2 + 1) / K) / ln K, empty grades kept, judged by level."""
    name, size = "Concentration (Herfindahl index)", len(counts)
    if size < 2 or not counts.sum():
        return Verdict.skipped(name, "it needs rows and two grades")
    index = float(1 + np.log((_variation(counts) ** 2 + 1) / size) / np.log(size))
    amber, red = index >= limits.amber_concentration, index >= limits.red_concentration
    note = f"the largest grade holds {counts.max() / counts.sum():.0%}"
    return Verdict(name, index, None, "red" if red else "amber" if amber else "green", note)


def concentration_test(counts: Floats, initial: Floats, limits: Thresholds) -> Verdict:
    """Whether the shares' coefficient of variation has risen since development."""
    name = "Concentration against development"
    if not initial.sum():
        return Verdict.skipped(name, "the development grades are not known")
    if not counts.sum() or not (now := _variation(counts)):
        return Verdict.skipped(name, "the grades are empty or exactly even")
    z = np.sqrt(len(counts) - 1) * (now - _variation(initial)) / (now * np.sqrt(0.5 + now**2))
    verdict = Verdict.of(name, z, float(special.ndtr(-z)), limits)
    return replace(verdict, reason="this test has almost no power: judge by the index")
