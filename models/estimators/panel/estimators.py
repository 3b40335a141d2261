"""The tobit, and probit and tobit with random effects, in the style of scikit-learn."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ...stored import Floats, Integers
from ..binary import BinaryClassifier, SeparationWarning
from ..display import Displayed
from ..given import binary_outcome, checked_weights, numeric_input
from ..inference import (
    CollinearityWarning,
    coefficient_table,
    column_names,
    one_blas_thread,
)
from .latent import Latent, PastOutcomes
from .likelihood import Likelihood
from .maximisation import NODES, PanelSolution, estimate, problems


def _codes(groups: Any, count: int) -> Integers:
    labels = np.asarray(groups)
    if labels.shape != (count,):
        raise ValueError(f"groups must name the obligor of each of the {count} rows.")
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise ValueError(f"groups is missing in row {np.argmax(codes < 0)}. Drop or label it.")
    return codes


def _censored_outcome(y: Any) -> Floats:
    y = np.asarray(y, dtype=float)
    if (y < 0).any():
        raise ValueError(f"y must be censored at zero, but it holds {np.nanmin(y):g}.")
    return y


def summary_table(names: list[str], solution: PanelSolution, sigmas: list[str]) -> pd.DataFrame:
    """The coefficient table. A deviation has no Wald test, since zero is its boundary."""
    terms = ["intercept", *names, "sigma_u", "sigma_e"]
    table = coefficient_table(terms, solution.estimates, solution.covariance)
    table.iloc[-2:, table.columns.get_indexer(["z", "p_value"])] = np.nan
    # The interval of a deviation is symmetric in its logarithm, so that it stays positive.
    last = table.iloc[-2:]
    factor = np.exp(np.minimum((last["upper"] - last["estimate"]) / last["estimate"], 700))
    bounds = np.column_stack([last["estimate"] / factor, last["estimate"] * factor])
    table.iloc[-2:, table.columns.get_indexer(["lower", "upper"])] = bounds
    return table.iloc[[i for i, t in enumerate(terms) if i <= len(names) or t in sigmas]]


class _LatentIndex(Displayed, BaseEstimator):
    _censored: ClassVar[bool]
    _sigmas: ClassVar[list[str]]

    def _solve(self, likelihood: Likelihood, **options: Any) -> Self:
        solution = estimate(likelihood, **options)
        self._solution, self._names = solution, column_names(self)
        self.intercept_, self.coef_ = float(solution.estimates[0]), solution.estimates[1:-2]
        self.sigma_u_, self.sigma_e_ = map(float, solution.estimates[-2:])
        self.covariance_ = solution.covariance[:-2, :-2]
        self.loglik_, self.converged_ = solution.loglik, solution.converged
        self.n_iter_, self.node_check_ = solution.iterations, solution.check
        for message in likelihood.columns.messages(self._names):
            warnings.warn(message, CollinearityWarning, stacklevel=3)
        for message in problems(solution, self._names):
            category = SeparationWarning if solution.diverging else ConvergenceWarning
            warnings.warn(message, category, stacklevel=3)
        return self

    def _index(self, X: Any) -> Floats:
        check_is_fitted(self)
        x = numeric_input(self, X, reset=False)
        return np.asarray(x) @ self.coef_ + self.intercept_

    def summary(self) -> pd.DataFrame:
        """Estimate, std_error, z, p_value and the 95% interval (lower, upper) of each term."""
        check_is_fitted(self)
        return summary_table(self._names, self._solution, self._sigmas)


class _Censored(RegressorMixin):
    _censored: ClassVar[bool] = True

    def _checked(self, X: Any, y: Any, sample_weight: Any = None) -> tuple[Floats, Floats, Floats]:
        x, y = numeric_input(self, X, y, y_numeric=True, ensure_min_samples=2)
        y, weight = _censored_outcome(y), checked_weights(sample_weight, len(x))
        if not weight @ y:
            raise ValueError("Every y is zero: the tobit needs some uncensored rows.")
        return np.asarray(x), y, weight

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


class Tobit(_Censored, _LatentIndex):
    """y = max(0, intercept + x @ coef + e), where e is normal with deviation `sigma_e_`.

    >>> Tobit().fit([[0], [0], [1], [1]], [9, 11, 19, 21]).coef_.round(3)  # Nothing is censored.
    array([10.])
    """

    _sigmas: ClassVar[list[str]] = ["sigma_e"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Weights count as repeated rows. With `groups`, standard errors are clustered."""
        x, y, weight = self._checked(X, y, sample_weight)
        with one_blas_thread():
            likelihood = Likelihood(x, y, np.arange(len(y) + 1), weight, censored=True)
            codes = None if groups is None else _codes(groups, len(y))
            return self._solve(likelihood, pooled=True, clusters=codes)

    def predict_index(self, X: Any) -> Floats:
        """The latent index."""
        return self._index(X)

    def predict(self, X: Any) -> Floats:
        """The expected y, censoring included."""
        return Latent(self._index(X), 0, self.sigma_e_).censored_mean()

    def predict_exceedance(self, X: Any, threshold: float) -> Floats:
        """P(y > threshold)."""
        return _exceeds(Latent(self._index(X), 0, self.sigma_e_), threshold)


