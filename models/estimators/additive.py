"""Fit a logistic GAM whose splines are laid over each column's ranks.

pyGAM defines the bases and the penalties. The penalised likelihood is that of its `LogisticGAM`,
but is maximised by the logit's Newton solver, which is many times faster on long tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from pygam.terms import LinearTerm, SplineTerm
from scipy import linalg

from ...conf.families.gam import Additive
from ..statistics.quantiles import Sorted
from ..stored import Floats
from .links import LOGIT
from .newton import Derivatives, maximise
from .single_index import binary_derivatives
from .splines import Spline, knots

_SHARES = np.r_[0, 0.02, 0.035, np.linspace(0.05, 0.95, 19), 0.965, 0.98, 1]
_LARGEST_MATRIX = 50_000_000


@dataclass(frozen=True, eq=False)
class Smooth:
    """One column's term. Ranks are interpolated between quantiles, and constant beyond them."""

    values: Floats
    ranks: Floats
    term: Any

    @classmethod
    def of(cls, column: Floats, weight: Floats, settings: Additive, straight: bool = False) -> Self:
        inner = [] if straight else Sorted(column, weight).quantiles(_SHARES[1:-1])
        values = np.unique(np.r_[column.min(), inner, column.max()])
        below = np.array([weight @ ((column < v) / 2 + (column <= v) / 2) for v in values])
        ranks = (below - below[0]) / (np.ptp(below) or 1)
        if len(values) < 3:
            term = LinearTerm(0, lam=settings.l2, penalties="l2")  # pyright: ignore[reportArgumentType]
        else:
            options: Any = {
                "lam": [settings.smoothing, settings.l2],
                "penalties": ["derivative", "l2"],
                "edge_knots": [0.0, 1.0],
            }
            term = SplineTerm(0, n_splines=settings.splines, **options)
        return cls(values, ranks, term.compile(ranks[:, None]))

    def rank(self, column: Floats) -> Floats:
        return np.interp(column, self.values, self.ranks)

    def basis(self, column: Floats) -> Floats:
        return self.term.build_columns(self.rank(column)[:, None]).toarray()

    def spline(self, coefficients: Floats) -> Spline:
        """Return the term as cubic pieces. Ranks are linear in the value, so cubics stay so."""
        breaks = self.values
        if isinstance(self.term, SplineTerm):
            gaps = np.abs(knots(self.term)[:, None] - self.ranks).min(axis=1)
            joints = np.interp(knots(self.term)[gaps > 1e-6], self.ranks, self.values)
            breaks = np.union1d(breaks, joints)
        return Spline.through(lambda values: self.basis(values) @ coefficients, breaks)


@dataclass(frozen=True, eq=False)
class _Basis:
    """The design matrix, of which only the rows asked for are built."""

    x: Floats
    smooths: list[Smooth]

    def __getitem__(self, rows: slice) -> Floats:
        block = self.x[rows]
        parts = [smooth.basis(block[:, j]) for j, smooth in enumerate(self.smooths)]
        return np.hstack([np.ones((len(block), 1)), *parts])


@dataclass(frozen=True, eq=False)
class AdditiveFit:
    intercept: float
    splines: list[Spline]
    """One for each column, with a mean of zero on the rows fitted."""
    loglik: float
    degrees_of_freedom: float
    converged: bool


def fit_additive(
    x: Floats, y: Floats, weight: Floats, settings: Additive, straight: Sequence[bool] = ()
) -> AdditiveFit:
    """Fit a curve to each column, or a line to those that are marked as `straight`."""
    marked = zip_longest(x.T, straight, fillvalue=False)
    smooths = [Smooth.of(np.asarray(column), weight, settings, line) for column, line in marked]
    blocks = [smooth.term.build_penalties().toarray() for smooth in smooths]
    penalty = np.asarray(linalg.block_diag(0, *blocks))
    design: Any = _Basis(x, smooths)
    if len(x) * len(penalty) <= _LARGEST_MATRIX:
        design = design[:]

    def derivatives(beta: Floats) -> Derivatives:
        value, gradient, information = binary_derivatives(beta, design, y, weight, LOGIT)
        pull = penalty @ beta
        return value - float(beta @ pull) / 2, gradient - pull, information + penalty

    start = np.r_[LOGIT.index(weight @ y / weight.sum()), np.zeros(len(penalty) - 1)]
    optimum = maximise(derivatives, start)
    beta, ends = optimum.parameters, np.cumsum([len(block) for block in blocks])
    splines = [s.spline(own) for s, own in zip(smooths, np.split(beta[1:], ends), strict=False)]
    means = [float(np.average(s.effect(x[:, j]), weights=weight)) for j, s in enumerate(splines)]
    return AdditiveFit(
        intercept=float(beta[0]) + sum(means),
        splines=[spline.shifted(-mean) for spline, mean in zip(splines, means, strict=True)],
        loglik=float(optimum.value + beta @ penalty @ beta / 2),
        degrees_of_freedom=len(beta) - float(np.linalg.solve(optimum.information, penalty).trace()),
        converged=optimum.converged,
    )
