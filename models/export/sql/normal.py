"""The normal distribution function from EXP and a polynomial, since most SQL has no erf."""

import math

import numpy as np
from scipy import special

from ..formula.chain import Chain, case, number

_REACH = 30
"""Beyond this many standard deviations the tail is below 1e-197, and soon underflows."""
_CENTRE = 4
_DEGREE = 19
"""With this centre and degree, the tail's relative error is below 1e-12 up to the reach."""


def _tail_coefficients() -> list[float]:
    """Return the polynomial P, highest power first, for which the tail beyond t is
    exp(-t^2 / 2) P(u) / (t + centre), where u = (t - centre) / (t + centre)."""

    def scaled_tail(u: np.ndarray) -> np.ndarray:
        t = _CENTRE * (1 + u) / (1 - u)
        return special.erfcx(t / math.sqrt(2)) * (t + _CENTRE) / 2

    last = (_REACH - _CENTRE) / (_REACH + _CENTRE)
    fitted = np.polynomial.Chebyshev.interpolate(scaled_tail, _DEGREE, [-1, last])
    return fitted.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


def normal_cdf(chain: Chain, z: str) -> str:
    """Return the probability that a standard normal variable lies below z."""
    z, centre = chain.name(chain.clamped(z, -_REACH, _REACH, "index"), "index"), number(_CENTRE)
    u = chain.name(f"(ABS({z}) - {centre}) / (ABS({z}) + {centre})", "normal argument")
    polynomial, *others = map(number, _tail_coefficients())
    for coefficient in others:
        polynomial = f"({polynomial} * {u} + {coefficient})"
    tail = chain.name(f"EXP(-{z} * {z} / 2e0) * {polynomial} / (ABS({z}) + {centre})", "tail")
    return case([(f"{z} < 0", tail)], f"1e0 - {tail}")
