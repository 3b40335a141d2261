"""The asset correlation of a default history, and how long its common factor persists.

In period t, grade g defaults at the rate Phi(mu_g - sigma z_t), with z standard normal, so that a
negative z is a bad period. The correlation is sigma^2 / (1 + sigma^2).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # It loads `optimize` on first use, which scoring does without.
from scipy import special

from ..stored import Floats
from .discrimination import Z95

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_LOG_WEIGHTS = np.log(_NODE_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
_MOST_SIGMA = 1.5
"""A correlation of 0.69, beyond any seen in a portfolio."""
MOST_PERSISTENCE = 0.95


@dataclass(frozen=True, eq=False)
class Correlation:
    value: float
    lower: float
    upper: float
    """`lower` and `upper` are the ends of the 95% profile-likelihood interval."""
    persistence: float
    """The factor's correlation between one outcome window and the next that does not overlap it."""
    persistence_lower: float
    persistence_upper: float
    pd: Floats
    """Each grade's PD over the whole cycle."""
    log_likelihood: float


def conditional_pd(
    pd: Floats | float, correlation: Floats | float, factor: Floats | float
) -> Floats:
    """Return a period's default rate given its factor. A negative factor is a bad period."""
    shifted = special.ndtri(pd) - np.sqrt(correlation) * factor
    return special.ndtr(shifted / np.sqrt(1 - correlation))


def joint_pd(pd: float, correlation: Floats | float) -> Floats:
    """Return the chance that two obligors both default."""
    slant = np.sqrt((1 - correlation) / (1 + correlation))
    return pd - 2 * special.owens_t(special.ndtri(pd), slant)


def variance_inflation(count: int, autocorrelation: float) -> float:
    """Return how much more the mean of `count` AR(1) terms varies than that of independent ones."""
    lags = np.arange(1, count)
    return float(1 + 2 * ((1 - lags / count) * autocorrelation**lags).sum())


