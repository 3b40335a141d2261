"""What the likelihood estimators share: input checks, warnings and the coefficient table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import ThreadpoolController

from ..exhibits import quote
from ..parallel import in_threads
from ..statistics.discrimination import Z95
from ..stored import Floats
from .coded import Matrix

CHUNK = 8192


class CollinearityWarning(UserWarning):
    """Some variables repeat others. They get a coefficient of 0 and no standard error."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread: on shared cores, more slow tall, thin matrices many times."""
    return _thread_pools().limit(limits=1, user_api="blas")


def chunks(count: int) -> Iterator[slice]:
    """Return row ranges small enough to stay in the processor's cache."""
    return (slice(start, start + CHUNK) for start in range(0, count, CHUNK))


def summed(terms: Callable[[slice], Floats], count: int) -> Floats:
    """Sum `terms` over the chunks of `count` rows, in the same order on any machine."""
    return np.sum(in_threads(terms, chunks(count), count), axis=0)


def linear_index(x: Matrix, beta: Floats) -> Floats:
    """Return beta[0] + x @ beta[1:], computed in chunks."""
    parts = in_threads(lambda rows: x[rows] @ beta[1:] + beta[0], chunks(len(x)), len(x))
    return np.concatenate(parts)


def column_names(estimator: Any) -> list[str]:
    names = getattr(estimator, "feature_names_in_", None)
    return [f"x{i}" for i in range(estimator.n_features_in_)] if names is None else list(names)


@dataclass(frozen=True)
class Standardiser:
    """Weighted means and deviations of the columns, and which columns add nothing new."""

    mean: Floats
    scale: Floats
    kept: list[int]
    aliases: dict[int, list[int]]
    """For each dropped column, the earlier ones that it repeats; none if it is constant."""

    @classmethod
    def of(cls, x: Matrix, weight: Floats, drop_collinear: bool = True) -> "Standardiser":
        # One pass about the mean of a few rows loses no more digits than two about the true one.
        counted = np.flatnonzero(weight)
        few = counted[:: len(counted) // CHUNK + 1]
        centre = weight[few] @ x[few] / weight[few].sum()

        def moments(rows: slice) -> Floats:
            centred = x[rows] - centre
            first = weight[rows] @ centred
            if (weight[rows] != 1).any():
                centred *= np.sqrt(weight[rows])[:, None]
            return np.vstack([first, centred.T @ centred])

        sums = summed(moments, len(x))
        shift = sums[0] / weight.sum()
        mean, gram = centre + shift, sums[1:] - np.outer(shift, sums[0])
        scale = np.sqrt(np.maximum(np.diag(gram), 0) / weight.sum())
        constant = scale <= 1e-12 * np.abs(mean)
        scale = np.where(constant, 1.0, scale)
        correlation = gram / weight.sum() / np.outer(scale, scale)
        kept: list[int] = []
        aliases: dict[int, list[int]] = {int(j): [] for j in np.flatnonzero(constant)}
        for j in np.flatnonzero(~constant).tolist():
            if drop_collinear and kept:
                mix = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, j])
                if 1 - correlation[j, kept] @ mix < 1e-9:
                    aliases[j] = [kept[i] for i in np.flatnonzero(np.abs(mix) > 1e-6)]
                    continue
            kept.append(j)
        return cls(mean, scale, kept, aliases)

    def design(self, x: Floats) -> Floats:
        """Return a column of ones, followed by the kept columns standardised."""
        design = np.empty((len(x), 1 + len(self.kept)), order="F")
        design[:, 0] = 1
        kept = self.kept if self.aliases else slice(None)
        np.subtract(x[:, kept], self.mean[kept], out=design[:, 1:])
        design[:, 1:] *= 1 / self.scale[kept]
        return design

    def to_original(self) -> Floats:
        """Return the matrix that takes coefficients on `design` to (intercept, all columns)."""
        matrix = np.zeros((1 + len(self.mean), 1 + len(self.kept)))
        matrix[0, 0] = 1
        for position, j in enumerate(self.kept, start=1):
            matrix[0, position] = -self.mean[j] / self.scale[j]
            matrix[1 + j, position] = 1 / self.scale[j]
        return matrix

    def messages(self, names: Sequence[str]) -> list[str]:
        return [
            f"Collinearity: '{names[j]}' is "
            + (f"a combination of {quote(names[i] for i in others)}" if others else "constant")
            + ", so its coefficient is set to 0."
            for j, others in sorted(self.aliases.items())
        ]


def group_scores(design: Matrix, residual: Floats, groups: Any) -> Floats:
    """Return each group's sum of residuals, and of their products with each column."""
    if len(groups) != len(design):
        raise ValueError(f"groups must have one entry for each of the {len(design)} rows.")
    codes, _ = pd.factorize(np.asarray(groups), use_na_sentinel=False)
    columns = range(design.shape[1])
    sums = in_threads(lambda j: np.bincount(codes, design[:, j] * residual), columns, len(codes))
    return np.array([np.bincount(codes, residual), *sums], dtype=float).T


def clustered(bread: Floats, scores: Floats) -> Floats:
    """Return the covariance from the groups' scores, with the usual G / (G - 1) correction."""
    return bread @ (scores.T @ scores) @ bread * len(scores) / max(len(scores) - 1, 1)


def sandwich(bread: Floats, design: Floats, residual: Floats, groups: Any) -> Floats:
    """Return the sandwich covariance, clustered by group."""
    return clustered(bread, group_scores(design, residual, groups)[:, 1:])


def coefficient_table(terms: Sequence[str], estimate: Floats, covariance: Floats) -> pd.DataFrame:
    """Return the table of every `summary()`: estimates, Wald tests and 95% intervals."""
    variance = np.diag(covariance)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    margin = Z95 * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "z": estimate / error,
        "p_value": 2 * special.ndtr(-np.abs(estimate / error)),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }
    return pd.DataFrame(columns, index=pd.Index(list(terms), name="term"))
