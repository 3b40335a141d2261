"""The smooth transition logit as a scikit-learn classifier."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from ....conf.errors import suggest
from ....conf.thresholds import Thresholds
from ...parallel import Runner
from ...stored import Floats
from ..binary import BinaryClassifier
from ..given import binary_outcome, checked_weights, numeric_input
from ..inference import column_names, one_blas_thread
from .linearity import linearity_verdict
from .solution import RegimeSolution


class SmoothTransitionLogit(BinaryClassifier):
    """A logit whose coefficients move between two regimes as one variable, q, rises.

    The log-odds of default are (1 - g) times the low regime's index plus g times the high regime's,
    where g = 1 / (1 + exp(-gamma (q - threshold))).

    Args:
        transition: The name or position of q in X. A missing q counts as its training median. The
            other columns are the predictors; to make q one of them, give it twice.
        shrinkage: A ridge penalty on the gaps between the regimes' standardised coefficients.
        bootstrap: The number of bootstrap replicates behind `intervals_`.
        random_state: The seed of the bootstrap.

    Attributes:
        gamma_: The speed of the transition, in the units of q.
        threshold_: The value of q at which the regimes weigh equally.
        regime_intercepts_: The two constant terms, the low regime's first.
        regime_coefs_: The two rows of coefficients, the low regime's first.
        intervals_: The bootstrap's percentile intervals, or None without a bootstrap.
        linearity_: The test of one regime against two, with its `p_value`.
        loglik_: The log-likelihood of the fit.
        converged_: Whether the fit converged.

    Examples:
        >>> q, x, noise = np.random.default_rng(0).logistic(size=(3, 4000))  # Simulated.
        >>> y = noise < np.where(q > 0, x, -x)
        >>> np.sign(SmoothTransitionLogit().fit(np.c_[q, x], y).regime_coefs_.ravel())
        array([-1.,  1.])
    """

    def __init__(
        self,
        transition: str | int = 0,
        shrinkage: float = 0.0,
        bootstrap: int = 0,
        random_state: int = 0,
    ) -> None:
        self.transition = transition
        self.shrinkage = shrinkage
        self.bootstrap = bootstrap
        self.random_state = random_state

    def _position(self) -> int:
        names = column_names(self)
        if isinstance(self.transition, str):
            if self.transition not in names:
                hint = suggest(self.transition, names)
                raise ValueError(f"transition: X has no column '{self.transition}'. {hint}")
            return names.index(self.transition)
        if not -len(names) <= self.transition < len(names):
            raise ValueError(
                f"transition is column {self.transition}, but X has {len(names)} feature(s)."
            )
        return self.transition % len(names)

    def _split(self, table: Any) -> tuple[Floats, Floats]:
        x = np.delete(table, self._position(), axis=1)
        if not np.isfinite(x).all():
            raise ValueError("X contains NaN or infinity outside the transition variable.")
        return x, table[:, self._position()]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the model by maximum likelihood, and return the estimator.

        Args:
            X: The predictors and q, as a NumPy array or a pandas or polars frame of numbers.
            y: Each row's outcome, where 1 or `True` is a default.
            sample_weight: Each row's weight, which counts as that many repeated rows.
            groups: Each row's obligor. If it is given, the standard errors and the linearity test
                are clustered by it, and the bootstrap draws whole obligors.
        """
        if self.shrinkage < 0 or self.bootstrap < 0:
            raise ValueError("shrinkage and bootstrap must not be negative.")
        table, y = numeric_input(self, X, y, ensure_all_finite=False)
        x, q = self._split(table)
        weight = checked_weights(sample_weight, len(q))
        self.classes_, y = binary_outcome(y, weight)
        names = column_names(self)
        transition = names.pop(self._position())
        with one_blas_thread():
            solution = RegimeSolution.of(
                (x, q, y, weight), names, transition, self.shrinkage, groups
            )
            self._summary = solution.summary()
            self.linearity_ = linearity_verdict(*solution.linearity(), Thresholds())
        self.regime_intercepts_, self.regime_coefs_ = (
            solution.regimes[:, 0],
            solution.regimes[:, 1:],
        )
        self.gamma_, self.threshold_ = solution.estimate[-2:].tolist()
        self._median = solution.scaling.median
        self.loglik_, self.converged_ = solution.loglik, solution.maximum.converged
        self.intervals_ = None
        if self.bootstrap:
            self.intervals_ = solution.intervals(self.bootstrap, self.random_state, Runner())
        for category, message in solution.problems():
            warnings.warn(message, category, stacklevel=2)
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return each row's log-odds of default.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        check_is_fitted(self)
        table = numeric_input(self, X, reset=False, ensure_all_finite=False)
        x, q = self._split(table)
        g = special.expit(self.gamma_ * (np.where(np.isnan(q), self._median, q) - self.threshold_))
        low, high = (x @ self.regime_coefs_.T + self.regime_intercepts_).T
        return (1 - g) * low + g * high

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of the two `classes_`; the second column is the PD.

        Args:
            X: The rows to predict, with the columns of the fit.
        """
        index = self.decision_function(X)
        return special.expit(np.column_stack([-index, index]))

    def summary(self) -> pd.DataFrame:
        """Return each term's estimate, with its error, z, p-value and interval from the Hessian."""
        check_is_fitted(self)
        return self._summary.copy()
