"""A logit for each step ahead on the same regressors, with coefficients that change smoothly.

Step k fits the rows that are at risk when it starts. A random walk from step to step is the prior
of each coefficient, so a step with few events leans on its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..stored import Floats, Integers
from .links import LOGIT
from .newton import Derivatives, maximise

_MOST_KNOTS = 6
_VAGUE = 10.0
"""The prior deviation of a first intercept about which nothing is known."""


@dataclass(frozen=True, eq=False)
class Spells:
    """Rows in falling order of `length`, so that those at risk in a step come first."""

    x: Floats
    """The first column is 1."""
    length: Integers
    """For how many steps each row is at risk."""
    event: np.ndarray
    """Whether the last of them ends in the event."""
    weight: Floats
    offset: Floats
    """Added to the log-odds: a line for each row and a column for each step."""
    obligor: Integers

    @property
    def steps(self) -> int:
        return self.offset.shape[1]

    @cached_property
    def knots(self) -> Floats:
        """Return the steps with their own coefficients, from 1, and dense where curves bend."""
        if self.steps <= _MOST_KNOTS:
            return np.arange(1.0, self.steps + 1)
        return np.unique(np.round(np.linspace(1, np.sqrt(self.steps), _MOST_KNOTS) ** 2))

    @cached_property
    def blend(self) -> Floats:
        """Return each step's coefficients as a mix of the knots'."""
        steps = np.arange(1, self.steps + 1)
        return np.column_stack([np.interp(steps, self.knots, u) for u in np.eye(len(self.knots))])

    def coefficients(self, theta: Floats) -> Floats:
        return self.blend @ theta.reshape(len(self.knots), -1)

    def _terms(self, step: int, beta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the rows at risk, with their weighted log-likelihood, slope and -curvature."""
        rows = slice(int((self.length > step).sum()))
        y = (self.event[rows] & (self.length[rows] == step + 1)).astype(float)
        value, slope, curvature = LOGIT.terms(self.x[rows] @ beta + self.offset[rows, step], y)
        weight = self.weight[rows]
        return self.x[rows], weight * value, weight * slope, weight * curvature

    def derivatives(self, theta: Floats) -> Derivatives:
        value, gradient, information = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for step, (mix, beta) in enumerate(zip(self.blend, self.coefficients(theta), strict=True)):
            x, loglik, slope, curvature = self._terms(step, beta)
            scaled = x * np.sqrt(curvature)[:, None]
            value += float(loglik.sum())
            gradient += np.kron(mix, slope @ x)
            information += np.kron(np.outer(mix, mix), scaled.T @ scaled)
        return value, gradient, information

    def obligor_scores(self, theta: Floats) -> Floats:
        """Return each obligor's part of the gradient."""
        slopes = np.zeros((len(self.x), len(self.knots)))
        for step, beta in enumerate(self.coefficients(theta)):
            slope = self._terms(step, beta)[2]
            slopes[: len(slope)] += np.outer(slope, self.blend[step])
        codes = np.unique(self.obligor, return_inverse=True)[1]
        return np.column_stack(
            [np.bincount(codes, s * x).astype(float) for s in slopes.T for x in self.x.T]
        )


@dataclass(frozen=True, eq=False)
class Forward:
    coefficients: Floats
    """A line for each step."""
    converged: bool


def _precision(spells: Spells, deviations: Floats, *, anchored: bool) -> Floats:
    """Return the prior precision of the knots' distances from the start, under a random walk."""
    count = len(spells.knots)
    moves = np.eye(count) - np.eye(count, k=-1)
    variances = np.outer(np.diff(spells.knots, prepend=0), deviations**2)
    if not anchored:
        variances[0] *= 4
        variances[0, 0] = _VAGUE**2
    moves = np.kron(moves, np.eye(len(deviations)))
    return moves.T @ (moves / variances.reshape(-1, 1))


def fit_forward(spells: Spells, priors: Sequence[Floats], start: Floats | None = None) -> Forward:
    """Fit under whichever prior would best predict an obligor that was left out.

    A prior gives each coefficient's deviation from one step to the next, and `start` their values
    a step before the first. Priors go from tight to loose, and the search stops when one is worse.
    To first order, leaving out each obligor in turn lowers the log-likelihood by tr(H^-1 J), with H
    the penalised information and J the sum of the obligors' squared gradients.
    """
    centre = np.zeros(spells.x.shape[1]) if start is None else start.copy()
    if start is None:
        rate = (spells.weight @ spells.event + 0.5) / (spells.weight @ spells.length + 1)
        centre[0] = LOGIT.index(rate)
    centre = theta = np.tile(centre, len(spells.knots))
    best, best_merit = None, -np.inf
    for deviations in priors:
        precision = _precision(spells, deviations, anchored=start is not None)

        def penalised(at: Floats, precision: Floats = precision) -> Derivatives:
            value, gradient, information = spells.derivatives(at)
            pull = precision @ (at - centre)
            return value - float(pull @ (at - centre)) / 2, gradient - pull, information + precision

        optimum = maximise(penalised, theta)
        theta = optimum.parameters
        scores = spells.obligor_scores(theta)
        optimism = np.trace(np.linalg.solve(optimum.information, scores.T @ scores))
        merit = optimum.value + (theta - centre) @ precision @ (theta - centre) / 2 - optimism
        if best and merit <= best_merit:
            break
        best, best_merit = Forward(spells.coefficients(theta), optimum.converged), merit
    assert best
    return best
