"""The Basel risk weight of a corporate exposure that is not in default (CRE31)."""

import numpy as np
from scipy import special

from ..stored import Floats
from .correlation import conditional_pd

_LOWEST_PD = 1e-5
"""The maturity adjustment has a pole at 0.0003%, far below any regulatory floor."""


def regulatory_correlation(
    pd: Floats | float, sales: Floats | float = 50.0, financial: np.ndarray | bool = False
) -> Floats:
    """Return Basel's asset correlation. `sales` are in EUR millions, and NaN earns no relief."""
    share = np.expm1(-50 * np.asarray(pd)) / np.expm1(-50)
    relief = 0.04 * (1 - (np.clip(np.nan_to_num(sales, nan=50), 5, 50) - 5) / 45)
    return (0.12 * share + 0.24 * (1 - share) - relief) * np.where(financial, 1.25, 1)


def maturity_slope(pd: Floats | float) -> Floats:
    return (0.11852 - 0.05478 * np.log(pd)) ** 2


def risk_weight(
    pd: Floats | float,
    lgd: float,
    maturity_years: float = 2.5,
    sales: Floats | float = 50.0,
    financial: np.ndarray | bool = False,
) -> Floats:
    """Return the risk weight as a fraction, with no supporting factor and no former factor 1.06.

    >>> round(float(risk_weight(0.01, 0.45)), 4)
    0.9232
    """
    pd = np.maximum(pd, _LOWEST_PD)
    correlation, b = regulatory_correlation(pd, sales, financial), maturity_slope(pd)
    unexpected = conditional_pd(pd, correlation, special.ndtri(0.001)) - pd
    maturity = (1 + (np.clip(maturity_years, 1, 5) - 2.5) * b) / (1 - 1.5 * b)
    return 12.5 * lgd * unexpected * maturity
