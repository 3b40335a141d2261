"""Least squares with Newey-West errors, for many combinations of variables at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import linalg, special

from ...stored import Floats, Integers
from .persistence import persistent_covariances

_CHUNK = 1024
# Keeps a singular combination solvable. Its VIF is then enormous, which removes it.
_RIDGE = 1e-13
_PERIODS_A_COEFFICIENT = 5


@dataclass(frozen=True, eq=False)
class Fold:
    """Variables and log-odds to fit on, and the variables and observed rates that follow."""

    x: Floats
    y: Floats
    x_held: Floats
    rate_held: Floats
    dynamic_part: Floats | float = 0.0
    """What own lags and seasons add to the held-out log-odds. `y` is then net of their part."""

    def of(self, columns: Sequence[int]) -> "Fold":
        return replace(self, x=self.x[:, columns], x_held=self.x_held[:, columns])


def default_hac_lags(count: int, overlap: int) -> int:
    """Return Newey and West's rule of thumb, but at least the periods in an outcome window."""
    return max(int(4 * (count / 100) ** (2 / 9)), overlap)


def bartlett(count: int, lags: int) -> Floats:
    """Return the K for which u' K u is the Newey-West long-run sum of squares of u."""
    return linalg.toeplitz(np.maximum(1 - np.arange(count) / (lags + 1), 0))


def _covariances(
    design: Floats, y: Floats, lags: int, overlap: int | None, own_lags: int = 0
) -> list[Floats]:
    """Return Newey-West's covariance and, given an `overlap`, that for persistent residuals."""
    scale = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    design, units = design / scale, np.outer(scale, scale)
    solver = np.linalg.pinv(design)
    residual = y - design @ (solver @ y)
    scores = solver * residual
    newey_west = scores @ bartlett(len(y), lags) @ scores.T / units
    if overlap is None:
        return [newey_west]
    every = np.arange(design.shape[1])[None]
    persistent = persistent_covariances(design, residual, every, overlap, own_lags)[0]
    return [newey_west, persistent / units]


def variances(
    design: Floats, y: Floats, lags: int, overlap: int | None, own_lags: int = 0
) -> Floats:
    """Return the variances of least squares. The last `own_lags` columns are earlier values of y.

    Newey-West allows for unequal variances and the other for long memory, so each estimate gets
    the larger of the two.
    """
    return np.max([np.diag(each) for each in _covariances(design, y, lags, overlap, own_lags)], 0)


def reset_p_value(x: Floats, y: Floats, lags: int, overlap: int | None = None) -> float:
    """Return Ramsey's RESET p-value for one variable: the weaker Wald test of square and cube."""
    if len(np.unique(x)) < 4:
        return 1.0
    design = np.vander((x - x.mean()) / x.std(), 4, increasing=True)
    return wald_p_value(design, y, slice(2, 4), lags, overlap)


def wald_p_value(design: Floats, y: Floats, tested: slice, lags: int, overlap: int | None) -> float:
    """Test that some columns have no effect, by the weaker of the two covariances' Wald tests."""
    slopes = np.linalg.lstsq(design, y)[0][tested]
    wald = min(
        slopes @ np.linalg.pinv(each[tested, tested]) @ slopes
        for each in _covariances(design, y, lags, overlap)
    )
    return float(special.chdtrc(len(slopes), wald))


def term_p_values(
    x: Floats, y: Floats, curved: Sequence[bool], lags: int, overlap: int | None
) -> list[float]:
    """Test each variable of an additive model beside the others, a curved one as a cubic.

    A cubic is neither penalised nor tuned, so the test does not depend on the smoothing chosen.
    With fewer than five periods for each coefficient it rejects too often, and gives NaN.
    """
    blocks = [
        np.vander((column - column.mean()) / column.std(), 4 if bends else 2, True)[:, 1:]
        for column, bends in zip(x.T, curved, strict=True)
    ]
    design = np.hstack([np.ones((len(y), 1)), *blocks])
    if len(y) < _PERIODS_A_COEFFICIENT * design.shape[1]:
        return [np.nan] * len(blocks)
    ends = np.cumsum([1, *(block.shape[1] for block in blocks)])
    return [wald_p_value(design, y, slice(*own), lags, overlap) for own in pairwise(ends)]


