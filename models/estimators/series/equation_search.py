"""Rank and weigh equations by BIC: some macro variables, own lags and seasonal terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ...stored import Floats, Integers
from .autoregression import autocorrelation, is_monotone, is_stable
from .factor_search import Combination, Rules
from .regression import Moments

_PLAUSIBLE = 2 * np.log(20)
"""The BIC above the best at which an equation has a twentieth of its weight."""
_FEWEST_PERIODS = 12
_KEPT = 1000


class EquationForm(NamedTuple):
    columns: Combination
    own_lags: int


@dataclass(frozen=True, eq=False)
class Controls:
    """What an equation reads besides the macro variables, with a row for each period."""

    lags: Floats
    """The latest known log-odds, then the one before it; as many as any equation may read."""
    seasons: Floats
    """A column for each season but the last, whose effect is minus their sum; or no column."""
    back: int
    """How many periods earlier the latest known rate is dated."""

    def at(self, rows: Integers) -> Self:
        return type(self)(self.lags[rows], self.seasons[rows], self.back)

    def of(self, own_lags: int) -> Floats:
        return np.c_[self.seasons, self.lags[:, :own_lags]]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    form: EquationForm
    design: Floats
    """The intercept, the form's variables, the seasons and the own lags."""
    estimate: Floats
    residual: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, controls: Controls, form: EquationForm) -> Self:
        design = np.c_[np.ones(len(y)), x[:, list(form.columns)], controls.of(form.own_lags)]
        estimate = np.linalg.lstsq(design, y)[0]
        return cls(form, design, estimate, y - design @ estimate)

    @property
    def slopes(self) -> Floats:
        return self.estimate[1 : 1 + len(self.form.columns)]

    @property
    def seasons(self) -> Floats:
        return self.estimate[1 + len(self.form.columns) : len(self.estimate) - self.form.own_lags]

    @property
    def lags(self) -> Floats:
        return self.estimate[len(self.estimate) - self.form.own_lags :]

    def is_stable(self, back: int) -> bool:
        return bool(is_stable(self.lags[None], back)[0])

    def is_monotone(self, back: int) -> bool:
        return bool(is_monotone(self.lags[None], back)[0])

    def dynamic_part(self, controls: Controls) -> Floats:
        """Return the part of the log-odds that own lags and seasons account for."""
        return controls.of(self.form.own_lags) @ np.r_[self.seasons, self.lags]


def independent_periods(residual: Floats) -> float:
    """Return the effective periods, n (1 - r) / (1 + r), at the residuals' autocorrelation r.

    Overlapping windows would otherwise pass for many times the evidence that they are.
    """
    r, count = autocorrelation(residual), len(residual)
    return max(count * (1 - r) / (1 + r), min(count, _FEWEST_PERIODS))


def bic(squares: Floats, sizes: Floats, residual: Floats) -> Floats:
    """Return each BIC less the lowest. `residual` is the closest fit's, and sets the periods."""
    periods = independent_periods(residual)
    criterion = periods * np.log(np.maximum(squares, 1e-300)) + sizes * np.log(periods)
    return criterion - criterion.min()


def bic_weights(fits: Sequence[LeastSquares]) -> Floats:
    squares = np.array([fit.residual @ fit.residual for fit in fits])
    sizes = np.array([len(fit.estimate) for fit in fits], float)
    return special.softmax(-bic(squares, sizes, fits[int(squares.argmin())].residual) / 2)


def net_moments(x: Floats, y: Floats, controls: Floats) -> tuple[Moments, Floats]:
    """Return the moments of what the controls leave of x and y, and the controls' slopes."""
    design, both = np.c_[np.ones(len(y)), controls], np.c_[x, y]
    slopes = np.linalg.lstsq(design, both)[0]
    left = both - design @ slopes
    left[:, np.linalg.norm(left, axis=0) <= 1e-10 * np.linalg.norm(both, axis=0)] = 0
    return Moments.of(left[:, :-1], left[:, -1]), slopes[1:]


@dataclass(frozen=True, eq=False)
class RankedEquations:
    tried: int
    removed: dict[str, int]
    """How many equations each rule removed, in the order applied."""
    forms: list[EquationForm]
    """The best of those that are left, best first."""
    bic: Floats

    @property
    def plausible(self) -> list[EquationForm]:
        return self.forms[: int((self.bic <= _PLAUSIBLE).sum())]


def rank_equations(
    x: Floats,
    y: Floats,
    controls: Controls,
    combinations: Sequence[Integers],
    orders: Sequence[int],
    signs: Floats,
    rules: Rules,
) -> RankedEquations:
    """Try each combination, given in a matrix for each size, with each number of own lags.

    Equations that overshoot are removed if others remain. With the number of own lags fixed,
    those others must be plausible, or the rule would choose the variables.
    """
    tried, removed = 0, np.zeros(3, int)
    forms: list[EquationForm] = []
    figures = []
    for order in orders:
        moments, slopes = net_moments(x, y, controls.of(order))
        on_lags = slopes[len(slopes) - order :]
        for every in combinations:
            standard, vif = moments.slopes_and_vif(every)
            raw = standard / moments.scale[every]
            lags = on_lags[:, -1] - np.einsum("lck,ck->cl", on_lags[:, every], raw)
            distinct = vif.max(axis=1) <= rules.max_vif + 1e-9
            signed = distinct & (standard * signs[every] >= 0).all(axis=1)
            kept = signed & is_stable(lags, controls.back)
            tried += len(every)
            removed -= np.diff([len(every), distinct.sum(), signed.sum(), kept.sum()])
            squares = moments.y @ moments.y - (standard * (moments.z @ moments.y)[every]).sum(1)
            size = np.full(len(every), every.shape[1] + order)
            figures.append(np.c_[squares, size, is_monotone(lags, controls.back)][kept])
            forms += [EquationForm(tuple(columns), order) for columns in every[kept].tolist()]
    names = (f"a VIF above {rules.max_vif:g}", "an unexpected sign", "explosive own lags")
    counts = dict(zip(names, removed.tolist(), strict=True))
    if not forms:
        return RankedEquations(tried, counts, [], np.zeros(0))
    squares, sizes, monotone = np.concatenate(figures).T

    def bic_of(chosen: Integers) -> Floats:
        closest = LeastSquares.of(x, y, controls, forms[chosen[squares[chosen].argmin()]])
        return bic(squares[chosen], sizes[chosen], closest.residual)

    left, steady = np.arange(len(forms)), np.flatnonzero(monotone)
    if len(steady) and (len(orders) > 1 or bic_of(left)[steady].min() <= _PLAUSIBLE):
        left = steady
    counts["own lags that overshoot"] = len(forms) - len(left)
    criterion = bic_of(left)
    # Rounded, so that equal fits are ranked by their order and not by rounding noise.
    places = np.argsort(criterion.round(8), kind="stable")[:_KEPT]
    return RankedEquations(tried, counts, [forms[i] for i in left[places]], criterion[places])


def seasonal_p_value(y: Floats, seasons: Floats) -> float:
    """Test seasonal terms by F, beside the two periods before, which take up the cycle."""
    base = np.c_[np.ones(len(y) - 2), y[1:-1], y[:-2]]
    without, full = (
        float(((y[2:] - design @ np.linalg.lstsq(design, y[2:])[0]) ** 2).sum())
        for design in (base, np.c_[base, seasons[2:]])
    )
    added = seasons.shape[1]
    free = len(base) - base.shape[1] - added
    ratio = max(without - full, 0) / added / (max(full, 1e-20) / free)
    return float(special.fdtrc(added, free, ratio))
