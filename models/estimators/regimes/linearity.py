"""A Lagrange-multiplier test of one logit against two regimes."""

import numpy as np
from scipy import special

from ....conf.thresholds import Thresholds
from ...statistics.traffic_lights import StatisticalTest
from ...stored import Floats, Integers
from ..links import LOGIT
from .likelihood import Problem


def _mid_ranks(z: Floats, weight: Floats) -> Floats:
    _, level = np.unique(z, return_inverse=True)
    share = np.bincount(level, weight) / weight.sum()
    return (np.cumsum(share) - share / 2)[level]


def linearity_test(
    problem: Problem, linear: Floats, obligors: Integers | None
) -> tuple[float, int, float]:
    """Return the statistic, degrees of freedom and p-value at the logit estimate `linear`.

    Without regimes gamma and c have no meaning, so the likelihood ratio is not chi-squared.
    Instead g is replaced by the rank of q, and the score test asks whether x times that rank
    adds anything to the logit.
    """
    x, weight = problem.x, problem.weight
    _, slope, curvature = LOGIT.terms(linear @ x, problem.y)
    added = x * (_mid_ranks(problem.z, weight) - 0.5)
    scaled = x * (weight * curvature)
    size = np.sqrt(added**2 @ (weight * curvature)).clip(min=1e-150)
    added -= np.linalg.lstsq(scaled @ x.T, scaled @ added.T, rcond=1e-14)[0].T @ x
    added /= size[:, None]
    # Directions in which the added terms only repeat x are dropped.
    spread, directions = np.linalg.eigh((added * (weight * curvature)) @ added.T)
    kept = spread > 1e-9
    if not kept.any():
        return np.nan, 0, np.nan
    scores = (directions[:, kept] / np.sqrt(spread[kept])).T @ added * (weight * slope)
    total, variance = scores.sum(axis=1), np.eye(len(scores))
    if obligors is not None:
        # A row's own variance stays the model's, which is far steadier than the squared residual
        # of a rare default. Only the covariances between an obligor's rows come from residuals.
        summed = np.array([np.bincount(obligors, row) for row in scores])
        variance += summed @ summed.T - scores @ scores.T
        if np.linalg.eigvalsh(variance)[0] <= 0:
            variance = summed @ summed.T
    statistic = float(total @ np.linalg.pinv(variance, hermitian=True) @ total)
    return statistic, len(scores), float(special.chdtrc(len(scores), statistic))


def linearity_verdict(
    statistic: float, freedom: int, p: float, limits: Thresholds
) -> StatisticalTest:
    """Judge the test: it is green if it rejects linearity, as that justifies two regimes."""
    name = "Linearity (Lagrange multiplier)"
    if not freedom:
        return StatisticalTest.skipped(
            name, "the plain logit is separated, or already holds these terms"
        )
    law = f"Chi-squared with {freedom} degrees of freedom."
    if p < limits.amber_p:
        return StatisticalTest(name, statistic, p, "green", f"{law} One logit is rejected.")
    return StatisticalTest(name, statistic, p, "amber", f"{law} One logit may be enough.")