def _probit_terms(index: Floats, rows: Floats, defaults: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the binomial log-likelihood at Phi(index), its slope, and minus its curvature."""
    low, high = special.log_ndtr(index), special.log_ndtr(-index)
    density, others = -(index**2 + np.log(2 * np.pi)) / 2, rows - defaults
    up, down = np.exp(density - low), np.exp(density - high)
    curvature = defaults * up * (up + index) + others * down * (down - index)
    return defaults * low + others * high, defaults * up - others * down, curvature


@dataclass(frozen=True, eq=False)
class _Integral:
    """The likelihood with the factor integrated out, and its derivatives in the intercepts."""

    value: float
    gradient: Floats
    information: Floats
    mean: Floats
    variance: Floats


def _integrate(index: Floats, sigma: float, rows: Floats, defaults: Floats) -> _Integral:
    """Integrate by Gauss-Hermite at each period's mode, as a large book's peak is narrow."""
    mode, precision = np.zeros(len(rows)), np.ones(len(rows))
    for _ in range(50):
        _, slope, curvature = _probit_terms(index - sigma * mode[:, None], rows, defaults)
        precision = 1 + sigma**2 * curvature.sum(axis=1)
        step = (-sigma * slope.sum(axis=1) - mode) / precision
        mode += step
        if np.abs(step * np.sqrt(precision)).max() < 1e-2:
            break
    z = mode + _NODES[:, None] / np.sqrt(precision)
    level, slope, curvature = _probit_terms(index - sigma * z[..., None], rows, defaults)
    joint = level.sum(axis=2) - z**2 / 2 + _LOG_WEIGHTS[:, None] - np.log(precision) / 2
    peak = joint.max(axis=0)
    weight = np.exp(joint - peak)
    value = float((peak + np.log(weight.sum(axis=0))).sum())
    weight /= weight.sum(axis=0)
    score, mean = np.einsum("nt,ntg->tg", weight, slope), (weight * z).sum(axis=0)
    spread = ((slope - score) * np.sqrt(weight)[..., None]).reshape(-1, rows.shape[1])
    information = np.diag(np.einsum("nt,ntg->g", weight, curvature)) - spread.T @ spread
    variance = (weight * (z - mean) ** 2).sum(axis=0)
    return _Integral(value, score.sum(axis=0), information, mean, variance)


def _persistence(fit: _Integral, lag: int) -> tuple[float, float, float]:
    """Return the factor's autocorrelation and 95% interval, freed of the noise of few defaults.

    A period's expected factor keeps the share r = 1 - variance of the true one, so the product of
    two has the mean phi r r'. A short series understates phi by (1 + 3 phi) / T (Kendall).
    """
    known = np.clip(1 - fit.variance, 0, 1)
    pairs = known[lag:] * known[:-lag]
    if pairs.sum() < 0.5 * lag:
        return 0.0, 0.0, MOST_PERSISTENCE
    scale = fit.mean @ fit.mean / known.sum()
    raw = float(np.clip(fit.mean[lag:] @ fit.mean[:-lag] / pairs.sum() / scale, -1, 1))
    value = np.clip(raw + (1 + 3 * raw) * lag / (known > 1e-9).sum(), 0, MOST_PERSISTENCE)
    margin = Z95 * np.sqrt(lag / pairs.sum())
    ends = np.clip([value, value - margin, value + margin], 0, MOST_PERSISTENCE)
    return float(ends[0]), float(ends[1]), float(ends[2])


def estimate_correlation(
    rows: Floats,
    defaults: Floats,
    pd: Floats | None = None,
    *,
    overlap: int = 1,
    persistence: float | None = None,
) -> Correlation | None:
    """Estimate one correlation for all grades by likelihood. Counts that cannot tell give None.

    `rows` and `defaults` have a line for each consecutive period and a column for each grade, or
    are one series. With `pd`, each cell's mean PD, only the swings that the PDs miss are measured.
    `overlap` is the number of periods in an outcome window. The interval allows for it and for the
    factor's persistence, which is estimated unless it is given.

    >>> estimate = estimate_correlation(np.full(6, 1000), np.array([8, 31, 12, 45, 9, 15]))
    >>> round(estimate.value, 2)
    0.06
    """
    rows, defaults = (np.asarray(n, float).reshape(len(n), -1) for n in (rows, defaults))
    totals = rows.sum(axis=0)
    rates = np.divide(defaults.sum(axis=0), totals, out=np.zeros(len(totals)), where=totals > 0)
    used = (rates > 0) & (rates < 1)
    rows, defaults = rows[:, used], defaults[:, used]
    periods = int(rows.any(axis=1).sum())
    if periods <= overlap:
        return None
    offset = np.zeros(rows.shape)
    if pd is not None:
        offset = special.ndtri(np.clip(np.reshape(pd, (len(rows), -1))[:, used], 1e-9, 1 - 1e-9))
        offset = np.where(rows > 0, offset, 0)
        offset -= np.average(offset, axis=0, weights=rows)
    start = special.ndtri(rates[used])

    @cache
    def profile(sigma: float) -> tuple[_Integral, Floats]:
        scale, threshold = np.hypot(1, sigma), start
        fit = _integrate(scale * (threshold + offset), sigma, rows, defaults)
        for _ in range(30):
            step = np.linalg.lstsq(fit.information, fit.gradient)[0]
            if abs(step @ fit.gradient) < 1e-8:
                break
            threshold = threshold + step / scale / max(1, np.abs(step).max())
            fit = _integrate(scale * (threshold + offset), sigma, rows, defaults)
        return fit, threshold

    def loss(sigma: float) -> float:
        return -profile(float(sigma))[0].value

    search = scipy.optimize.minimize_scalar(loss, bounds=(0, _MOST_SIGMA), options={"xatol": 1e-4})
    sigma = min(0.0, float(search.x), key=loss)  # pyright: ignore[reportAttributeAccessIssue]
    fit, threshold = profile(sigma)
    phi, least, most = _persistence(fit, overlap) if persistence is None else (persistence,) * 3
    # A variance is estimated from squares, whose autocorrelation is the factor's squared.
    inflation = variance_inflation(periods, phi ** (2 / overlap))
    inflation = max(inflation, (2 * overlap**2 + 1) / (3 * overlap))

    def excess(at: float) -> float:
        return 2 * (loss(at) - loss(sigma)) - Z95**2 * inflation

    ends = [
        end if excess(end) <= 0 else scipy.optimize.brentq(excess, sigma, end, xtol=1e-3)
        for end in (0.0, _MOST_SIGMA)
    ]
    value, lower, upper = (float(s**2 / (1 + s**2)) for s in (sigma, *ends))  # pyright: ignore
    rates[used] = special.ndtr(threshold)
    ways = special.gammaln(rows + 1) - special.gammaln(defaults + 1)
    ways -= special.gammaln(rows - defaults + 1)
    likelihood = fit.value + float(ways.sum())
    return Correlation(value, lower, upper, phi, least, most, rates, likelihood)


def moment_correlation(rows: Floats, defaults: Floats) -> float:
    """Return the correlation at which a grade's obligors default in pairs as often as seen."""
    single = float(np.mean(defaults / rows))
    joint = float(np.mean(defaults * (defaults - 1) / (rows * (rows - 1))))
    if joint <= single**2 or joint >= single:
        return float(0 < single <= joint < 1)
    return float(scipy.optimize.brentq(lambda rho: joint_pd(single, rho) - joint, -0.5, 1))  # pyright: ignore[reportArgumentType]
