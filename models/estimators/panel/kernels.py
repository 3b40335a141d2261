"""The compiled inner loops of the random-effects likelihood.

In units of the error's deviation, a row has the argument z = index + spread * v, where v is its
obligor's standard normal effect. Its `kind` gives its likelihood: Phi(z) for ABOVE, Phi(-z) for
BELOW and phi(z) for EXACT. So the probit and the tobit differ only in the kinds of their rows.

Each kernel runs on one thread and releases the GIL: Numba's own parallel loops abort if two
threads enter them. The kernels share a file because the cache misses a change in another.
"""

import math

import numpy as np
from numba import njit
from scipy import special

from ...stored import Floats, Integers

ABOVE, BELOW, EXACT, UNUSED = 1, -1, 0, 2
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LOW, _HIGH, _PER_UNIT, _DEGREE = -16.0, 9.0, 64, 5
_NEGLIGIBLE = 1e-14

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


def _taylor_table() -> Floats:
    """Tabulate the Taylor coefficients of ln Phi on a grid. Its slope m obeys m' = -m (z + m)."""
    z = _LOW + np.arange(int((_HIGH - _LOW) * _PER_UNIT) + 1) / _PER_UNIT
    value = special.log_ndtr(z)
    m = [np.exp(-z * z / 2 - _LOG_ROOT_2PI - value)]
    for n in range(_DEGREE - 1):
        square = sum(m[j] * m[n - j] for j in range(n + 1))
        m.append(-(z * m[n] + (m[n - 1] if n else 0) + square) / (n + 1))
    return np.column_stack([value, *(term / (n + 1) for n, term in enumerate(m))])


_TAYLOR = _taylor_table()


@_compiled
def log_cdf(z: float) -> tuple[float, float, float]:
    """Return ln Phi(z), its slope and minus its curvature, without underflow in the lower tail."""
    if z >= _HIGH:
        return 0.0, 0.0, 0.0
    if z > _LOW:
        cell = int((z - _LOW) * _PER_UNIT + 0.5)
        d = z - (_LOW + cell / _PER_UNIT)
        c1, c2, c3 = _TAYLOR[cell, 1], _TAYLOR[cell, 2], _TAYLOR[cell, 3]
        c4, c5 = _TAYLOR[cell, 4], _TAYLOR[cell, 5]
        slope = c1 + d * (2 * c2 + d * (3 * c3 + d * (4 * c4 + d * 5 * c5)))
        value = _TAYLOR[cell, 0] + d * (c1 + d * (c2 + d * (c3 + d * (c4 + d * c5))))
        return value, slope, slope * (slope + z)
    # Laplace's continued fraction gives slope + z directly, where a subtraction would cancel.
    excess = 0.0
    for n in range(10, 0, -1):
        excess = n / (excess - z)
    slope = excess - z
    return -z * z / 2 - _LOG_ROOT_2PI - math.log(slope), slope, slope * excess


@_compiled
def _row(z: float, kind: int) -> tuple[float, float, float]:
    if kind == EXACT:
        return -z * z / 2 - _LOG_ROOT_2PI, -z, 1.0
    if kind == UNUSED:
        return 0.0, 0.0, 0.0
    value, slope, curvature = log_cdf(kind * z)
    return value, kind * slope, curvature


@_compiled
def _peak(index: Floats, kind: Integers, shift: float, spread: float) -> tuple[float, float]:
    """Return the mode of the posterior of v, and the deviation that its curvature implies."""
    v, low, high, curvature = 0.0, -math.inf, math.inf, 1.0
    for _ in range(100 if spread else 0):
        slope, curvature = -v, 1.0
        for t in range(len(index)):
            _, g, h = _row(index[t] + shift + spread * v, kind[t])
            slope += spread * g
            curvature += spread * spread * h
        step = slope / curvature
        if abs(step) < 1e-7:
            return v + step, 1 / math.sqrt(curvature)
        # The slope falls in v, so its sign brackets the mode and Newton's steps cannot cycle.
        low, high = (v, high) if slope > 0 else (low, v)
        v = v + step if low < v + step < high else (low + high) / 2
    return v, 1 / math.sqrt(curvature)


@_compiled
def _normalise(logs: Floats) -> float:
    """Turn logarithms into shares in place, and return the logarithm of their total."""
    top, total = logs.max(), 0.0
    for k in range(len(logs)):
        logs[k] = math.exp(logs[k] - top)
        total += logs[k]
    for k in range(len(logs)):
        logs[k] /= total
    return top + math.log(total)


