"""The calibration slope apart from the level: a logit with an intercept for each period."""

import numpy as np
from scipy import special

from ..stored import Floats, Integers


def within_slope(y: Floats, x: Floats, weight: Floats, period: Integers) -> tuple[float, float]:
    """Return the slope on the log-odds `x` and its variance, or NaN if they are undetermined.

    `period` counts from 0. The periods' own intercepts keep a cycle from passing for a slope.
    """
    rows, defaults = np.bincount(period, weight), np.bincount(period, weight * y)
    mixed = (defaults > 0) & (defaults < rows)
    kept = mixed[period]
    y, x, weight, period = y[kept], x[kept], weight[kept], (np.cumsum(mixed) - 1)[period[kept]]
    if not len(y):
        return np.nan, np.nan
    x = x - (np.bincount(period, weight * x) / rows[mixed])[period]
    slope, intercepts = 0.0, special.logit(defaults[mixed] / rows[mixed])
    for _ in range(40):
        p = special.expit(intercepts[period] + slope * x)
        spread, residual = weight * p * (1 - p), weight * (y - p)
        totals = np.maximum(np.bincount(period, spread), 1e-300)
        centres = np.bincount(period, spread * x) / totals
        apart = x - centres[period]
        information = float(spread @ apart**2)
        if information < 1e-9:
            break
        step = float(residual @ apart) / information
        moves = np.bincount(period, residual) / totals - step * centres
        size = max(1, abs(step), float(np.abs(moves).max()))
        slope, intercepts = slope + step / size, intercepts + moves / size
        if abs(step) < 1e-6:
            return slope, 1 / information
    return np.nan, np.nan
