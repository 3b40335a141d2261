"""Forecast a year's multiple of the expected defaults from each past quarter's count.

A quarter's defaults are Poisson with mean expected * exp(level + cycle + season). The cycle is an
AR(1) whose size and persistence no short history fixes, so several filters run side by side and
are weighed by how well each has predicted the counts.
"""

from itertools import product

import numpy as np
from scipy import special

from ..stored import Floats

SEASONS = 4
_SIZES, _PERSISTENCES = (0, 0.25, 0.5, 0.75, 1), (0.6, 0.8, 0.95)
"""These run from no cycle to one beyond Basel's correlations, and from brief to lasting."""
_SIGMA, _PHI = np.array([*product(_SIZES, _PERSISTENCES)]).T
_SEASON_VARIANCE = 0.09
"""Before any count is seen, a season is taken to lie within about 30% of the year's mean."""
_FORGETTING = 0.02
"""So much of the weight is shared out again each quarter, so that a calm past rules out no turn."""
_Z90 = 1.645
_LEVEL, _CYCLE, _STATES = 0, 1, 2 + SEASONS
_LOADINGS = np.c_[np.ones((SEASONS, 2)), np.eye(SEASONS)]


def _next_year(mean: Floats, covariance: Floats, weights: Floats) -> Floats:
    """Average four lognormal quarters in each filter, and then the filters, by their moments."""
    ahead = np.arange(1, SEASONS + 1)
    # A year holds each season once, and the states are rotated so that the next one comes first.
    loadings = np.tile(_LOADINGS, (len(weights), 1, 1))
    loadings[:, :, _CYCLE] = _PHI[:, None] ** ahead
    phi, apart = _PHI[:, None, None], np.abs(ahead[:, None] - ahead)
    shocks = phi**apart * (1 - phi ** (2 * np.minimum(ahead[:, None], ahead)))
    joint = loadings @ covariance @ loadings.swapaxes(1, 2) + _SIGMA[:, None, None] ** 2 * shocks
    quarters = np.exp(np.einsum("fqs,fs->fq", loadings, mean) + joint.diagonal(0, 1, 2) / 2)
    second = np.einsum("fi,fij,fj->f", quarters, np.exp(joint), quarters)
    year, variance = quarters.mean(axis=1), np.log(second / quarters.sum(axis=1) ** 2)
    logs = np.log(year) - variance / 2
    centre = weights @ logs
    margin = _Z90 * np.sqrt(weights @ (variance + (logs - centre) ** 2))
    return np.r_[weights @ year, np.exp(centre - margin), np.exp(centre + margin)]


def forecast_multiple(defaults: Floats, expected: Floats) -> Floats:
    """Return next year's mean multiple and its 90% bounds. A quarter that expects 0 is a gap."""
    count = len(_SIGMA)
    mean, covariance = np.zeros((count, _STATES)), np.zeros((count, _STATES, _STATES))
    covariance[:, _LEVEL, _LEVEL], covariance[:, _CYCLE, _CYCLE] = 1, _SIGMA**2
    covariance[:, -SEASONS:, -SEASONS:] = _SEASON_VARIANCE * (np.eye(SEASONS) - 1 / SEASONS)
    decay, weights = np.ones((count, _STATES)), np.full(count, 1 / count)
    decay[:, _CYCLE] = _PHI
    decays, shock = decay[:, :, None] * decay[:, None], _SIGMA**2 * (1 - _PHI**2)
    for quarter, (failed, due) in enumerate(zip(defaults, expected, strict=True), -len(defaults)):
        weights = (1 - _FORGETTING) * weights + _FORGETTING / count
        mean, covariance = decay * mean, decays * covariance
        covariance[:, _CYCLE, _CYCLE] += shock
        if not due:
            continue
        loading = _LOADINGS[quarter % SEASONS]
        prior, gain = mean @ loading, covariance @ loading
        spread = gain @ loading
        # The mode x solves failed - due * exp(x) = (x - prior) / spread.
        reach = prior + spread * failed
        fitted = special.wrightomega(np.log(spread * due) + reach) / spread
        mode, left = reach - spread * fitted, 1 / (fitted + 1 / spread)
        # The posterior is skewed, so its mean lies below its mode.
        mean = mean + gain * ((mode - fitted * left**2 / 2 - prior) / spread)[:, None]
        learnt = (spread - left) / spread**2
        covariance = covariance - gain[:, :, None] * gain[:, None] * learnt[:, None, None]
        fit = failed * mode - fitted - (mode - prior) ** 2 / (2 * spread)
        weights = weights * np.exp(fit - fit.max()) * np.sqrt(left / spread)
        weights /= weights.sum()
    return _next_year(mean, covariance, weights)
