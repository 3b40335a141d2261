"""PDs for a scale's grades that meet a mean, or a mean and an accuracy ratio. Best grade first."""

import numpy as np
import scipy  # It loads `optimize` on first use, which scoring does without.
from scipy import special

from ..stored import Floats

_SLOPES = (0.01, 6.0)
"""A steeper curve would rest on a handful of defaults that all fell in the worst grade."""


def _midpoints(counts: Floats) -> Floats:
    return (np.cumsum(counts) - counts / 2) / counts.sum()


def accuracy_ratio(shares: Floats, pd: Floats) -> float:
    """Return the accuracy ratio, 2 AUC - 1, if the grades default at these rates."""
    defaults = shares * pd
    return float(2 * defaults @ _midpoints(shares * (1 - pd)) / defaults.sum() - 1)


def intercept_for(index: Floats, weight: Floats, mean: float, floor: float = 0.0) -> float:
    """Return the a with which expit(a + index), raised to `floor`, has this mean."""

    def excess(a: float) -> float:
        return float(np.average(np.maximum(special.expit(a + index), floor), weights=weight)) - mean

    reach = 40 + float(np.abs(index).max())
    return float(scipy.optimize.brentq(excess, -reach, reach, xtol=1e-13))  # pyright: ignore[reportArgumentType]


def line_for(
    index: Floats, shares: Floats, mean: float, ratio: float
) -> tuple[float, float] | None:
    """Return the a and b that give expit(a + b index) this mean and accuracy ratio, or None."""

    def excess(b: float) -> float:
        pd = special.expit(intercept_for(b * index, shares, mean) + b * index)
        return accuracy_ratio(shares, pd) - ratio

    if not excess(_SLOPES[0]) < 0 < excess(_SLOPES[1]):
        return None
    b = float(scipy.optimize.brentq(excess, *_SLOPES, xtol=1e-12))  # pyright: ignore[reportArgumentType]
    return intercept_for(b * index, shares, mean), b


def survivor_index(survivors: Floats) -> Floats:
    """Return each grade's normal score among survivors, for quasi-moment matching (Tasche 2013).

    A grade of defaults alone counts half a survivor, which keeps its score finite and its own.
    """
    return special.ndtri(_midpoints(np.maximum(survivors, 0.5)))