@_compiled
def integrate(
    x: Floats,
    index: Floats,
    kind: Integers,
    starts: Integers,
    weight: Floats,
    spread: float,
    points: Floats,
    log_weights: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Return the log-likelihood of some obligors, and the parts of its derivatives.

    With d = (x, v), the score at a node is the sum of slope * d over the obligor's rows. The
    gradient is its posterior mean, and the information is E[sum curvature * d d'] less its
    posterior covariance. Returned after the log-likelihood are each obligor's gradient; each
    row's E[curvature * v^j] for j = 0, 1, 2; and the scaled deviations of the node scores in x
    and in v, whose cross-product is that covariance.
    """
    count, width, size = len(starts) - 1, x.shape[1], len(points)
    longest = (starts[1:] - starts[:-1]).max()
    slope, curvature = np.empty((size, longest)), np.empty((size, longest))
    v, share, mean = np.empty(size), np.empty(size), np.empty(longest)
    scores, moments = np.zeros((count, width + 1)), np.zeros((3, len(index)))
    of_x, of_v = np.empty((count * size, width)), np.empty(count * size)
    loglik, used = 0.0, 0
    for i in range(count):
        first, length = starts[i], starts[i + 1] - starts[i]
        own, kinds = index[first : first + length], kind[first : first + length]
        mode, scale = _peak(own, kinds, 0.0, spread)
        for k in range(size):
            v[k] = mode + scale * points[k]
            total = log_weights[k] - v[k] * v[k] / 2
            for t in range(length):
                value, slope[k, t], curvature[k, t] = _row(own[t] + spread * v[k], kinds[t])
                total += value
            share[k] = total
        loglik += weight[i] * (_normalise(share) + math.log(scale))

        mean[:length], mean_v = 0.0, 0.0
        for k in range(size):
            for t in range(length):
                mean[t] += share[k] * slope[k, t]
                mean_v += share[k] * slope[k, t] * v[k]
                h = weight[i] * share[k] * curvature[k, t]
                moments[0, first + t] += h
                moments[1, first + t] += h * v[k]
                moments[2, first + t] += h * v[k] * v[k]
        scores[i, width] = mean_v
        for t in range(length):
            for j in range(width):
                scores[i, j] += mean[t] * x[first + t, j]

        begun = used
        deviations = np.empty((size, length))
        for k in range(size if size > 1 else 0):
            if share[k] > _NEGLIGIBLE:
                root, total = math.sqrt(weight[i] * share[k]), 0.0
                for t in range(length):
                    deviations[used - begun, t] = root * (slope[k, t] - mean[t])
                    total += slope[k, t]
                of_v[used] = root * (total * v[k] - mean_v)
                used += 1
        if used > begun:
            np.dot(deviations[: used - begun], x[first : first + length], of_x[begun:used])
    return loglik, scores, moments, of_x[:used], of_v[:used]


@_compiled
def posterior(
    index: Floats,
    kind: Integers,
    first: Integers,
    stop: Integers,
    shift: Floats,
    spread: float,
    points: Floats,
    log_weights: Floats,
) -> tuple[Floats, Floats]:
    """Return nodes and probabilities of v given rows first[i]:stop[i], moved by shift[i]."""
    v, share = np.empty((len(first), len(points))), np.empty((len(first), len(points)))
    for i in range(len(first)):
        own, kinds = index[first[i] : stop[i]], kind[first[i] : stop[i]]
        mode, scale = _peak(own, kinds, shift[i], spread)
        for k in range(len(points)):
            v[i, k] = mode + scale * points[k]
            total, move = log_weights[k] - v[i, k] ** 2 / 2, shift[i] + spread * v[i, k]
            for t in range(len(own)):
                total += _row(own[t] + move, kinds[t])[0]
            share[i, k] = total
        _normalise(share[i])
    return v, share


@_compiled
def so_far(values: Floats, first: Integers, stamp: Integers, fill: float) -> tuple[Floats, Floats]:
    """Return each row's initial value and running mean, from its obligor's row `first` on.

    NaN is skipped, rows with the same stamp count once, and `fill` stands in until a value comes.
    """
    initial, mean = np.empty(len(values)), np.empty(len(values))
    start, total, count, last = fill, 0.0, 0, 0
    for t in range(len(values)):
        if first[t] == t:
            start, total, count = fill, 0.0, 0
        if not math.isnan(values[t]) and (count == 0 or stamp[t] != last):
            start = start if count else values[t]
            total, count, last = total + (values[t] - start), count + 1, stamp[t]
        initial[t], mean[t] = start, start + total / max(count, 1)
    return initial, mean
