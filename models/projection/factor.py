"""Move a book's PDs together until their mean meets a default rate, and let that rate revert."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from ..model.calibration import EDGE
from ..statistics.correlation import estimate_correlation
from ..stored import Floats

_NOMINAL_BOOK = 100_000
"""A series of rates is read as that of a book too large for sampling noise."""


def implied_correlation(rates: Floats) -> float:
    """Return the asset correlation rho, as the rates' probit has the variance rho / (1 - rho)."""
    variance = float(special.ndtri(rates).var())
    return variance / (1 + variance)


def implied_persistence(rates: Floats, step: int, horizon: int) -> float:
    """Return the factor's autocorrelation over a year, from rates `step` months apart."""
    lag, book = -(-max(horizon, 12) // step), np.full(len(rates), _NOMINAL_BOOK)
    estimate = estimate_correlation(book, book * rates, overlap=lag)
    return estimate.persistence ** (12 / (lag * step)) if estimate else 0.0


def reverting_rates(last: float, long_run: float, correlation: float, kept: Floats) -> Floats:
    """Return the expected rates once the factor behind the `last` rate keeps only the shares `kept`
    of itself.

    The rest of the factor is unknown, not zero: so the rate ends at the long-run mean, and not at
    the lower rate of the median year.
    """
    threshold = special.ndtri(long_run)
    pull = special.ndtri(last) * np.sqrt(1 - correlation) - threshold
    return special.ndtr((threshold + kept * pull) / np.sqrt(1 - correlation * kept**2))


@dataclass(frozen=True)
class Shift:
    """One period's shift of PDs: their probit or log-odds over `scale`, plus a factor."""

    kind: Literal["one_factor", "logit"]
    scale: float = 1.0
    """sqrt(1 - rho) turns PDs over the whole cycle into those of a period with a known factor."""
    floor: float = 0.0

    def _index(self, pd: Floats | float) -> Floats:
        link = special.logit if self.kind == "logit" else special.ndtri
        return link(np.clip(pd, EDGE, 1 - EDGE)) / self.scale

    def _pd(self, index: Floats) -> Floats:
        link = special.expit if self.kind == "logit" else special.ndtr
        return np.maximum(link(index), self.floor)

    def apply(self, pds: Floats, factor: float) -> Floats:
        return self._pd(self._index(pds) + factor)

    def shifted_pd(self, pd: float, reference: float, rate: float) -> float:
        """Return `pd` shifted by the factor that takes a PD of `reference` to `rate`."""
        factor = self.scale * self._index(rate) - self._index(reference)
        return float(self._pd(self._index(pd) + factor))

    def solve(self, pds: Floats, weight: Floats, rate: float) -> float:
        """Return the factor at which the mean PD is `rate`, or as near as the floor allows."""
        index, weight = self._index(pds), weight / weight.sum()

        def excess(factor: float) -> float:
            return float(weight @ self._pd(index + factor)) - min(rate, 1 - 1e-9)

        if excess(-60) >= -EDGE:
            return -60.0
        return float(optimize.brentq(excess, -60, 60, xtol=1e-12))  # pyright: ignore[reportArgumentType]
