"""The log-likelihood of the smooth transition logit, and its maximum near a given point.

Parameters are (a, d, ln gamma, c), for the index x a + g * x d with g = expit(gamma (z - c)).
So a is the low regime and a + d the high one. Both x and z are standardised.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from ...stored import Floats, Integers
from ..inference import chunks
from ..links import LOGIT
from ..newton import Derivatives

# Per robust standard deviation of q: below, g is a straight line; above, it is a step.
GAMMA_BOUNDS = (0.5, 100.0)
SATURATED = 40.0
"""Beyond this value of gamma (z - c), g is 0 or 1 to double precision."""
_LARGEST_MOVE = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    x: Floats
    """One row for each term, the constant first, and one column for each observation."""
    z: Floats
    y: Floats
    weight: Floats
    c_bounds: tuple[float, float]
    shrinkage: float = 0.0

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        free = np.full(2 * len(self.x), np.inf)
        gamma, c = np.log(GAMMA_BOUNDS), self.c_bounds
        return np.r_[-free, gamma[0], c[0]], np.r_[free, gamma[1], c[1]]

    @property
    def ridge(self) -> Floats:
        return np.repeat([0.0, self.shrinkage, 0.0], [len(self.x), len(self.x), 2])

    def reweighted(self, factor: Floats | Integers) -> Self:
        """Return the problem with each observation counted `factor` times."""
        kept = np.flatnonzero(factor)
        weight = self.weight[kept] * factor[kept]
        return replace(self, x=self.x.take(kept, 1), z=self.z[kept], y=self.y[kept], weight=weight)

    def _index(self, at: Floats, rows: slice) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the index, its Jacobian, u = gamma (z - c), and g."""
        x, size, gamma = self.x[:, rows], len(self.x), np.exp(at[-2])
        u = np.clip(gamma * (self.z[rows] - at[-1]), -SATURATED, SATURATED)
        g = 1 / (1 + np.exp(-u))
        low, gap = at[:-2].reshape(2, size) @ x
        jacobian = np.empty((len(at), len(g)))
        jacobian[:size] = x
        np.multiply(x, g, out=jacobian[size:-2])
        along_u = gap * g * (1 - g)
        jacobian[-2], jacobian[-1] = along_u * u, along_u * -gamma
        return low + g * gap, jacobian, u, g

    def derivatives(self, at: Floats) -> tuple[Derivatives, Floats]:
        """Return the penalised likelihood's derivatives, and the expected information."""
        size, gamma, ridge = len(self.x), np.exp(at[-2]), self.ridge
        value, gradient, expected = -ridge @ at**2 / 2, -ridge * at, np.diag(ridge)
        bend = np.zeros((len(at), 2))
        for rows in chunks(len(self.y)):
            index, jacobian, u, g = self._index(at, rows)
            loglik, slope, curvature = LOGIT.terms(index, self.y[rows])
            weight = self.weight[rows]
            residual = weight * slope
            value += weight @ loglik
            gradient += jacobian @ residual
            # Residuals times the index's second derivatives, all of which involve gamma or c.
            pull, turn = residual * g * (1 - g), residual * (1 - 2 * g)
            bend[size:-2, 0] += self.x[:, rows] @ (pull * u)
            bend[size:-2, 1] -= gamma * (self.x[:, rows] @ pull)
            bend[-2:, 0] += jacobian[-2:] @ (turn * u + residual)
            bend[-1, 1] -= gamma * (jacobian[-1] @ turn)
            jacobian *= np.sqrt(weight * curvature)
            expected += jacobian @ jacobian.T
        bend[-2, 1] = bend[-1, 0]
        observed = expected.copy()
        observed[:, -2:] -= bend
        observed[-2:, :-2] -= bend[:-2].T
        return (float(value), gradient, observed), expected

    def scores(self, at: Floats) -> tuple[Floats, Floats]:
        """Return each row's Jacobian and weighted residual, whose product is its score."""
        index, jacobian, _, _ = self._index(at, slice(None))
        return jacobian.T, self.weight * LOGIT.terms(index, self.y)[1]


@dataclass(frozen=True, eq=False)
class LocalMaximum:
    parameters: Floats
    value: float
    converged: bool
    iterations: int
    diverging: tuple[int, ...] = ()
    """Coefficients that still move although the likelihood no longer does."""


def _direction(gradient: Floats, observed: Floats, expected: Floats, free: np.ndarray) -> Floats:
    """Return Newton's step where the likelihood is concave, and else Fisher scoring's."""
    block, step = np.ix_(free, free), np.zeros(len(gradient))
    try:
        step[free] = linalg.cho_solve(linalg.cho_factor(observed[block]), gradient[free])
    except linalg.LinAlgError:
        step[free] = np.linalg.lstsq(expected[block], gradient[free], rcond=1e-15)[0]
    return step


def _step(
    problem: Problem, at: Floats, derivatives: tuple[Derivatives, Floats], move_transition: bool
) -> Floats:
    (_, gradient, observed), expected = derivatives
    low, high = problem.bounds
    free = ~((at <= low) & (gradient < 0) | (at >= high) & (gradient > 0))
    free[-2:] &= move_transition
    step = _direction(gradient, observed, expected, free)
    while (blocked := (at <= low) & (step < 0) | (at >= high) & (step > 0)).any():
        free &= ~blocked
        step = _direction(gradient, observed, expected, free)
    return step


def local_maximum(
    problem: Problem,
    start: Floats,
    tolerance: float = 1e-10,
    max_iterations: int = 200,
    move_transition: bool = True,
) -> LocalMaximum:
    """Take projected Newton steps until one promises under `tolerance` in log-likelihood."""
    low, high = problem.bounds
    at, derivatives = start, problem.derivatives(start)
    for iteration in range(max_iterations):
        value, gradient, _ = derivatives[0]
        step = _step(problem, at, derivatives, move_transition)
        promised, size = gradient @ step / 2, np.abs(step[:-2])
        if promised < tolerance:
            if size.max() < 0.1:
                last = np.clip(at + step, low, high) if np.abs(step).max() < 0.1 else at
                return LocalMaximum(last, value, True, iteration)
            if promised < 1e-10:
                diverging = tuple(np.flatnonzero(size > 0.05 * size.max()).tolist())
                return LocalMaximum(at, value, False, iteration, diverging)
        # The step stops at a bound instead of being bent along it, which could lead downhill.
        room = np.where(step > 0, high - at, at - low)[-2:].clip(max=_LARGEST_MOVE)
        step /= max(1, *(np.abs(step[-2:]) / np.maximum(room * (1 + 1e-9), 1e-300)))
        for _ in range(30):
            trial = np.clip(at + step, low, high)
            derivatives = problem.derivatives(trial)
            if derivatives[0][0] >= value - 1e-13 * abs(value):
                break
            step /= 2
        else:
            return LocalMaximum(at, value, bool(promised < 1e-6), iteration)
        at = trial
    return LocalMaximum(at, derivatives[0][0], False, max_iterations)
