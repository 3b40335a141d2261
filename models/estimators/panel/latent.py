"""Predictions from a latent index, averaged over what is known of the obligor's effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...parallel import in_threads
from ...stored import Floats, Integers
from .quadrature import rule

_BLOCK_ROWS = 4096
_LEAST_NODES, _MOST_NODES = 32, 320


def mean_above_zero(index: Floats, deviation: float) -> Floats:
    """Return E max(0, index + deviation * e) for a standard normal e."""
    z = index / deviation
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.maximum(index * special.ndtr(z) + deviation * density, 0)


@dataclass(frozen=True, eq=False)
class PastOutcomes:
    """Past outcomes. Case i knows the rows first[i]:stop[i], with shift[i] added to their index."""

    index: Floats
    y: Floats
    """NaN for a row that tells nothing."""
    censored: bool
    first: Integers
    stop: Integers
    shift: Floats


@dataclass(frozen=True, eq=False)
class Latent:
    """The latent outcome index + u + e of some cases. Without evidence, u follows its prior."""

    index: Floats
    sigma_u: float
    sigma_e: float = 1.0
    evidence: PastOutcomes | None = None

    def over_effects(self, work: Callable[[slice, Floats, Floats], Floats]) -> Floats:
        """Join `work(cases, u, probability)` over blocks of cases; u has a column for each node."""
        past, spread = self.evidence, self.sigma_u / self.sigma_e
        if past is None:
            nothing = np.zeros(len(self.index), dtype=np.int64)
            past = PastOutcomes(np.zeros(0), np.zeros(0), False, nothing, nothing, nothing * 0.0)
        from .kernels import ABOVE, BELOW, EXACT, UNUSED, posterior  # Only panels need Numba.

        kind = np.where(past.y > 0, EXACT if past.censored else ABOVE, BELOW)
        kind = np.where(np.isnan(past.y), UNUSED, kind).astype(np.int8)
        residual = (past.index - np.where(kind == EXACT, past.y, 0)) / self.sigma_e
        # The nodes must lie closer than sigma_e, over which a probability rises from 0 to 1.
        nodes = rule(int(np.clip(np.ceil(10 * spread**2), _LEAST_NODES, _MOST_NODES)))

        def block(cases: slice) -> Floats:
            known = (past.first[cases], past.stop[cases], past.shift[cases] / self.sigma_e)
            v, probability = posterior(residual, kind, *known, spread, *nodes)
            return work(cases, self.sigma_u * v, probability)

        starts = range(0, max(len(self.index), 1), _BLOCK_ROWS)
        return np.concatenate(in_threads(block, [slice(s, s + _BLOCK_ROWS) for s in starts]))

    def _average(self, given: Callable[[Floats, float], Floats]) -> Floats:
        if self.evidence is None or not self.sigma_u:
            return given(self.index, float(np.hypot(self.sigma_u, self.sigma_e))).T
        return self.over_effects(
            lambda cases, u, p: (p * given(self.index[cases, None] + u, self.sigma_e)).sum(-1).T
        )

    def exceeds(self, threshold: float | Floats) -> Floats:
        """Return P(latent outcome > threshold), with a column for each of several thresholds."""
        above = self._average(lambda at, sd: special.ndtr(-np.subtract.outer(threshold, at) / sd))
        return np.minimum(above, 1)

    def mean(self) -> Floats:
        return self._average(lambda at, _: at)

    def censored_mean(self) -> Floats:
        """Return E max(0, latent outcome)."""
        return self._average(mean_above_zero)
