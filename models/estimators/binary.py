"""Logit and probit as scikit-learn classifiers."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..stored import Floats
from .display import Displayed
from .given import binary_outcome, checked_weights, numeric_input
from .inference import (
    CollinearityWarning,
    coefficient_table,
    column_names,
    one_blas_thread,
)
from .links import LOGIT, PROBIT, Link
from .single_index import Problem, fit_index


class SeparationWarning(ConvergenceWarning):
    """Some variables predict the outcome perfectly, so no finite estimate exists."""


_WARNINGS: dict[Problem, type[Warning]] = {
    "collinearity": CollinearityWarning,
    "separation": SeparationWarning,
    "convergence": ConvergenceWarning,
}


class BinaryClassifier(Displayed, ClassifierMixin, BaseEstimator):
    """Turns a subclass's `predict_proba` into a two-class scikit-learn classifier."""

    classes_: np.ndarray
    predict_proba: Callable[..., Floats]

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier class of each row.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if tags.classifier_tags:
            tags.classifier_tags.multi_class = False
        return tags


class _SingleIndex(BinaryClassifier):
    _link: ClassVar[Link]

    def __init__(self, l1: float = 0.0, l2: float = 0.0) -> None:
        self.l1 = l1
        self.l2 = l2

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the model by maximum likelihood, and return the estimator.

        Args:
            X: The predictors, as a NumPy array or a pandas or polars frame of numbers.
            y: Each row's outcome, where 1 or `True` is a default.
            sample_weight: Each row's weight, which counts as that many repeated rows.
            groups: Each row's obligor. If it is given, the standard errors are clustered by it.
        """
        x, y = numeric_input(self, X, y)
        weight = checked_weights(sample_weight, len(x))
        self.classes_, y = binary_outcome(y, weight)
        names, x = column_names(self), np.asarray(x)
        with one_blas_thread():
            fit = fit_index(self._link, x, y, weight, names, groups, l1=self.l1, l2=self.l2)
        self.intercept_, self.coef_, self.covariance_ = fit.intercept, fit.slopes, fit.covariance
        self.loglik_, self.n_parameters_ = fit.loglik, fit.free
        self.converged_, self.n_iter_ = fit.converged, fit.iterations
        self.terms_ = ["intercept", *names]
        self.problems_ = [(_WARNINGS[kind], text) for kind, text in fit.problems]
        for category, message in self.problems_:
            warnings.warn(message, category, stacklevel=2)
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return each row's index, `intercept + x @ coef`.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        check_is_fitted(self)
        x = numeric_input(self, X, reset=False)
        return np.asarray(x) @ self.coef_ + self.intercept_

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of the two `classes_`; the second column is the PD.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        index = self.decision_function(X)
        return np.column_stack([self._link.probability(-index), self._link.probability(index)])

    def summary(self) -> pd.DataFrame:
        """Return each term's estimate, standard error, z, p-value and 95% interval."""
        check_is_fitted(self)
        return coefficient_table(self.terms_, np.r_[self.intercept_, self.coef_], self.covariance_)


class Logit(_SingleIndex):
    """A logistic regression, in which the PD is `1 / (1 + exp(-(intercept + x @ coef)))`.

    Args:
        l1: The lasso penalty. The fit maximises the log-likelihood less `l1 * sum|b|`, where b are
            the coefficients of the standardised columns.
        l2: The ridge penalty, which takes `l2 * sum(b^2) / 2` off the log-likelihood.

    Attributes:
        coef_: The coefficient of each column.
        intercept_: The constant term.
        loglik_: The log-likelihood of the fit.
        converged_: Whether the fit converged.

    Examples:
        >>> Logit().fit([[0], [0], [1], [1], [1]], [0, 1, 0, 1, 1]).coef_.round(4)  # ln 2
        array([0.6931])
    """

    _link = LOGIT


class Probit(_SingleIndex):
    """A probit regression, in which the PD is `Phi(intercept + x @ coef)`.

    Args:
        l1: The lasso penalty, as for `Logit`.
        l2: The ridge penalty, as for `Logit`.

    Attributes:
        coef_: The coefficient of each column.
        intercept_: The constant term.
        loglik_: The log-likelihood of the fit.
        converged_: Whether the fit converged.

    Examples:
        >>> Probit().fit([[0], [0], [1], [1], [1]], [0, 1, 0, 1, 1]).coef_.round(4)  # Phi^-1(2/3)
        array([0.4307])
    """

    _link = PROBIT