def _exceeds(latent: Latent, threshold: float) -> Floats:
    if not threshold >= 0:
        raise ValueError(f"y is censored at zero, so threshold must be 0 or more: {threshold}.")
    return latent.exceeds(threshold)


class _Panel(_LatentIndex):
    def __init__(self, nodes: int | None = None, pooled: bool = False) -> None:
        self.nodes = nodes
        self.pooled = pooled

    def _fit(self, x: Floats, y: Floats, groups: Any) -> Self:
        if self.nodes is not None and self.nodes not in range(3, NODES[-1] + 1):
            raise ValueError(f"nodes must be None or from 3 to {NODES[-1]}; found {self.nodes}.")
        codes = _codes(groups, len(y))
        if (np.diff(codes) < 0).any():
            order = np.argsort(codes, kind="stable")
            x, y = x[order], y[order]
        starts = np.r_[0, np.cumsum(np.bincount(codes))]
        count = len(starts) - 1
        if count == len(y) and not self.pooled:
            raise ValueError(
                "Each group has one row, so sigma_u cannot be told from the error. Check groups, "
                "or set pooled=True."
            )
        with one_blas_thread():
            likelihood = Likelihood(x, y, starts, np.ones(count), censored=self._censored)
            clusters = np.arange(count) if self.pooled else None
            return self._solve(likelihood, pooled=self.pooled, nodes=self.nodes, clusters=clusters)

    def _outcome(self, y: Any) -> Floats:
        return _censored_outcome(y)

    def _latent(self, X: Any, y: Any, groups: Any) -> Latent:
        index = self._index(X)
        if y is None and groups is None:
            return Latent(index, self.sigma_u_, self.sigma_e_)
        if y is None or groups is None or np.shape(y) != index.shape:
            raise ValueError("To condition on history, give both y and groups for every row of X.")
        codes = _codes(groups, len(index))
        order = np.argsort(codes, kind="stable")
        first, place = np.searchsorted(codes[order], codes), np.argsort(order)
        known = self._outcome(y)[order]
        past = PastOutcomes(index[order], known, self._censored, first, place, np.zeros(len(index)))
        return Latent(index, self.sigma_u_, self.sigma_e_, past)


class PanelProbit(BinaryClassifier, _Panel):
    """P(default | u) = Phi(intercept + x @ coef + u), with one normal effect u for each group.

    `nodes` fixes the number of adaptive Gauss-Hermite nodes; by default it doubles from 12 until
    `node_check_` passes. `pooled` leaves u out and clusters the standard errors by group.

    Predictions average over the population. Given `y` and `groups` as well, each row is instead
    conditioned on the rows of its group that stand before it; a NaN in `y` is an unknown outcome.

    >>> X, y, firms = [[0], [0], [1], [1], [1], [1]], [0, 1, 0, 1, 1, 1], list("abcabc")
    >>> PanelProbit(pooled=True).fit(X, y, firms).predict_proba([[1]]).round(3)
    array([[0.25, 0.75]])
    """

    _censored = False
    _sigmas: ClassVar[list[str]] = ["sigma_u"]

    def fit(self, X: Any, y: Any, groups: Any) -> Self:
        x, y = numeric_input(self, X, y)
        self.classes_, y = binary_outcome(y, np.ones(len(x)))
        return self._fit(np.asarray(x), y, groups)

    def _outcome(self, y: Any) -> Floats:
        given = pd.Series(np.asarray(y))
        if not (given.isin(self.classes_) | given.isna()).all():
            raise ValueError(f"y must hold the classes {self.classes_.tolist()}, or NaN.")
        return np.where(given.isna(), np.nan, given.isin(self.classes_[1:]))

    def decision_function(self, X: Any) -> Floats:
        return self._index(X)

    def predict_proba(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        default = self._latent(X, y, groups).exceeds(0)
        return np.column_stack([1 - default, default])


class PanelTobit(_Censored, _Panel):
    """y = max(0, intercept + x @ coef + u + e), with the options of `PanelProbit`.

    >>> X, days = [[0], [1], [0], [1], [0], [1]], [11, 19, 29, 41, 50, 60]
    >>> PanelTobit().fit(X, days, groups=list("aabbcc")).coef_.round(2)
    array([10.])
    """

    _sigmas: ClassVar[list[str]] = ["sigma_u", "sigma_e"]

    def fit(self, X: Any, y: Any, groups: Any) -> Self:
        return self._fit(*self._checked(X, y)[:2], groups)

    def predict_index(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """The latent index, plus the expected effect given the history, if there is one."""
        return self._latent(X, y, groups).mean()

    def predict(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """The expected y, censoring included."""
        return self._latent(X, y, groups).censored_mean()

    def predict_exceedance(
        self, X: Any, threshold: float, y: Any = None, groups: Any = None
    ) -> Floats:
        """P(y > threshold): for days past due, the PD."""
        return _exceeds(self._latent(X, y, groups), threshold)
