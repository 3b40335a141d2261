"""Gauss-Hermite rules."""

from functools import cache

import numpy as np
from scipy import special

from ...stored import Floats


@cache
def rule(nodes: int) -> tuple[Floats, Floats]:
    """Return points a and log-weights w with E f(v) = sum exp(w - a^2 / 2) f(a) for normal v."""
    points, weights = special.roots_hermitenorm(nodes)
    kept = weights > 1e-300
    return points[kept], np.log(weights[kept] / np.sqrt(2 * np.pi)) + points[kept] ** 2 / 2
