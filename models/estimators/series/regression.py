"""Least squares with Newey-West errors, for many combinations of variables at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg, special

from ...stored import Floats, Integers

_CHUNK = 1024
# Keeps a singular combination solvable. Its VIF is then enormous, which removes it.
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Fold:
    """Variables and log-odds to fit on, and the variables and observed rates that follow."""

    x: Floats
    y: Floats
    x_held: Floats
    rate_held: Floats

    def of(self, columns: Sequence[int]) -> "Fold":
        return Fold(self.x[:, columns], self.y, self.x_held[:, columns], self.rate_held)


def default_hac_lags(count: int, overlap: int) -> int:
    """Newey and West's rule of thumb, but never fewer than the periods in an outcome window."""
    return max(int(4 * (count / 100) ** (2 / 9)), overlap)


def bartlett(count: int, lags: int) -> Floats:
    """K such that u' K u is the Newey-West long-run sum of squares of u."""
    return linalg.toeplitz(np.maximum(1 - np.arange(count) / (lags + 1), 0))


def hac_fit(x: Floats, y: Floats, lags: int) -> Any:
    """statsmodels' least squares with an intercept first, and Newey-West errors."""
    from statsmodels.regression.linear_model import OLS  # Scoring need not import it.

    return OLS(y, np.c_[np.ones(len(y)), x]).fit(cov_type="HAC", cov_kwds={"maxlags": lags})


def reset_p_value(x: Floats, y: Floats, lags: int) -> float:
    """Ramsey's RESET for one variable: a Newey-West Wald test of its square and cube."""
    if len(np.unique(x)) < 4:
        return 1.0
    z = (x - x.mean()) / x.std()
    fit = hac_fit(np.column_stack([z, z**2, z**3]), y, lags)
    return float(fit.wald_test(np.eye(4)[2:], scalar=True).pvalue)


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
    """Centred."""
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
        """Standardised slopes, and the diagonal of the inverse correlation matrix."""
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

    def squared_errors(self, combinations: Integers, x: Floats, rate: Floats) -> Floats:
        """Each combination's sum of squared errors, on the rate scale, on other periods."""
        z, errors = ((x - self.mean) / self.scale).T, []
        for chunk in _chunks(combinations):
            index = self.level + np.einsum("ck,ckt->ct", self._solved(chunk)[1], z[chunk])
            errors.append(((special.expit(index) - rate) ** 2).sum(axis=1))
        return np.concatenate(errors)


def validation_rmse(folds: Sequence[Fold], combinations: Integers) -> Floats:
    """Each combination's RMSE over the held-out periods of all folds."""
    total = sum(
        Moments.of(fold.x, fold.y).squared_errors(combinations, fold.x_held, fold.rate_held)
        for fold in folds
    )
    return np.sqrt(total / sum(len(fold.rate_held) for fold in folds))
