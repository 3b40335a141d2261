"""Penalised splines on pyGAM's basis, and the criteria that choose their smoothing.

A term's k B-spline coefficients are rewritten as a straight line plus k - 2 second differences.
pyGAM's penalty is then a diagonal, so thousands of penalties are solved in one batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import optimize, special

from ...stored import Floats
from .regression import Fold, bartlett

_GCV_INFLATION = 1.4
"""pyGAM counts each degree of freedom 1.4 times, against GCV's tendency to overfit."""
_REML_RANGE = (np.log(1e-3), np.log(1e6))
"""At the upper end a spline is straight, and pyGAM's solver is still accurate."""
_CHUNK = 200


@cache
def _from_differences(splines: int) -> Floats:
    return np.linalg.pinv(np.diff(np.eye(splines), n=2, axis=0))


def draw_penalties(random: np.random.Generator, draws: int, terms: int) -> Floats:
    return 10 ** random.uniform(-3, 3, (draws, terms))


def _columns(x: Floats, edges: Floats, curved: Sequence[bool], splines: int) -> Floats:
    from pygam.utils import b_spline_basis

    blocks = [(x - edges[0]) / (edges[1] - edges[0])]
    for column in np.flatnonzero(curved):
        basis = b_spline_basis(
            x[:, column], edges[:, column], splines, sparse=False, periodic=False, verbose=False
        )
        blocks.append(basis @ _from_differences(splines))
    return np.hstack(blocks)


