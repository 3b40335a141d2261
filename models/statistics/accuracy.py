"""How well PDs match default rates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from ...conf.thresholds import Thresholds
from ..stored import Floats
from .discrimination import Ranking
from .quantiles import Sorted
from .verdict import Verdict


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
        """Up to `count` groups of about equal weight. Equal PDs stay together."""
        tops = np.unique(Sorted(pd, weight).quantiles(np.arange(1, count + 1) / count))
        return cls.by(np.minimum(np.searchsorted(tops, pd), len(tops) - 1), y, pd, weight)


def rate_interval(defaults: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The 95% Jeffreys interval of a default rate, for independent defaults."""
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
    y: Floats, pd: Floats, weight: Floats, limits: Thresholds, *, fitted: bool, count: int = 10
) -> Verdict:
    """Chi-squared over PD deciles: G - 2 degrees of freedom on the fitting rows, else G."""
    name = "Hosmer-Lemeshow"
    groups = Groups.by_quantile(y, pd, weight, count)
    freedom = len(groups.rows) - (2 if fitted else 0)
    variance = groups.expected * (1 - groups.expected / groups.rows)
    if freedom < 1:
        return Verdict.skipped(name, "there are fewer than three distinct PD groups")
    if (variance <= 0).any():
        return Verdict.skipped(name, "a group's PD is exactly 0 or 1")
    statistic = float(((groups.defaults - groups.expected) ** 2 / variance).sum())
    note = f"{len(groups.rows)} groups, {freedom} degrees of freedom"
    if thin := int((groups.expected < 1).sum()):
        note += f"; {thin} expect under one default, so the p-value is rough"
    return Verdict.of(name, statistic, float(special.chdtrc(freedom, statistic)), limits, note)


def brier_decomposition(y: Floats, pd: Floats, weight: Floats) -> dict[str, float]:
    """The Brier score as miscalibration - discrimination + uncertainty.

    Against the isotonic regression of outcomes on PDs, so that no bins have to be chosen.
    """
    ranking = Ranking.of(y, pd, weight)
    rows = ranking.defaults + ranking.others
    fitted = optimize.isotonic_regression(ranking.defaults / rows, weights=rows).x
    best = float(np.average(fitted * (1 - fitted), weights=rows))
    score, rate = brier(y, pd, weight), float(np.average(y, weights=weight))
    uncertainty = rate * (1 - rate)
    return {
        "brier": score,
        "brier_miscalibration": score - best,
        "brier_discrimination": uncertainty - best,
        "brier_uncertainty": uncertainty,
    }
