"""The likelihood of a logit or a probit, and its maximum; and least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..exhibits import quote
from ..stored import Floats, Integers
from .binning.table import SMOOTHING
from .coded import Matrix
from .inference import Standardiser, clustered, group_scores, linear_index, sandwich, summed
from .links import Link
from .newton import Derivatives, Optimum, maximise

Problem = Literal["collinearity", "separation", "convergence"]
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
    """Return the likelihood's derivatives. `design` builds chunks of rows, so x is never copied."""

    def terms(rows: slice) -> Floats:
        block, w = design(x[rows]), weight[rows]
        loglik, slope, curvature = link.terms(block @ beta, y[rows])
        gradient = (w * slope) @ block
        block *= np.sqrt(w * np.maximum(curvature, 0))[:, None]
        return np.concatenate([[w @ loglik], gradient, (block.T @ block).ravel()])

    size, total = len(beta), summed(terms, len(y))
    return float(total[0]), total[1 : 1 + size], total[1 + size :].reshape(size, size)


def _thinned(y: Floats, weight: Floats) -> tuple[Integers, Floats]:
    """Return evenly spaced rows of each class, with weights that make them stand for it all."""
    classes = [np.flatnonzero(y == value) for value in (0, 1)]
    strides = [-(-len(rows) // _THINNED_ROWS) for rows in classes]
    kept = [rows[::stride] for rows, stride in zip(classes, strides, strict=True)]
    weights = [weight[rows] * stride for rows, stride in zip(kept, strides, strict=True)]
    return np.concatenate(kept), np.concatenate(weights)


def _polished(rough: Optimum, gradient: Callable[[Floats], Floats]) -> Floats:
    """Step by all rows' gradient and the thinned rows' curvature, while the steps shrink fast.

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


@dataclass(frozen=True, eq=False)
class IndexFit:
    parameters: Floats
    """The intercept, then a coefficient for each column."""
    covariance: Floats
    loglik: float
    free: int
    """The parameters that neither collinearity nor the lasso holds at 0."""
    converged: bool
    iterations: int
    problems: list[tuple[Problem, str]]

    @property
    def intercept(self) -> float:
        return float(self.parameters[0])

    @property
    def slopes(self) -> Floats:
        return self.parameters[1:]

    @property
    def aic(self) -> float:
        return 2 * self.free - 2 * self.loglik


def _problems(optimum: Optimum, culprits: list[str], smoothed: float) -> list[tuple[Problem, str]]:
    if smoothed:
        text = (
            f"No default lies among the {smoothed:,.0f} rows that {quote(culprits)} set apart, "
            "so they are given half a default to keep their PD above 0. That PD is an "
            "assumption, not an estimate. A penalty, l2, takes its place."
        )
        return [("separation", text)]
    if culprits:
        text = (
            f"Separation: {quote(culprits)} predict the outcome perfectly for some rows, so "
            "the coefficients have no finite estimate. Remove or bin them, or set l2."
        )
        return [("separation", text)]
    text = f"The fit did not converge in {optimum.iterations} iterations."
    return [] if optimum.converged else [("convergence", text)]


def fit_index(
    link: Link,
    x: Matrix,
    y: Floats,
    weight: Floats,
    names: list[str],
    groups: Any = None,
    *,
    l1: float = 0,
    l2: float = 0,
    near: Floats | None = None,
    smooth: bool = False,
) -> IndexFit:
    """Fit a logit or probit with `Logit`'s penalties. With `groups`, the covariance is clustered.

    `near` holds an intercept and coefficients to start from. With `smooth`, rows that some
    variables set apart as free of defaults share half a default, as a bin without any does.
    """
    if l1 < 0 or l2 < 0:
        raise ValueError("The penalties l1 and l2 must not be negative.")
    columns = Standardiser.of(x, weight, drop_collinear=not l2)
    penalised = np.r_[0.0, np.ones(len(columns.kept))]
    ridge = l2 * penalised

    def derivatives(x: Matrix, y: Floats, weight: Floats, beta: Floats) -> Derivatives:
        value, gradient, information = binary_derivatives(beta, x, y, weight, link, columns.design)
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
            slope = weight[rows] * link.slope(index, y[rows])
            return np.append(slope.sum(), slope @ block)

        return summed(terms, len(y)) @ columns.to_original() - ridge * beta

    start = np.zeros(len(penalised))
    start[0] = link.index(weight @ y / weight.sum())
    if near is not None:
        start[0] = near[0] + near[1:] @ columns.mean
        start[1:] = (near[1:] * columns.scale)[columns.kept]
    elif len(y) > 4 * _THINNED_ROWS:
        # Most of Newton's steps can be taken on a small part of a large sample.
        rows, scaled = _thinned(y, weight)
        part = partial(derivatives, np.asfortranarray(x[rows]), y[rows], scaled)
        rough = maximise(part, start, l1 * penalised)
        if rough.converged:
            start = rough.parameters if l1 else _polished(rough, gradient)
    optimum = maximise(partial(derivatives, x, y, weight), start, l1 * penalised)
    culprits = [names[columns.kept[i - 1]] for i in optimum.diverging if i]
    smoothed = 0.0
    if smooth and culprits:
        beta = columns.to_original() @ optimum.parameters
        pds = link.probability(linear_index(x, beta))
        # Certain defaults are another matter: they point to leakage.
        if (safe := pds < _CERTAIN).any() and pds.max() < 1 - _CERTAIN:
            extra = SMOOTHING * weight[safe] / weight[safe].sum()
            padded = np.r_[x[:], x[safe]], np.r_[y, np.ones(len(extra))], np.r_[weight, extra]
            finite = maximise(partial(derivatives, *padded), start, l1 * penalised)
            if finite.converged:
                optimum = replace(finite, value=derivatives(x, y, weight, finite.parameters)[0])
                smoothed = float(weight[safe].sum())

    active = (optimum.parameters != 0) | (penalised == 0) | (not l1)
    covariance = np.zeros_like(optimum.information)
    block = np.ix_(active, active)
    covariance[block] = np.linalg.pinv(optimum.information[block], rcond=1e-15, hermitian=True)
    back = columns.to_original()
    beta = back @ optimum.parameters
    if groups is not None:
        slope = link.slope(linear_index(x, beta), y)
        covariance = clustered(covariance, group_scores(x, weight * slope, groups) @ back)
    return IndexFit(
        beta,
        back @ covariance @ back.T,
        float(optimum.value + ridge @ optimum.parameters**2 / 2),
        int(active.sum()),
        optimum.converged,
        optimum.iterations,
        collinearity(columns, names) + _problems(optimum, culprits, smoothed),
    )


def collinearity(columns: Standardiser, names: Sequence[str]) -> list[tuple[Problem, str]]:
    return [("collinearity", text) for text in columns.messages(names)]


def fit_least_squares(
    x: Floats, y: Floats, weight: Floats, names: Sequence[str], groups: Any, counts: Floats
) -> IndexFit:
    """Fit a line with robust errors. Without `groups`, each row is `counts` independent ones."""
    columns = Standardiser.of(x, weight)
    design, back = columns.design(x), columns.to_original()
    bread = np.linalg.inv(design.T @ (design * weight[:, None]))
    fitted = bread @ ((weight * y) @ design)
    residual = y - design @ fitted
    scores = weight * residual / (np.sqrt(counts) if groups is None else 1)
    covariance = sandwich(bread, design, scores, np.arange(len(y)) if groups is None else groups)
    variance = max(np.average(residual**2, weights=weight), 1e-300)
    figures = float(-weight.sum() / 2 * (np.log(2 * np.pi * variance) + 1)), len(fitted), True, 0
    return IndexFit(
        back @ fitted, back @ covariance @ back.T, *figures, collinearity(columns, names)
    )