def _chunks(combinations: Integers) -> Iterator[Integers]:
    # One empty chunk for no combinations keeps the shapes of the results.
    starts = range(0, max(len(combinations), 1), _CHUNK)
    return (combinations[start : start + _CHUNK] for start in starts)


@dataclass(frozen=True, eq=False)
class Moments:
    """The cross-products of standardised variables, from which every combination is solved.

    Methods take a matrix with one combination of column numbers in each row.
    """

    mean: Floats
    scale: Floats
    z: Floats
    """One variable in each row, centred and of length 1."""
    level: float
    y: Floats
    """The outcome less its mean, `level`."""
    correlation: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats) -> Self:
        mean = x.mean(axis=0)
        scale = np.linalg.norm(x - mean, axis=0)
        scale = np.where(np.ptp(x, axis=0) > 1e-12 * np.abs(mean), scale, np.inf)
        z = np.ascontiguousarray(((x - mean) / scale).T)
        correlation = z @ z.T + _RIDGE * np.eye(len(z))
        return cls(mean, scale, z, float(y.mean()), y - y.mean(), correlation)

    def _solved(self, chunk: Integers) -> tuple[Floats, Floats]:
        inverse = np.linalg.inv(self.correlation[chunk[:, :, None], chunk[:, None, :]])
        return inverse, np.einsum("cij,cj->ci", inverse, (self.z @ self.y)[chunk])

    def slopes_and_vif(self, combinations: Integers) -> tuple[Floats, Floats]:
        """Return standardised slopes, and the diagonal of the inverse correlation matrix."""
        solved = [self._solved(chunk) for chunk in _chunks(combinations)]
        vif = np.concatenate([np.einsum("cii->ci", inverse) for inverse, _ in solved])
        return np.concatenate([slopes for _, slopes in solved]), np.abs(vif)

    def p_values(self, combinations: Integers, lags: int) -> Floats:
        kernel, p_values = bartlett(len(self.y), lags), []
        for chunk in _chunks(combinations):
            inverse, slopes = self._solved(chunk)
            z = self.z[chunk]
            residual = self.y - slopes[:, None, :] @ z
            scores = ((inverse @ z) * residual).reshape(-1, len(self.y))
            variance = np.einsum("ct,ct->c", scores @ kernel, scores).reshape(slopes.shape)
            p_values.append(
                2 * special.ndtr(-np.abs(slopes) / np.sqrt(np.maximum(variance, 1e-300)))
            )
        return np.concatenate(p_values)

    def persistent_p_values(self, combinations: Integers, overlap: int) -> Floats:
        """Return p-values that allow for residuals that persist beyond Newey-West's lags."""
        design = np.c_[np.full(len(self.y), len(self.y) ** -0.5), self.z.T]
        columns = np.c_[np.zeros(len(combinations), int), combinations + 1]
        variance = np.einsum("cii->ci", persistent_covariances(design, self.y, columns, overlap))
        slopes = self.slopes_and_vif(combinations)[0]
        return 2 * special.ndtr(-np.abs(slopes) / np.sqrt(np.maximum(variance[:, 1:], 1e-300)))

    def squared_errors(self, combinations: Integers, fold: Fold) -> Floats:
        """Return each combination's sum of squared errors in the held-out periods' rates."""
        z, errors = ((fold.x_held - self.mean) / self.scale).T, []
        for chunk in _chunks(combinations):
            index = self.level + np.einsum("ck,ckt->ct", self._solved(chunk)[1], z[chunk])
            errors.append(
                ((special.expit(index + fold.dynamic_part) - fold.rate_held) ** 2).sum(axis=1)
            )
        return np.concatenate(errors)


def validation_rmse(folds: Sequence[Fold], combinations: Integers) -> Floats:
    """Return each combination's RMSE over the held-out periods of all folds."""
    total = sum(Moments.of(fold.x, fold.y).squared_errors(combinations, fold) for fold in folds)
    return np.sqrt(total / sum(len(fold.rate_held) for fold in folds))
