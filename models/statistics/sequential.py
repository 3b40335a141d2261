"""A test of the level of PDs that may be looked at after every period.

Its evidence E is the likelihood ratio of "the PDs changed by one of some multiples, from some
period on" to "they are right" (Shiryaev and Roberts). If they are right, E reaches 1 / alpha within
the planned periods with a chance of at most alpha (Ville's inequality).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..stored import Floats
from .cycle import Cycle

_FACTOR = np.linspace(-5, 5, 101)
_MOST_EXPECTED = 200
"""More defaults than this would place a period's factor between the points of its grid."""
_LARGEST = 600.0


@dataclass(frozen=True, eq=False)
class Evidence:
    values: Floats
    """E after each period."""
    multiples: Floats
    """The likeliest multiple of the PDs after each period."""

    @property
    def p_values(self) -> Floats:
        """Return each period's p-value over all looks so far, so that no later one undoes it."""
        return 1 / np.maximum.accumulate(np.maximum(self.values, 1))


def _normalised(log_weights: Floats) -> tuple[Floats, Floats]:
    """Return each hypothesis's weights scaled to add up to 1, and the log of their old sum."""
    peak = log_weights.max(axis=(1, 2, 3), keepdims=True)
    weights = np.exp(log_weights - peak)
    total = weights.sum(axis=(1, 2, 3), keepdims=True)
    return weights / total, peak + np.log(total)


def level_evidence(
    rows: Floats,
    defaults: Floats,
    pd: Floats,
    planned: int,
    cycle: Cycle,
    multiples: Sequence[float] = (2, 0.5),
    damped: float = 1.0,
) -> Evidence:
    """Return the evidence from consecutive periods' counts and mean PDs. A period may be empty.

    Each hypothesis carries weights over the correlation, the error with which the level was fitted
    and the factor. The test goes on beyond `planned`, and spends alpha again in each such span.
    """
    rho = (cycle.correlations * damped)[:, None, None]
    factor = _FACTOR if rho.any() else np.zeros(1)
    spread = np.sqrt(cycle.level_variance(float(np.average(pd, weights=rows)), damped))
    # A factor fills the gaps between the errors, so fewer will do.
    errors = np.linspace(-3, 3, 7 if rho.any() else 25) if spread.any() else np.zeros(1)
    shift = (spread[:, None] * errors)[..., None] - np.sqrt(rho) * factor
    phi, scales = cycle.persistence, np.r_[1, multiples][:, None, None, None]
    kernel = special.softmax(-((factor - phi * factor[:, None]) ** 2) / (2 - 2 * phi**2), axis=1)
    prior = np.log(cycle.chances)[:, None, None] - errors[:, None] ** 2 / 2 - factor**2 / 2
    weights, _ = _normalised(np.broadcast_to(prior, (len(scales), *prior.shape)))
    # Against "right", which stays at 0: the log of each multiple's likelihood ratio.
    mass = np.where(scales == 1, 0, -np.inf)
    entering = np.where(scales == 1, -np.inf, -np.log(planned * len(multiples)))
    values, likeliest = [], []
    for period, (count, failed, rate) in enumerate(zip(rows, defaults, pd, strict=True), 1):
        if period > 1:
            weights = weights @ kernel
        total = np.logaddexp(mass, entering)
        weights = np.exp(mass - total) * weights + np.exp(entering - total) * weights[0]
        threshold = special.ndtri(np.clip(scales * rate, 1e-12, 1 - 1e-6))
        chance = np.clip(special.ndtr((threshold + shift) / np.sqrt(1 - rho)), 1e-300, 1 - 1e-12)
        likelihood = failed * np.log(chance) + (count - failed) * np.log1p(-chance)
        if rho.any():
            likelihood /= max(1, count * rate / _MOST_EXPECTED, failed / _MOST_EXPECTED)
        weights, gain = _normalised(np.log(np.maximum(weights, 1e-300)) + likelihood)
        mass = total + gain - gain[0]
        changed = np.exp(np.minimum(mass[1:], _LARGEST)).sum()
        values.append(changed + max(planned - period, 0) / planned)
        likeliest.append(multiples[int(mass[1:].argmax())])
    return Evidence(np.array(values), np.array(likeliest))