@dataclass(frozen=True, eq=False)
class Smoother:
    """An additive model on given rows. `penalties` have one entry for each curved variable."""

    edges: Floats
    curved: Sequence[bool]
    splines: int
    centre: Floats
    design: Floats
    """Centred, so that each effect sums to zero and the intercept is the mean."""
    level: float
    y: Floats
    """The outcome less its mean, `level`."""

    @classmethod
    def of(cls, x: Floats, y: Floats, curved: Sequence[bool], splines: int) -> Self:
        low, high = x.min(axis=0), x.max(axis=0)
        edges = np.array([low, np.where(high > low, high, low + 1)])
        columns = _columns(x, edges, curved, splines)
        centre = columns.mean(axis=0)
        return cls(edges, curved, splines, centre, columns - centre, float(y.mean()), y - y.mean())

    @cached_property
    def owner(self) -> np.ndarray:
        """Return the variable that each column belongs to."""
        bends = np.repeat(np.flatnonzero(self.curved), self.splines - 2)
        return np.r_[np.arange(len(self.curved)), bends]

    @cached_property
    def gram(self) -> Floats:
        return self.design.T @ self.design

    @cached_property
    def moment(self) -> Floats:
        return self.design.T @ self.y

    def columns(self, x: Floats) -> Floats:
        return _columns(x, self.edges, self.curved, self.splines) - self.centre

    def _diagonal(self, penalties: Floats) -> Floats:
        # The straight lines are free; their tiny ridge only keeps a constant column solvable.
        lines = np.full((*penalties.shape[:-1], len(self.curved)), 1e-10)
        return np.concatenate([lines, np.repeat(penalties, self.splines - 2, axis=-1)], axis=-1)

    def _system(self, penalties: Floats) -> Floats:
        diagonal, size = self._diagonal(penalties), np.arange(len(self.gram))
        system = np.broadcast_to(self.gram, (*diagonal.shape, len(size))).copy()
        system[..., size, size] += diagonal
        return system

    def coefficients(self, penalties: Floats) -> Floats:
        return np.linalg.solve(self._system(penalties), self.moment[:, None])[..., 0]

    def gcv(self, draws: Floats) -> Floats:
        """Return n RSS / (n - 1.4 edf)^2 for each row of penalties, as pyGAM scores it."""

        def score(penalties: Floats) -> Floats:
            inverse, count = np.linalg.inv(self._system(penalties)), len(self.y)
            residuals = self.y - (inverse @ self.moment) @ self.design.T
            edf = 1 + inverse.reshape(len(penalties), -1) @ self.gram.ravel()
            left = count - _GCV_INFLATION * edf
            # Past this point the formula would reward more degrees of freedom.
            return count * (residuals**2).sum(axis=1) / np.where(left > 0, left, np.nan) ** 2

        return np.nan_to_num(_in_chunks(score, draws), nan=np.inf)

    def reml(self, log_penalties: Floats) -> tuple[float, Floats]:
        """Return minus twice the restricted log-likelihood, bar a constant, and its gradient.

        It is (n - m) ln(RSS + b'Sb) + ln|X'X + S| - ln|S|+, with m unpenalised coefficients.
        """
        penalties, lines, rank = np.exp(log_penalties), len(self.curved), self.splines - 2
        system = self._system(penalties)
        inverse = np.linalg.inv(system)
        beta, free = np.linalg.solve(system, self.moment), len(self.y) - 1 - lines
        loss = ((self.y - self.design @ beta) ** 2).sum() + self._diagonal(penalties) @ beta**2
        loss = max(loss, 1e-300)
        value = free * np.log(loss) + np.linalg.slogdet(system)[1] - rank * log_penalties.sum()
        slopes = (free * beta**2 / loss + np.diag(inverse))[lines:].reshape(-1, rank).sum(axis=1)
        return float(value), penalties * slopes - rank

    def by_reml(self, fixed: Sequence[float | None]) -> Floats:
        """Choose the free penalties by REML, starting from light, medium and heavy smoothing."""
        bounds = np.array([_REML_RANGE if p is None else (np.log(p),) * 2 for p in fixed])
        fits = [
            optimize.minimize(
                self.reml,
                np.clip(np.log(start), *bounds.T),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"ftol": 1e-13, "gtol": 1e-6},
            )
            for start in (0.1, 30, 1e4)
        ]
        return np.exp(min(fits, key=lambda fit: fit.fun).x)

    def degrees_of_freedom(self, penalties: Floats) -> Floats:
        """Return each variable's effective degrees of freedom. A straight line has 1."""
        by_column = np.diag(np.linalg.solve(self._system(penalties), self.gram))
        return np.bincount(self.owner, by_column).astype(float)

    def effect(self, variable: int, at: Floats, penalties: Floats, lags: int) -> Floats:
        """Return two rows: a variable's centred effect at some values, and its standard error.

        The usual Bayesian error assumes independent residuals. The same with Newey-West in place
        of its sampling part does not, and the larger of the two is taken.
        """
        inverse = np.linalg.inv(self._system(penalties))
        beta = inverse @ self.moment
        residual = self.y - self.design @ beta
        left = max(len(self.y) - 1 - self.degrees_of_freedom(penalties).sum(), 1)
        variance = residual @ residual / left
        scores = self.design.T * residual
        long_run = scores @ bartlett(len(self.y), lags) @ scores.T * len(self.y) / left
        robust = inverse @ (long_run + variance * np.diag(self._diagonal(penalties))) @ inverse
        rows = self.columns(np.repeat(at[:, None], len(self.curved), 1)) * (self.owner == variable)
        spread = [((rows @ v) * rows).sum(axis=1) for v in (variance * inverse, robust)]
        return np.array([rows @ beta, np.sqrt(np.maximum(*spread))])


def _in_chunks(score: Callable[[Floats], Floats], draws: Floats) -> Floats:
    return np.concatenate([score(draws[i : i + _CHUNK]) for i in range(0, len(draws), _CHUNK)])


def spline_validation_rmse(
    folds: Sequence[Fold], curved: Sequence[bool], splines: int, draws: Floats, *, clamp: bool
) -> Floats:
    """Return for each row of penalties the RMSE over the held-out periods of all folds."""

    def squared_errors(fold: Fold) -> Floats:
        smoother = Smoother.of(fold.x, fold.y, curved, splines)
        held = smoother.columns(np.clip(fold.x_held, *smoother.edges) if clamp else fold.x_held)
        index = smoother.level + _in_chunks(smoother.coefficients, draws) @ held.T
        return ((special.expit(index + fold.dynamic_part) - fold.rate_held) ** 2).sum(axis=1)

    return np.sqrt(sum(map(squared_errors, folds)) / sum(len(fold.rate_held) for fold in folds))
