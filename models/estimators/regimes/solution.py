"""A fitted smooth transition logit in the units of its data, with what can be said about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning

from ....conf.errors import InputError
from ...exhibits import quote
from ...parallel import Runner
from ...statistics.discrimination import Z95
from ...stored import Floats, Integers
from ..binary import SeparationWarning
from ..inference import (
    CollinearityWarning,
    Standardiser,
    coefficient_table,
    sandwich,
)
from ..links import LOGIT
from ..newton import Optimum, maximise
from ..single_index import binary_derivatives
from .bootstrap import Resampling
from .likelihood import LocalMaximum, Problem
from .linearity import linearity_test
from .maxima import Scaling, best_maximum

REGIMES = ("low", "high")
_LEAST_SHARE = 0.05
_LEAST_OF_EACH = 10


class TransitionWarning(UserWarning):
    """The transition is poorly determined: a parameter is at a bound, or a regime is small."""


@dataclass(frozen=True, eq=False)
class RegimeSolution:
    problem: Problem
    maximum: LocalMaximum
    linear: Optimum
    """The plain logit on the same columns."""
    columns: Standardiser
    scaling: Scaling
    names: list[str]
    obligors: Integers | None

    @classmethod
    def of(
        cls,
        data: tuple[Floats, Floats, Floats, Floats],
        names: list[str],
        transition: str,
        shrinkage: float = 0.0,
        groups: Any = None,
    ) -> Self:
        """Fit the model. `data` holds x, q, y and the weights."""
        x, q, y, weight = data
        if (scaling := Scaling.of(q, weight)) is None:
            raise InputError(
                f"The transition variable '{transition}' must vary, but it has fewer than two "
                "different finite values in the training rows. Choose another."
            )
        if groups is not None:
            if len(groups) != len(y):
                raise ValueError(f"groups must have one entry for each of the {len(y)} rows.")
            groups = pd.factorize(np.asarray(groups), sort=True, use_na_sentinel=False)[0]
        columns = Standardiser.of(x, weight)
        design = columns.design(x)
        start = np.r_[LOGIT.index(weight @ y / weight.sum()), np.zeros(len(columns.kept))]
        linear = maximise(lambda beta: binary_derivatives(beta, design, y, weight, LOGIT), start)
        problem = Problem(design.T, scaling.apply(q), y, weight, scaling.c_bounds, shrinkage)
        maximum = best_maximum(problem, linear.parameters, scaling.c_starts)
        if linear.diverging and not maximum.diverging:
            # What separates the plain logit separates this, however flat its likelihood has become.
            maximum = replace(maximum, converged=False, diverging=tuple(linear.diverging))
        return cls(problem, maximum, linear, columns, scaling, names, groups)

    @property
    def terms(self) -> list[str]:
        own = [f"{regime}: {name}" for regime in REGIMES for name in ["intercept", *self.names]]
        return [*own, "gamma", "threshold"]

    @cached_property
    def _to_regimes(self) -> Floats:
        return np.kron([[1, 0], [1, 1]], self.columns.to_original())

    def in_units(self, parameters: Floats) -> Floats:
        """Convert rows of (a, d, ln gamma, c) to values of `terms`."""
        gamma = np.exp(parameters[..., -2:-1]) / self.scaling.spread
        threshold = self.scaling.median + self.scaling.spread * parameters[..., -1:]
        return np.concatenate([parameters[..., :-2] @ self._to_regimes.T, gamma, threshold], -1)

    @cached_property
    def estimate(self) -> Floats:
        return self.in_units(self.maximum.parameters)

    @property
    def regimes(self) -> Floats:
        """Return a row for each regime: its intercept, then its coefficients."""
        return self.estimate[:-2].reshape(2, -1)

    @property
    def loglik(self) -> float:
        return float(self.maximum.value + self.problem.ridge @ self.maximum.parameters**2 / 2)

    @property
    def _at_bound(self) -> np.ndarray:
        low, high = self.problem.bounds
        return (self.maximum.parameters <= low) | (self.maximum.parameters >= high)

    @cached_property
    def _inverse_information(self) -> Floats:
        """Invert the information. A parameter at its bound counts as known, and has no error."""
        information = self.problem.derivatives(self.maximum.parameters)[0][2]
        block, inverse = np.ix_(~self._at_bound, ~self._at_bound), np.zeros_like(information)
        inverse[block] = np.linalg.pinv(information[block], rcond=1e-15, hermitian=True)
        return inverse

    @property
    def degrees_of_freedom(self) -> float:
        shrunk = self.problem.ridge @ np.diag(self._inverse_information)
        return float(len(self.maximum.parameters) - shrunk)

    def summary(self) -> pd.DataFrame:
        covariance = self._inverse_information
        if self.obligors is not None:
            scores = self.problem.scores(self.maximum.parameters)
            covariance = sandwich(covariance, *scores, self.obligors)
        gamma = self.estimate[-2]
        back = np.asarray(linalg.block_diag(self._to_regimes, gamma, self.scaling.spread))
        table = coefficient_table(self.terms, self.estimate, back @ covariance @ back.T)
        # Neither gamma = 0 nor c = 0 is a hypothesis that a Wald test can judge.
        table.loc[["gamma", "threshold"], ["z", "p_value"]] = np.nan
        # The interval of gamma is formed on ln gamma, so that it stays positive.
        margin = Z95 * table["std_error"].to_numpy()[-2] / gamma
        ends = gamma * np.exp(np.array([-1, 1]) * np.minimum(margin, 700))
        table.loc["gamma", ["lower", "upper"]] = ends
        return table

    def linearity(self) -> tuple[float, int, float]:
        if not self.linear.converged:
            return np.nan, 0, np.nan
        return linearity_test(self.problem, self.linear.parameters, self.obligors)

    def resampling(self, seed: int) -> Resampling:
        return Resampling(self.problem, self.maximum.parameters, self.obligors, seed)

    def intervals(self, replicates: int, seed: int, runner: Runner) -> pd.DataFrame:
        """Return 95% percentile intervals by term, and how many replicates had an estimate."""
        refits = self.resampling(seed).run(replicates, runner)
        refits = self.in_units(refits[~np.isnan(refits[:, 0])])
        ends = np.quantile(refits, [0.025, 0.975], axis=0) if len(refits) else [np.nan] * 2
        columns = {"estimate": self.estimate, "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(
            columns | {"replicates": len(refits)}, index=pd.Index(self.terms, name="term")
        )

    def _transition_faults(self) -> list[str]:
        problem, (log_gamma, c), faults = self.problem, self.maximum.parameters[-2:], []
        if self._at_bound[-2]:
            sharp = "upper bound, so the transition is in effect a step"
            slow = "lower bound, so coefficients drift with q instead of forming two regimes"
            faults.append(f"gamma ran to its {sharp if log_gamma > 0 else slow}.")
        if self._at_bound[-1]:
            faults.append("The threshold ran to the edge of the transition variable's range.")
        if len(np.unique(problem.z)) < 4:
            faults.append(
                "The transition variable takes fewer than four values, which cannot determine "
                "gamma and the threshold. One model for each value says the same more plainly."
            )
        for regime, inside in zip(REGIMES, (problem.z < c, problem.z >= c), strict=True):
            weight = problem.weight * inside
            share, defaults = weight.sum() / problem.weight.sum(), weight @ problem.y
            if share < _LEAST_SHARE or min(defaults, weight.sum() - defaults) < _LEAST_OF_EACH:
                faults.append(
                    f"The {regime} regime is nearly empty: its side of the threshold holds "
                    f"{share:.1%} of the rows fitted, with {defaults:,.0f} defaults."
                )
        return faults

    def problems(self) -> list[tuple[type[Warning], str]]:
        problems: list[tuple[type[Warning], str]] = [
            *((CollinearityWarning, text) for text in self.columns.messages(self.names)),
            *((TransitionWarning, text) for text in self._transition_faults()),
        ]
        kept = ["intercept", *(self.names[j] for j in self.columns.kept)]
        if culprits := dict.fromkeys(kept[i % len(kept)] for i in self.maximum.diverging):
            text = (
                f"Separation: within a regime, the coefficients of {quote(culprits)} have no "
                "finite estimate. Use fewer variables, or set shrinkage."
            )
            problems.append((SeparationWarning, text))
        elif not self.maximum.converged:
            text = f"The fit did not converge in {self.maximum.iterations} iterations."
            problems.append((ConvergenceWarning, f"{text} Use fewer variables, or set shrinkage."))
        return problems
