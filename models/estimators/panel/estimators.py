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
    """Return the coefficient table. A deviation has no Wald test, as zero is its boundary."""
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
        """Return each term's estimate, standard error, z, p-value and 95% interval."""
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
    """A censored regression: `y = max(0, intercept + x @ coef + e)`, with a normal e.

    Attributes:
        coef_: The coefficient of each column.
        intercept_: The constant term.
        loglik_: The log-likelihood of the fit.
        converged_: Whether the fit converged.
        sigma_e_: The standard deviation of e.

    Examples:
        >>> Tobit().fit([[0], [0], [1], [1]], [9, 11, 19, 21]).coef_.round(3)  # None is censored.
        array([10.])
    """

    _sigmas: ClassVar[list[str]] = ["sigma_e"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the model by maximum likelihood, and return the estimator.

        Args:
            X: The predictors, as a NumPy array or a pandas or polars frame of numbers.
            y: Each row's outcome, such as its days past due, which is censored at zero.
            sample_weight: Each row's weight, which counts as that many repeated rows.
            groups: Each row's obligor. If it is given, the standard errors are clustered by it.
        """
        x, y, weight = self._checked(X, y, sample_weight)
        with one_blas_thread():
            likelihood = Likelihood(x, y, np.arange(len(y) + 1), weight, censored=True)
            codes = None if groups is None else _codes(groups, len(y))
            return self._solve(likelihood, pooled=True, clusters=codes)

    def predict_index(self, X: Any) -> Floats:
        """Return each row's latent index, `intercept + x @ coef`.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        return self._index(X)

    def predict(self, X: Any) -> Floats:
        """Return each row's expected outcome, allowing for the censoring.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        return Latent(self._index(X), 0, self.sigma_e_).censored_mean()

    def predict_exceedance(self, X: Any, threshold: float) -> Floats:
        """Return the probability that each row's outcome exceeds a threshold.

        Args:
            X: The rows to predict, with the columns of the fit.
            threshold: The value to exceed, such as 90 days past due.
        """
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
    """A probit with a normal random effect u for each obligor.

    Given u, the PD is `Phi(intercept + x @ coef + u)`. Predictions average over the population's
    effects, unless they are given each obligor's history.

    Args:
        nodes: The number of adaptive Gauss-Hermite nodes. By default it doubles from 12 until
            `node_check_` passes.
        pooled: Whether to leave u out, and cluster the standard errors by obligor.

    Attributes:
        coef_: The coefficient of each column.
        intercept_: The constant term.
        loglik_: The log-likelihood of the fit.
        converged_: Whether the fit converged.
        sigma_u_: The standard deviation of u.
        node_check_: The check of whether more nodes would change the fit.

    Examples:
        >>> X, y, firms = [[0], [0], [1], [1], [1], [1]], [0, 1, 0, 1, 1, 1], list("abcabc")
        >>> PanelProbit(pooled=True).fit(X, y, firms).predict_proba([[1]]).round(3)
        array([[0.25, 0.75]])
    """

    _censored = False
    _sigmas: ClassVar[list[str]] = ["sigma_u"]

    def fit(self, X: Any, y: Any, groups: Any) -> Self:
        """Estimate the model by maximum likelihood, and return the estimator.

        Args:
            X: The predictors, as a NumPy array or a pandas or polars frame of numbers.
            y: Each row's outcome, where 1 or `True` is a default.
            groups: Each row's obligor. The rows of one obligor share a random effect.
        """
        x, y = numeric_input(self, X, y)
        self.classes_, y = binary_outcome(y, np.ones(len(x)))
        return self._fit(np.asarray(x), y, groups)

    def _outcome(self, y: Any) -> Floats:
        given = pd.Series(np.asarray(y))
        if not (given.isin(self.classes_) | given.isna()).all():
            raise ValueError(f"y must hold the classes {self.classes_.tolist()}, or NaN.")
        return np.where(given.isna(), np.nan, given.isin(self.classes_[1:]))

    def decision_function(self, X: Any) -> Floats:
        """Return each row's index, `intercept + x @ coef`.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        return self._index(X)

    def predict_proba(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """Return the probabilities of the two `classes_`; the second column is the PD.

        Args:
            X: The rows to predict, with the columns of the fit.
            y: The rows' outcomes, with NaN where one is unknown. With `groups`, it conditions each
                row on the rows of its obligor that stand before it.
            groups: Each row's obligor.
        """
        default = self._latent(X, y, groups).exceeds(0)
        return np.column_stack([1 - default, default])


class PanelTobit(_Censored, _Panel):
    """A tobit with a normal random effect u for each obligor.

    The outcome is `max(0, intercept + x @ coef + u + e)`. Predictions average over the population's
    effects, unless they are given each obligor's history.

    Args:
        nodes: The number of adaptive Gauss-Hermite nodes. By default it doubles from 12 until
            `node_check_` passes.
        pooled: Whether to leave u out, and cluster the standard errors by obligor.

    Attributes:
        coef_: The coefficient of each column.
        intercept_: The constant term.
        loglik_: The log-likelihood of the fit.
        converged_: Whether the fit converged.
        sigma_e_: The standard deviation of e.
        sigma_u_: The standard deviation of u.
        node_check_: The check of whether more nodes would change the fit.

    Examples:
        >>> X, days = [[0], [1], [0], [1], [0], [1]], [11, 19, 29, 41, 50, 60]
        >>> PanelTobit().fit(X, days, groups=list("aabbcc")).coef_.round(2)
        array([10.])
    """

    _sigmas: ClassVar[list[str]] = ["sigma_u", "sigma_e"]

    def fit(self, X: Any, y: Any, groups: Any) -> Self:
        """Estimate the model by maximum likelihood, and return the estimator.

        Args:
            X: The predictors, as a NumPy array or a pandas or polars frame of numbers.
            y: Each row's outcome, such as its days past due, which is censored at zero.
            groups: Each row's obligor. The rows of one obligor share a random effect.
        """
        return self._fit(*self._checked(X, y)[:2], groups)

    def predict_index(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """Return each row's latent index, plus the expected effect if a history is given.

        Args:
            X: The rows to predict, with the columns of the fit.
            y: The rows' outcomes, with NaN where one is unknown. With `groups`, it conditions each
                row on the rows of its obligor that stand before it.
            groups: Each row's obligor.
        """
        return self._latent(X, y, groups).mean()

    def predict(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """Return each row's expected outcome, allowing for the censoring.

        Args:
            X: The rows to predict, with the columns of the fit.
            y: The rows' outcomes, with NaN where one is unknown. With `groups`, it conditions each
                row on the rows of its obligor that stand before it.
            groups: Each row's obligor.
        """
        return self._latent(X, y, groups).censored_mean()

    def predict_exceedance(
        self, X: Any, threshold: float, y: Any = None, groups: Any = None
    ) -> Floats:
        """Return the probability that each row's outcome exceeds a threshold: for arrears, the PD.

        Args:
            X: The rows to predict, with the columns of the fit.
            threshold: The value to exceed, such as 90 days past due.
            y: The rows' outcomes, with NaN where one is unknown. With `groups`, it conditions each
                row on the rows of its obligor that stand before it.
            groups: Each row's obligor.
        """
        return _exceeds(self._latent(X, y, groups), threshold)
