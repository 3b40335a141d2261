"""Newton's method with step halving, for concave log-likelihoods, with an optional lasso."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..stored import Floats

Derivatives = tuple[float, Floats, Floats]
"""The log-likelihood, its gradient, and minus its Hessian."""


@dataclass(frozen=True)
class Optimum:
    parameters: Floats
    value: float
    information: Floats
    converged: bool
    iterations: int
    diverging: list[int]
    """Parameters that still move although the likelihood no longer does: they run to infinity."""


def _lasso_step(at: Floats, gradient: Floats, information: Floats, penalty: Floats) -> Floats:
    """Return the lasso's step, by coordinate descent on the quadratic approximation."""
    target, slope = at.copy(), gradient.copy()
    for _ in range(2000):
        largest = 0.0
        for j, curvature in enumerate(np.maximum(np.diag(information), 1e-300)):
            pull = slope[j] + curvature * target[j]
            move = np.sign(pull) * max(abs(pull) - penalty[j], 0) / curvature - target[j]
            target[j] += move
            slope -= information[:, j] * move
            largest = max(largest, abs(move))
        if largest < 1e-11:
            break
    return target - at


def maximise(
    derivatives: Callable[[Floats], Derivatives],
    start: Floats,
    l1: Floats | None = None,
    max_iterations: int = 100,
) -> Optimum:
    """Maximise the log-likelihood less sum(l1 * |parameter|). Parameters should be of order 1."""
    penalty = np.zeros(len(start)) if l1 is None else l1
    at = start
    value, gradient, information = derivatives(at)
    for iteration in range(max_iterations):
        if penalty.any():
            step = _lasso_step(at, gradient, information, penalty)
        else:
            step = np.linalg.lstsq(information, gradient, rcond=1e-16)[0]
        size = np.abs(step).max()
        if size < 1e-7:
            return Optimum(at + step, value, information, True, iteration, [])
        if step @ information @ step < 1e-11 and size > 1e-2:
            diverging = np.flatnonzero(np.abs(step) > 0.05 * size).tolist()
            return Optimum(at, value, information, False, iteration, diverging)
        least = value - penalty @ np.abs(at) - 1e-12 * (1 + abs(value))
        for _ in range(40):
            trial = derivatives(at + step)
            if trial[0] - penalty @ np.abs(at + step) >= least:
                break
            step = step / 2
        else:
            return Optimum(at, value, information, bool(size < 1e-6), iteration, [])
        at, (value, gradient, information) = at + step, trial
    return Optimum(at, value, information, False, max_iterations, [])
