"""Models of an ordered grade: P(y <= k) = F((c_k - x'b) / s), with rising cuts and no intercept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from ..stored import Floats, Integers
from .inference import Standardiser, clustered, sandwich
from .newton import Derivatives, maximise

_FAR = 1e6
"""This stands in for the infinite cuts at both ends of the scale."""


@dataclass(frozen=True, eq=False)
class OrderedFit:
    slopes: Floats
    cuts: Floats
    """One lies between each two neighbours among the grades that have rows."""
    covariance: Floats
    """Of the cuts and then the slopes; for least squares, of the intercept and the slopes."""
    loglik: float
    aic: float
    converged: bool
    collinear: list[str]
    """A sentence on each column that repeats others, and so has a slope of 0."""
    intercept: float = 0.0
    spread: float = 1.0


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
        rows = np.arange(len(grade))
        marks = sparse.csr_array((np.ones(len(grade)), (grade, rows)))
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
) -> OrderedFit:
    """Fit an ordered logit or probit. With `groups`, the covariance is clustered."""
    grade, columns = np.unique(y, return_inverse=True)[1], Standardiser.of(x, weight)
    design = np.ascontiguousarray(columns.design(x)[:, 1:])
    likelihood = OrderedLikelihood(design, grade, weight, probit=probit)
    shares = np.cumsum(np.bincount(grade, weight))[:-1] / weight.sum()
    start = special.ndtri(shares) if probit else special.logit(shares)
    best = maximise(likelihood, np.r_[start, np.zeros(design.shape[1])])
    covariance = np.linalg.pinv(best.information, hermitian=True)
    if groups is not None:
        covariance = clustered(covariance, likelihood.scores(best.parameters, groups))
    # Centring the columns moved every cut by what would be an intercept.
    original, count = columns.to_original()[:, 1:], len(start)
    shift = np.tile(-original[0], (count, 1))
    back = np.block([[np.eye(count), shift], [np.zeros((x.shape[1], count)), original[1:]]])
    cuts, slopes = np.split(back @ best.parameters, [count])
    figures = best.value, 2 * len(best.parameters) - 2 * best.value, best.converged
    return OrderedFit(slopes, cuts, back @ covariance @ back.T, *figures, columns.messages(names))


def fit_notches(
    x: Floats, y: Floats, weight: Floats, names: Sequence[str], groups: Any = None
) -> OrderedFit:
    """Fit least squares on the notch. Its normal error is cut midway between the grades."""
    columns = Standardiser.of(x, weight)
    design, back = columns.design(x), columns.to_original()
    bread = np.linalg.inv(design.T @ (design * weight[:, None]))
    fitted = bread @ ((weight * y) @ design)
    residual, beta, grades = y - design @ fitted, back @ fitted, np.unique(y)
    variance = max(float(np.average(residual**2, weights=weight)), 1e-12)
    inner = variance * bread
    if groups is not None:
        inner = sandwich(bread, design, weight * residual, groups)
    loglik = float(-weight.sum() / 2 * (np.log(2 * np.pi * variance) + 1))
    figures = loglik, 2 * len(fitted) + 2 - 2 * loglik, True, columns.messages(names)
    cuts = (grades[1:] + grades[:-1]) / 2 - beta[0]
    return OrderedFit(beta[1:], cuts, back @ inner @ back.T, *figures, beta[0], variance**0.5)
