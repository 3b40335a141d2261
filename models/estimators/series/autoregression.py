"""Equations in which a series reads its own past: y(t) = drive(t) + sum of a_j y(t - back - j).

`lags` holds the a_j, for j from 0, with a row for each equation.
"""

import numpy as np
from scipy import special

from ...stored import Floats

_BISECTIONS = 40


def _pair(lags: Floats) -> Floats:
    return np.pad(lags, ((0, 0), (0, 2 - lags.shape[1]))).T


def is_stable(lags: Floats, back: int) -> np.ndarray:
    """Return whether a shock dies away. With `back` above 1 the condition is a little stricter."""
    first, second = _pair(lags)
    if back > 1:
        return np.abs(first) + np.abs(second) < 1
    return (np.abs(first) + second < 1) & (second > -1)


def is_monotone(lags: Floats, back: int) -> np.ndarray:
    """Return whether a shock upwards never leads to a lower value later."""
    first, second = _pair(lags)
    return (first >= 0) & (second >= 0 if back > 1 else first**2 + 4 * second >= 0)


def run_forward(drive: Floats, lags: Floats, back: int, start: Floats) -> Floats:
    """Return the values that follow `start`, by equation, origin and period.

    `drive` has those three axes. `start` has, for each origin, the last `back + 1` known values.
    """
    known = start.shape[-1]
    path = np.concatenate([np.broadcast_to(start, (*drive.shape[:2], known)), drive], axis=2)
    for period in range(known, path.shape[2]):
        for lag, coefficient in enumerate(lags.T):
            path[:, :, period] += coefficient[:, None] * path[:, :, period - back - lag]
    return path[:, :, known:]


def path_deviations(lags: Floats, back: int, sigma: Floats, error: Floats, count: int) -> Floats:
    """Return the standard deviation of each equation's path in each period.

    Each period brings a new shock of size `sigma`. The estimates' own `error` repeats in all.
    """
    shock = np.zeros((len(lags), 1, count))
    shock[:, 0, 0] = 1
    response = run_forward(shock, lags, back, np.zeros((1, back + 1)))[:, 0]
    shocks = sigma[:, None] * np.sqrt(np.cumsum(response**2, axis=1))
    return np.hypot(shocks, error[:, None] * np.cumsum(response, axis=1))


def mixture_quantile(means: Floats, deviations: Floats, weights: Floats, share: float) -> Floats:
    """Return a quantile of a mixture of normals, whose components lie along the first axis."""
    own = means + special.ndtri(share) * deviations
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = special.ndtr((middle - means) / np.maximum(deviations, 1e-12))
        short = np.tensordot(weights, below, 1) < share
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


def autocorrelation(errors: Floats) -> float:
    """Return the errors' autocorrelation from one period to the next, between 0 and 1.

    It is taken about zero, not about the errors' mean: a lasting bias is persistence too.
    """
    scale = float(np.sqrt((errors[1:] @ errors[1:]) * (errors[:-1] @ errors[:-1])))
    return min(max(float(errors[1:] @ errors[:-1]) / scale, 0.0), 1.0) if scale else 0.0
