"""Likelihood fits of subsets of one design's variables: their AIC, signs and significance.

A probit is judged by probit fits. Every other family is judged by a logit on the same encoding,
since trees and penalised splines have no AIC and no coefficient to take the sign of.
A model of a rating is judged by the ordered form of either.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ....conf.flag import FlagSpecification
from ....conf.preparation import NO_SCREENING
from ....conf.selection import Selection
from ...estimators.links import LOGIT, PROBIT
from ...estimators.ordered import fit_ordered
from ...estimators.single_index import fit_index
from ...exhibits import Exhibit, Notice
from ...preparation.design import Design
from ...preparation.encoding import Encoding, Variable, Woe
from ...stored import Floats


def with_variables(spec: FlagSpecification, names: Sequence[str]) -> FlagSpecification:
    """Return the specification that fits exactly these variables, on whatever rows it is given."""
    rules = Selection(forced=spec.selection.forced, signs=spec.selection.signs)
    return spec.replace(features=list(names), screening=NO_SCREENING, selection=rules)


def judging_model(spec: FlagSpecification) -> str:
    link = "probit" if spec.model.endswith("probit") else "logit"
    return f"ordered {link}" if "rating" in spec.outcomes else link


@dataclass(frozen=True, eq=False)
class SubsetFit:
    names: tuple[str, ...]
    level: float
    """The index at the mean of the rows."""
    coefficients: dict[str, Floats]
    """By variable, one for each of its terms."""
    p_values: dict[str, float]
    aic: float
    converged: bool
    collinear: bool


def _trend(variable: Variable) -> float:
    """Return the sign with which a variable's first column moves as its value rises, or 0."""
    if not isinstance(variable, Woe):
        return 1.0
    count = len(variable.cuts or ()) + 1
    if count == 1:
        return 0.0
    moments = np.cov(np.arange(count), variable.woe[:count], aweights=variable.rows[:count], ddof=0)
    return float(np.sign(moments[0, 1]))


def _wald(estimate: Floats, covariance: Floats) -> float:
    rank = np.linalg.matrix_rank(covariance, hermitian=True)
    statistic = estimate @ np.linalg.pinv(covariance, hermitian=True) @ estimate
    return float(special.chdtrc(rank, statistic)) if rank else 1.0


@dataclass(frozen=True, eq=False)
class Subsets:
    """A design whose subsets of variables can be fitted. It holds arrays, to go to a worker."""

    x: Floats
    y: Floats
    weight: Floats
    means: Floats
    groups: np.ndarray | None
    encoding: Encoding
    columns: dict[str, list[int]]
    link: str
    rules: Selection

    @classmethod
    def of(cls, spec: FlagSpecification, design: Design) -> Self:
        columns: dict[str, list[int]] = {}
        for j, owner in enumerate(design.encoding.owners):
            columns.setdefault(owner, []).append(j)
        means = design.weight @ design.x / design.weight.sum()
        arrays = (design.x, design.y, design.weight, means, design.obligors)
        return cls(*arrays, design.encoding, columns, judging_model(spec), spec.selection)

    @property
    def forced(self) -> list[str]:
        return [name for name in self.columns if name in self.rules.forced]

    @property
    def free(self) -> list[str]:
        """Return the variables that are not forced, from the highest IV down."""
        return [name for name in self.columns if name not in self.rules.forced]

    def variable(self, name: str) -> Variable:
        return next(variable for variable in self.encoding.variables if variable.name == name)

    def fit(
        self, names: Sequence[str], near: SubsetFit | None = None, *, test: bool = False
    ) -> SubsetFit:
        """Fit these variables, from the similar fit `near`. `test` adds clustered Wald tests."""
        columns = [j for name in names for j in self.columns[name]]
        edges = np.cumsum([0, *(len(self.columns[name]) for name in names)])
        places = {name: slice(*edges[i : i + 2]) for i, name in enumerate(names)}
        start = None
        if near and near.converged:
            slopes = np.zeros(len(columns))
            for name, known in near.coefficients.items():
                if name in places and len(known) == len(self.columns[name]):
                    slopes[places[name]] = known
            start = np.r_[near.level - slopes @ self.means[columns], slopes]
        link = PROBIT if self.link.endswith("probit") else LOGIT
        arrays = (self.x[:, columns], self.y, self.weight)
        labels, groups = list(map(str, columns)), self.groups if test else None
        if self.link.startswith("ordered"):
            fit, _ = fit_ordered(*arrays, labels, groups, probit=link is PROBIT)
        else:
            fit = fit_index(link, *arrays, labels, groups, near=start, smooth=True)
            if start is not None and not fit.converged:
                fit = fit_index(link, *arrays, labels, groups, smooth=True)
        p_values = {}
        for name, place in places.items() if test else ():
            # A number is tested on its own slope, without the flag for its missing values.
            if self.variable(name).kind == "capped":
                place = slice(place.start, place.start + 1)
            p_values[name] = _wald(fit.slopes[place], fit.covariance[1:, 1:][place, place])
        return SubsetFit(
            tuple(names),
            float(fit.intercept + fit.slopes @ self.means[columns]),
            {name: fit.slopes[place] for name, place in places.items()},
            p_values,
            fit.aic,
            fit.converged,
            any(kind == "collinearity" for kind, _ in fit.problems),
        )

    def index(self, fit: SubsetFit, x: Floats) -> Floats:
        """Return the index less its intercept, summed term by term so that equal rows tie."""
        total = np.zeros(len(x))
        for name, coefficients in fit.coefficients.items():
            for j, coefficient in zip(self.columns[name], coefficients, strict=True):
                total += coefficient * x[:, j]
        return total

    def contradicts(self, fit: SubsetFit, name: str) -> bool:
        """Return whether a variable acts against its expected sign or its own evidence."""
        variable, slope = self.variable(name), fit.coefficients[name][0]
        if variable.kind == "woe" and slope > 0:
            return True
        expected = {"positive": 1, "negative": -1, "": 0}[self.rules.signs.get(name, "")]
        return expected * slope * _trend(variable) < 0

    def wrong_signs(self, fit: SubsetFit) -> list[str]:
        """Return the variables that contradict an expected sign, and may be dropped for it."""
        judged = (n for n in fit.names if n in self.rules.signs and n not in self.rules.forced)
        return [name for name in judged if self.contradicts(fit, name)]


def sign_notices(spec: FlagSpecification, design: Design) -> list[Exhibit]:
    """Return a notice for each expected sign that the final variables do not have."""
    if not set(spec.selection.signs) & set(design.encoding.features):
        return []
    subsets = Subsets.of(spec, design)
    fit = subsets.fit(list(subsets.columns))
    return [
        Notice(
            f"'{name}' should have a {sign} effect on the PD, but does not in the {subsets.link} "
            "on this model's variables.",
            "amber",
        )
        for name, sign in spec.selection.signs.items()
        if name in fit.names and subsets.contradicts(fit, name)
    ]
