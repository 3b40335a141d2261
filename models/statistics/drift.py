"""Whether default rates trend away from a model's PDs, beyond what a credit cycle does."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..stored import Floats

MIN_BLOCKS = 4
_PERSISTENCE = 0.6
"""The cycle's autocorrelation over a year. A short history cannot tell it from a trend."""


@dataclass(frozen=True)
class Drift:
    ratio: float
    """The trend's ratio of defaults to expected defaults at the end, over that in the middle."""
    p_value: float


def drift(years: Floats, defaults: Floats, expected: Floats) -> Drift | None:
    """Test for a trend in log(defaults / expected) over blocks of time, by a two-sided t test.

    The fit is by generalised least squares with AR(1) errors. Their variance is estimated from the
    blocks, so it holds the cycle as well as sampling noise. Fewer than four blocks give None.
    """
    if len(years) < MIN_BLOCKS:
        return None
    gaps = np.log((defaults + 0.5) / (expected + 0.5))
    design = np.c_[np.ones(len(years)), years - years.mean()]
    root = np.linalg.cholesky(_PERSISTENCE ** np.abs(years[:, None] - years))
    x, y = np.linalg.solve(root, design), np.linalg.solve(root, gaps)
    inverse, freedom = np.linalg.inv(x.T @ x), len(years) - 2
    coefficients = inverse @ x.T @ y
    # Blocks that happen to lie on a line are no surer than their counts of defaults allow.
    variance = max(((y - x @ coefficients) ** 2).sum() / freedom, np.mean(1 / (expected + 0.5)))
    t = coefficients[1] / np.sqrt(variance * inverse[1, 1])
    ratio = np.exp(coefficients[1] * design[-1, 1])
    return Drift(float(ratio), float(2 * special.stdtr(freedom, -abs(t))))
