"""Models of an ordered grade: P(y <= k) = F(c_k - x'b), with rising cuts and no intercept."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, special

from ..stored import Floats, Integers
from .inference import Standardiser, clustered
from .newton import Derivatives, maximise
from .single_index import IndexFit, collinearity

_FAR = 1e6
"""This stands in for the infinite cuts at both ends of the scale."""


def _edge(z: Floats, *, probit: bool) -> tuple[Floats, Floats]:
    """Return the density at z, and the slope of its logarithm."""
    if probit:
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), -z
    tail = np.exp(-np.abs(z))
    return tail / (1 + tail) ** 2, -np.tanh(z / 2)


class OrderedLikelihood:
    """The log-likelihood in the cuts and then the slopes. Grades count from 0, without a gap."""

    def __init__(self, x: Floats, grade: Integers, weight: Floats, *, probit: bool) -> None:
        self.x, self.grade, self.weight, self.probit = x, grade, weight, probit
        marks = sparse.csr_array((np.ones(len(grade)), (grade, np.arange(len(grade)))))
        self.below, self.above = marks[:-1], marks[1:]  # The rows just below and above each cut.
        self.count = int(grade.max())

    def terms(self, at: Floats) -> tuple[Floats, ...]:
        """Return each row's chance, and at its two cuts the density over it and its log-slope."""
        cuts, index = np.r_[-_FAR, at[: self.count], _FAR], self.x @ at[self.count :]
        upper, lower = cuts[self.grade + 1] - index, cuts[self.grade] - index
        cdf = special.ndtr if self.probit else special.expit
        side = np.where(lower > 0, -1.0, 1.0)  # The nearer tail keeps the digits.
        chance = np.maximum(side * (cdf(side * upper) - cdf(side * lower)), 1e-300)
        (a, bend_a), (b, bend_b) = (_edge(z, probit=self.probit) for z in (upper, lower))
        return chance, a / chance, b / chance, bend_a, bend_b

    def __call__(self, at: Floats) -> Derivatives:
        if (np.diff(at[: self.count]) <= 0).any():
            return -np.inf, at, at
        x, w, below, above = self.x, self.weight, self.below, self.above
        chance, a, b, bend_a, bend_b = self.terms(at)
        upper, lower, both = w * a * (a - bend_a), w * b * (b + bend_b), -w * a * b
        between = np.diag((below @ both)[1:], 1)
        cuts = np.diag(below @ upper + above @ lower) + between + between.T
        mixed = -(below * (upper + both) + above * (lower + both)) @ x
        slopes = x.T @ (x * (upper + lower + 2 * both)[:, None])
        gradient = np.r_[below @ (w * a) - above @ (w * b), (w * (b - a)) @ x]
        return float(w @ np.log(chance)), gradient, np.block([[cuts, mixed], [mixed.T, slopes]])

    def scores(self, at: Floats, groups: Any) -> Floats:
        """Return the gradient of each group's rows."""
        _, a, b, *_ = self.terms(at)
        codes, w = np.unique(groups, return_inverse=True)[1], self.weight
        members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        cuts = members @ (self.below * (w * a) - self.above * (w * b)).T
        return np.c_[cuts.toarray(), members @ (self.x * (w * (b - a))[:, None])]


def fit_ordered(
    x: Floats, y: Floats, weight: Floats, names: Sequence[str], groups: Any = None, *, probit: bool
) -> tuple[IndexFit, Floats]:
    """Return the fit, and a cut between each two grades that have rows. `groups` are clusters."""
    grade, columns = np.unique(y, return_inverse=True)[1], Standardiser.of(x, weight)
    design = np.ascontiguousarray(columns.design(x)[:, 1:])
    likelihood = OrderedLikelihood(design, grade, weight, probit=probit)
    shares = np.cumsum(np.bincount(grade, weight))[:-1] / weight.sum()
    start = special.ndtri(shares) if probit else special.logit(shares)
    best = maximise(likelihood, np.r_[start, np.zeros(design.shape[1])])
    covariance = np.linalg.pinv(best.information, hermitian=True)
    if groups is not None:
        covariance = clustered(covariance, likelihood.scores(best.parameters, groups))
    cuts, slopes = np.split(best.parameters, [count := len(start)])
    back = columns.to_original()[:, 1:]
    cuts, back[0] = cuts - back[0] @ slopes, 0  # The cuts take the place of an intercept.
    covariance = back @ covariance[count:, count:] @ back.T
    figures = best.value, len(best.parameters), best.converged, best.iterations
    return IndexFit(back @ slopes, covariance, *figures, collinearity(columns, names)), cuts
