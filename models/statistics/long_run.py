"""The long-run average of one-year default rates, and its estimation error under a cycle."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads `optimize` on first use, which scoring does without.
from scipy import special

from ..stored import Floats
from .correlation import joint_pd
from .grades import pluto_tasche

REFERENCE_YEARS = 20
"""The span whose share of bad years an average must reach."""
_ALMOST_ONE = 1 - 1e-9


def mean_rate(rows: Floats, defaults: Floats, weights: Floats) -> float:
    """Return the weighted mean rate of the periods that have rows, or NaN if none has."""
    used = (rows > 0) & (weights > 0)
    if not used.any():
        return float("nan")
    return float(np.average(defaults[used] / rows[used], weights=weights[used]))


def with_bad_share(counted: np.ndarray, bad: np.ndarray, share: float) -> Floats:
    """Weigh the counted periods equally, unless the bad ones would get less than `share`."""
    bad, good = counted & bad, counted & ~bad
    if not bad.any() or bad.sum() >= share * counted.sum():
        return counted / counted.sum()
    return share * bad / bad.sum() + (1 - share) * good / good.sum()


@dataclass(frozen=True, eq=False)
class MeanError:
    """How a weighted mean of one-year default rates varies under one AR(1) factor."""

    correlation: float
    autocorrelations: Floats
    """The factor's correlation between two windows, at each distance that occurs."""
    pairs: Floats
    """The weight of all pairs of windows at that distance."""
    obligor_years: float
    """The independent observations that the mean is worth without a cycle."""

    @classmethod
    def of(
        cls,
        starts: Floats,
        rows: Floats,
        weights: Floats,
        correlation: float,
        persistence: float,
        effect: float = 1.0,
    ) -> "MeanError":
        """Take `starts` in years, and as `effect` the number of rows that one default marks."""
        used = (rows > 0) & (weights > 0)
        starts, weights = starts[used], weights[used] / weights[used].sum()
        distances = np.abs(np.subtract.outer(starts, starts)).round(6).ravel()
        lags, place = np.unique(distances, return_inverse=True)
        # Windows that overlap share that part of their year.
        years, part = np.divmod(lags, 1)
        autocorrelations = persistence**years * (1 - part + part * persistence)
        pairs = np.bincount(place, np.outer(weights, weights).ravel()).astype(float)
        obligor_years = 1 / (effect * (weights**2 / rows[used]).sum())
        return cls(correlation, autocorrelations, pairs, obligor_years)

    def variance(self, pd: float) -> float:
        cycle = self.pairs @ joint_pd(pd, self.correlation * self.autocorrelations) - pd**2
        return max(float(cycle + (pd - joint_pd(pd, self.correlation)) / self.obligor_years), 0.0)

    def upper_bound(self, mean: float, confidence: float) -> float:
        """Return the PD under which a lower mean has the chance 1 - `confidence`.

        The mean is taken as lognormal, with the variance of that PD and not of the observed one.
        Without any default it is Pluto and Tasche's bound.
        """
        if mean <= 0:
            shared = self.correlation * float(self.pairs @ self.autocorrelations)
            rows = np.array([self.obligor_years])
            return float(pluto_tasche(rows, np.zeros(1), confidence, shared)[0])
        z = float(special.ndtri(confidence))

        def excess(pd: float) -> float:
            v = np.log1p(self.variance(pd) / pd**2)
            return float(np.log(pd / mean) - v / 2 - z * np.sqrt(v))

        if mean >= _ALMOST_ONE or excess(_ALMOST_ONE) <= 0:
            return _ALMOST_ONE
        return float(scipy.optimize.brentq(excess, mean, _ALMOST_ONE, xtol=1e-14))  # pyright: ignore[reportArgumentType]
