"""Logit and probit by maximum likelihood."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..exhibits import quote
from ..stored import Floats, Integers
from .binning.table import SMOOTHING
from .coded import Matrix
from .display import Displayed
from .given import binary_outcome, checked_weights, numeric_input
from .inference import (
    CollinearityWarning,
    SeparationWarning,
    Standardiser,
    clustered,
    coefficient_table,
    column_names,
    group_scores,
    linear_index,
    one_blas_thread,
    summed,
)
from .links import LOGIT, PROBIT, Link
from .newton import Derivatives, Optimum, maximise

_THINNED_ROWS = 50_000
_CERTAIN = 1e-8
_CHEAP_STEPS = 6


def binary_derivatives(
    beta: Floats,
    x: Matrix,
    y: Floats,
    weight: Floats,
    link: Link,
    design: Callable[[Floats], Floats] = np.array,
) -> Derivatives:
    """`design` makes a new matrix from some rows of x, so that no whole copy is needed."""

    def terms(rows: slice) -> Floats:
        block, w = design(x[rows]), weight[rows]
        loglik, slope, curvature = link.terms(block @ beta, y[rows])
        gradient = (w * slope) @ block
        block *= np.sqrt(w * np.maximum(curvature, 0))[:, None]
        return np.concatenate([[w @ loglik], gradient, (block.T @ block).ravel()])

    size, total = len(beta), summed(terms, len(y))
    return float(total[0]), total[1 : 1 + size], total[1 + size :].reshape(size, size)


def _thinned(y: Floats, weight: Floats) -> tuple[Integers, Floats]:
    """Evenly spaced rows of each class, and weights with which they stand for all of it."""
    classes = [np.flatnonzero(y == value) for value in (0, 1)]
    strides = [-(-len(rows) // _THINNED_ROWS) for rows in classes]
    kept = [rows[::stride] for rows, stride in zip(classes, strides, strict=True)]
    weights = [weight[rows] * stride for rows, stride in zip(kept, strides, strict=True)]
    return np.concatenate(kept), np.concatenate(weights)


def _polished(rough: Optimum, gradient: Callable[[Floats], Floats]) -> Floats:
    """Steps with all rows' gradient and the thinned rows' curvature, while they shrink quickly.

    They cost a fraction of Newton's, which then mostly has only to confirm the result. Each
    corrects the curvature by the change in the gradient, as in BFGS.
    """
    at, information, largest = rough.parameters, rough.information, 0.5
    slope = gradient(at)
    for _ in range(_CHEAP_STEPS):
        step = np.linalg.lstsq(information, slope, rcond=1e-12)[0]
        if not (size := np.abs(step).max()) < largest:
            break
        at, largest = at + step, size / 4
        if size < 2e-6:
            break
        before, slope = slope, gradient(at)
        if (bend := (fall := before - slope) @ step) > 0:
            expected = np.outer(before, before) / (before @ step)
            information = information + np.outer(fall, fall) / bend - expected
    return at


class BinaryClassifier(Displayed, ClassifierMixin, BaseEstimator):
    """Turns a subclass's `predict_proba` into a two-class scikit-learn classifier."""

    classes_: np.ndarray
    predict_proba: Callable[..., Floats]

    def predict(self, X: Any) -> np.ndarray:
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
        """Weights count as repeated rows. With `groups`, standard errors are clustered."""
        x, y = numeric_input(self, X, y)
        weight = checked_weights(sample_weight, len(x))
        self.classes_, y = binary_outcome(y, weight)
        with one_blas_thread():
            self.estimate(np.asarray(x), y, weight, column_names(self), groups)
        for category, message in self.problems_:
            warnings.warn(message, category, stacklevel=2)
        return self

    def estimate(
        self,
        x: Matrix,
        y: Floats,
        weight: Floats,
        names: list[str],
        groups: Any = None,
        near: Floats | None = None,
        smooth: bool = False,
    ) -> Self:
        """`fit` for checked arrays, which lists its problems in `problems_` without warning.

        `near` holds an intercept and coefficients to start from. With `smooth`, rows that some
        variables set apart as free of defaults share half a default, as a bin without any does.
        """
        if self.l1 < 0 or self.l2 < 0:
            raise ValueError("The penalties l1 and l2 must not be negative.")
        columns = Standardiser.of(x, weight, drop_collinear=not self.l2)
        penalised = np.r_[0.0, np.ones(len(columns.kept))]
        ridge = self.l2 * penalised

        def derivatives(x: Matrix, y: Floats, weight: Floats, beta: Floats) -> Derivatives:
            value, gradient, information = binary_derivatives(
                beta, x, y, weight, self._link, columns.design
            )
            return (
                value - ridge @ beta**2 / 2,
                gradient - ridge * beta,
                information + np.diag(ridge),
            )

        def gradient(beta: Floats) -> Floats:
            original = columns.to_original() @ beta

            def terms(rows: slice) -> Floats:
                block = x[rows]
                index = block @ original[1:] + original[0]
                slope = weight[rows] * self._link.slope(index, y[rows])
                return np.append(slope.sum(), slope @ block)

            return summed(terms, len(y)) @ columns.to_original() - ridge * beta

        start = np.zeros(len(penalised))
        start[0] = self._link.index(weight @ y / weight.sum())
        if near is not None:
            start[0] = near[0] + near[1:] @ columns.mean
            start[1:] = (near[1:] * columns.scale)[columns.kept]
        elif len(y) > 4 * _THINNED_ROWS:
            # Most of Newton's steps can be taken on a small part of a large sample.
            rows, scaled = _thinned(y, weight)
            part = partial(derivatives, np.asfortranarray(x[rows]), y[rows], scaled)
            rough = maximise(part, start, self.l1 * penalised)
            if rough.converged:
                start = rough.parameters if self.l1 else _polished(rough, gradient)
        optimum = maximise(partial(derivatives, x, y, weight), start, self.l1 * penalised)
        culprits = [names[columns.kept[i - 1]] for i in optimum.diverging if i]
        smoothed = 0.0
        if smooth and culprits:
            beta = columns.to_original() @ optimum.parameters
            pds = self._link.probability(linear_index(x, beta))
            # Certain defaults are another matter: they point to leakage.
            if (safe := pds < _CERTAIN).any() and pds.max() < 1 - _CERTAIN:
                extra = SMOOTHING * weight[safe] / weight[safe].sum()
                padded = np.r_[x[:], x[safe]], np.r_[y, np.ones(len(extra))], np.r_[weight, extra]
                finite = maximise(partial(derivatives, *padded), start, self.l1 * penalised)
                if finite.converged:
                    optimum = replace(finite, value=derivatives(x, y, weight, finite.parameters)[0])
                    smoothed = float(weight[safe].sum())

        active = (optimum.parameters != 0) | (penalised == 0) | (not self.l1)
        covariance = np.zeros_like(optimum.information)
        block = np.ix_(active, active)
        covariance[block] = np.linalg.pinv(optimum.information[block], rcond=1e-15, hermitian=True)
        back = columns.to_original()
        beta = back @ optimum.parameters
        if groups is not None:
            slope = self._link.slope(linear_index(x, beta), y)
            covariance = clustered(covariance, group_scores(x, weight * slope, groups) @ back)
        self.intercept_, self.coef_ = float(beta[0]), beta[1:]
        self.covariance_ = back @ covariance @ back.T
        self.loglik_ = float(optimum.value + ridge @ optimum.parameters**2 / 2)
        self.n_parameters_ = int(active.sum())
        self.converged_, self.n_iter_ = optimum.converged, optimum.iterations
        self.terms_ = ["intercept", *names]
        self.problems_: list[tuple[type[Warning], str]] = [
            (CollinearityWarning, message) for message in columns.messages(names)
        ]
        if smoothed:
            message = (
                f"No default lies among the {smoothed:,.0f} rows that {quote(culprits)} set apart, "
                "so they are given half a default to keep their PD above 0. That PD is an "
                "assumption, not an estimate. A penalty, l2, takes its place."
            )
            self.problems_.append((SeparationWarning, message))
        elif culprits:
            message = (
                f"Separation: {quote(culprits)} predict the outcome perfectly for some rows, so "
                "the coefficients have no finite estimate. Remove or bin them, or set l2."
            )
            self.problems_.append((SeparationWarning, message))
        elif not optimum.converged:
            message = f"The fit did not converge in {optimum.iterations} iterations."
            self.problems_.append((ConvergenceWarning, message))
        return self

    def decision_function(self, X: Any) -> Floats:
        check_is_fitted(self)
        x = numeric_input(self, X, reset=False)
        return np.asarray(x) @ self.coef_ + self.intercept_

    def predict_proba(self, X: Any) -> Floats:
        index = self.decision_function(X)
        return np.column_stack([self._link.probability(-index), self._link.probability(index)])

    def summary(self) -> pd.DataFrame:
        """Estimate, std_error, z, p_value and the 95% interval (lower, upper) of each term."""
        check_is_fitted(self)
        return coefficient_table(self.terms_, np.r_[self.intercept_, self.coef_], self.covariance_)


class Logit(_SingleIndex):
    """P(default) = 1 / (1 + exp(-(intercept + x @ coef))).

    `l1` and `l2` are penalties: it maximises the log-likelihood less l1 * sum|b| + l2 * sum(b^2)
    / 2, where b are the coefficients of the standardised columns.

    >>> Logit().fit([[0], [0], [1], [1], [1]], [0, 1, 0, 1, 1]).coef_.round(4)  # ln 2
    array([0.6931])
    """

    _link = LOGIT


class Probit(_SingleIndex):
    """P(default) = Phi(intercept + x @ coef), with the penalties of `Logit`.

    >>> Probit().fit([[0], [0], [1], [1], [1]], [0, 1, 0, 1, 1]).coef_.round(4)  # Phi^-1(2/3)
    array([0.4307])
    """

    _link = PROBIT
