"""Pluto and Tasche's most prudent PDs, for grades with few or no defaults."""

import numpy as np
from scipy import optimize

from ..stored import Floats
from .grades import one_factor_cdf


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
