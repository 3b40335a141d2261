"""The regressors of the later steps' hazards: smooth curves in the score and in each feature.

Each is an `Effect` whose steps stand for the basis functions, so that fitting and scoring
interpolate alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.polynomial import legendre

from ..estimators.binning.grades import Ranks, nearest_ranks
from ..model.lifetime import Effect, Equations
from ..statistics.quantiles import Sorted
from ..stored import Floats
from ..values.storage import as_text

_SHARES = np.array([0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99])
_DEGREES = np.sqrt([3, 5, 7]) / [1, 2, 3]
"""Legendre polynomials of a rank get deviations of 1, 1/2 and 1/3, so bends are shrunk more."""
_DUMMY, _MOST_LEVELS, _SCORE_KNOTS = 2.0, 20, 13


def _of_number(values: pl.Series, weight: Floats, special: list[float]) -> Effect | None:
    x = values.cast(pl.Float64).to_numpy()
    missing = np.isnan(x) | np.isin(x, special)
    finite = ~missing & np.isfinite(x)
    if not finite.any():
        return None
    knots = np.unique(Sorted(x[finite], weight[finite]).quantiles(_SHARES))
    if len(knots) == 1:
        knots = np.unique([x[finite].min(), x[finite].max()])
    known = x[~missing]
    ranks = [np.average(np.sign(knot - known), weights=weight[~missing]) for knot in knots]
    degree = min(len(knots) - 1, len(_DEGREES))
    curves = legendre.legvander(ranks, degree)[:, 1:] * _DEGREES[:degree]
    basis = [[*curve, 0.0] for curve in curves.T.tolist()]
    if missing.any():
        basis.append([0.0] * len(knots) + [_DUMMY])
    if not basis:
        return None
    return Effect(name=values.name, knots=knots.tolist(), special=special, values=basis)


def _of_category(values: pl.Series, weight: Floats) -> Effect | None:
    totals = pl.DataFrame({"level": as_text(values), "rows": weight}).group_by("level").sum()
    totals = totals.drop_nulls().sort("rows", "level", descending=[True, False])
    if not (levels := totals["level"].head(_MOST_LEVELS).to_list()):
        return None
    dummies = _DUMMY * np.eye(len(levels) + 1)
    return Effect(name=values.name, levels=levels, values=dummies.tolist())


def _of_grades(values: pl.Series, ranks: Ranks) -> Effect | None:
    """Return a line in the rank, so that a thin grade follows its neighbours."""
    nearest = nearest_ranks(ranks, values.drop_nulls().unique().to_list())
    places = np.array(list(nearest.values()), float)
    if not (len(places) and np.ptp(places)):
        return None
    line = _DEGREES[0] * (2 * (places - places.min()) / np.ptp(places) - 1)
    basis = [[*line.tolist(), 0.0], [0.0] * len(places) + [_DUMMY]]
    return Effect(name=values.name, levels=list(nearest), values=basis)


def _mixed(basis: Effect, coefficients: Floats) -> Effect:
    return basis.model_copy(update={"values": (coefficients @ basis.values).tolist()})


@dataclass(frozen=True, eq=False)
class ForwardBasis:
    """The regressors of the hazards: 1, the standardised score, half its square, the features."""

    score: Effect
    features: list[Effect]
    own: Floats
    """The coefficients that give back the score itself."""

    @classmethod
    def of(
        cls,
        score: Floats,
        features: Sequence[tuple[pl.Series, list[float]]],
        weight: Floats,
        lowest: float,
        ordered: Mapping[str, Ranks],
    ) -> Self:
        """Build the basis. Scores are floored at `lowest`; features bring their missing codes."""
        low, high = Sorted(np.maximum(score, lowest), weight).quantiles(np.array([0.001, 0.999]))
        score = np.clip(score, low, high)
        mean = np.average(score, weights=weight)
        spread = max(float(np.sqrt(np.average((score - mean) ** 2, weights=weight))), 0.1)
        # Defaults lie above the mean, and it is near them that the level is best known.
        centre = min(mean + spread**2 / 2, (mean + high) / 2)
        knots = np.linspace(low, max(high, low + 0.1), _SCORE_KNOTS)
        z = np.r_[(knots - centre) / spread, 0]
        curve = Effect(name="score", knots=knots.tolist(), values=[z.tolist(), (z**2 / 2).tolist()])
        effects = []
        for values, special in features:
            if ranks := ordered.get(values.name):
                effect = _of_grades(values, ranks)
            elif values.dtype == pl.String:
                effect = _of_category(values, weight)
            else:
                effect = _of_number(values, weight, special)
            if effect:
                means = np.average(effect.at(values), axis=0, weights=weight)
                centred = np.array(effect.values) - means[:, None]
                effects.append(effect.model_copy(update={"values": centred.tolist()}))
        own = np.zeros(3 + sum(len(effect.values) for effect in effects))
        own[:2] = centre, spread
        return cls(curve, effects, own)

    def matrix(self, score: Floats, rows: pl.DataFrame) -> Floats:
        columns = (effect.at(rows[effect.name]) for effect in self.features)
        return np.column_stack([np.ones(len(score)), self.score.at(pl.Series(score)), *columns])

    def equations(self, coefficients: Floats) -> Equations:
        """Return the equations to store, from a row of `coefficients` for each step."""
        bases = [self.score, *self.features]
        parts = np.split(coefficients, np.cumsum([1, *(len(b.values) for b in bases)]), axis=1)
        score, *features = (_mixed(b, part) for b, part in zip(bases, parts[1:], strict=False))
        return Equations(intercepts=coefficients[:, 0].tolist(), score=score, features=features)
