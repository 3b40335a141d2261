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
    """Two logits mixed by g = 1 / (1 + exp(-gamma (q - threshold))).

    log-odds of default = (1 - g) * (the low regime's index) + g * (the high regime's index).

    `transition` is the name or position of q in X. It may be missing, and then counts as its
    training median. The other columns are the predictors; to make q one of them, give it twice.
    `shrinkage` is a ridge penalty on the differences between the regimes' standardised
    coefficients. `bootstrap` is the number of replicates behind `intervals_`.

    After `fit`: `gamma_` and `threshold_` in the units of q; `regime_intercepts_` and
    `regime_coefs_`, low regime first; `loglik_`, `converged_`, and the test `linearity_`.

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
        """Weights count as repeated rows.

        With `groups`, errors and the linearity test are clustered, and groups are resampled whole.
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
        check_is_fitted(self)
        table = numeric_input(self, X, reset=False, ensure_all_finite=False)
        x, q = self._split(table)
        g = special.expit(self.gamma_ * (np.where(np.isnan(q), self._median, q) - self.threshold_))
        low, high = (x @ self.regime_coefs_.T + self.regime_intercepts_).T
        return (1 - g) * low + g * high

    def predict_proba(self, X: Any) -> Floats:
        index = self.decision_function(X)
        return special.expit(np.column_stack([-index, index]))

    def summary(self) -> pd.DataFrame:
        """Estimate, std_error, z, p_value and the 95% interval (lower, upper), from the Hessian."""
        check_is_fitted(self)
        return self._summary.copy()
