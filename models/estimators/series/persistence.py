"""The covariance of least-squares estimates whose errors may be very persistent.

Newey-West errors read the persistence off the residuals at a few lags, which on a short series
misses most of it. Here the errors follow one of a few dozen stationary processes. The exact
covariance under each is averaged with its restricted likelihood as the weight, so that doubt about
the persistence widens the errors too.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special

from ...stored import Floats, Integers

_ROOTS = (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.95, 0.975, 0.99)
_NOISE_SHARE = 0.3
_SECOND_ROOT = 0.5
_WINDOW_NOISE = (1e-4, 1e-2)
"""A sum has no variance at the frequency of its window. A real series has some."""
_CHUNK = 1024


def _autocorrelations(count: int, overlap: int) -> list[Floats]:
    """Return AR(1) autocorrelations: plain, noisy, with a second root, and summed over a window."""
    smoothing, window = _SECOND_ROOT ** np.arange(20), np.ones(max(overlap, 1))
    reach = count + len(smoothing) + len(window)
    lags = np.abs(np.arange(-reach, reach + 1))
    processes = []
    for root in _ROOTS:
        plain = root**lags
        processes.append(plain)
        if root > _SECOND_ROOT:
            processes.append((1 - _NOISE_SHARE) * plain + _NOISE_SHARE * (lags == 0))
            processes.append(np.convolve(plain, np.correlate(smoothing, smoothing, "full"), "same"))
        if overlap > 1:
            summed = np.convolve(plain, np.correlate(window, window, "full"), "same")
            processes += [summed + noise * overlap * (lags == 0) for noise in _WINDOW_NOISE]
    return [process[reach : reach + count] / process[reach] for process in processes]


@lru_cache(maxsize=1)
def _processes(count: int, overlap: int) -> list[tuple[Floats, Floats]]:
    """Return each process's autocorrelations, and the Cholesky factor of their matrix."""
    return [
        (row, linalg.cholesky(linalg.toeplitz(row), lower=True, check_finite=False))
        for row in _autocorrelations(count, overlap)
    ]


def _swept(gram: Floats) -> tuple[Floats, Floats]:
    """Return ln|X'X| and the residual sum of squares, from the cross-products of X and then y.

    The matrices lie along the first two axes, so that each step works on long arrays.
    """
    log_determinant = np.zeros(gram.shape[2:])
    while len(gram) > 1:
        pivot = np.maximum(gram[0, 0], 1e-300)
        log_determinant += np.log(pivot)
        gram = gram[1:, 1:] - gram[1:, :1] * (gram[:1, 1:] / pivot)
    return log_determinant, np.maximum(gram[0, 0], 1e-300)


def persistent_covariances(
    design: Floats, y: Floats, combinations: Integers, overlap: int, own_lags: int = 0
) -> Floats:
    """Return a covariance matrix for each row of `combinations`, which number columns of `design`.

    `overlap` is the number of periods in an outcome window. A combination includes the intercept.
    If its last `own_lags` columns are earlier values of y, pass the residuals as `y`: persistence
    in the errors could otherwise stand in for those columns.
    """
    count, size = len(y), combinations.shape[1]
    both, free = np.c_[design, y], max(count - size, 3)
    whitened, spread, volume = [], [], []
    for row, factor in _processes(count, overlap):
        white = linalg.solve_triangular(factor, both, lower=True, check_finite=False)
        whitened.append(white.T @ white)
        spread.append(design.T @ linalg.toeplitz(row) @ design)
        volume.append(2 * np.log(np.diag(factor)).sum())
    grams, spreads = np.stack(whitened, axis=-1), np.stack(spread, axis=-1)
    plain, parts = design.T @ design, []
    for start in range(0, max(len(combinations), 1), _CHUNK):
        chunk = combinations[start : start + _CHUNK]
        columns = np.c_[chunk[:, : size - own_lags], np.full(len(chunk), design.shape[1])].T
        log_determinant, squares = _swept(grams[columns[:, None], columns[None, :]])
        deviance = np.array(volume) + log_determinant + free * np.log(squares)
        scale = special.softmax(-deviance / 2, axis=1) * squares / (free - 2)
        pairs = chunk[:, :, None], chunk[:, None, :]
        inverse = np.linalg.pinv(plain[pairs]) if len(chunk) == 1 else np.linalg.inv(plain[pairs])
        parts.append(inverse @ np.einsum("cijg,cg->cij", spreads[pairs], scale) @ inverse)
    return np.concatenate(parts)
