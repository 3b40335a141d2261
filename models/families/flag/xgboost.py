"""Boosted trees on a default flag: fitted by XGBoost, and scored without it."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError
from ....conf.families.xgboost import Boosted
from ...data.columns import without_features
from ...data.sample import Sample
from ...estimators.trees import Forest
from ...model.family import Estimate, Scored, pool
from ...model.predictor import Formula
from ...model.recency import recency_weighted
from ...model.splitting import obligor_folds
from ...model.training import Training
from ...preparation.design import Design
from ...preparation.encoding import EncodedPredictor, Variable, Woe
from ...stored import Floats
from .effect_exhibits import describe_effects
from .flag_family import FlagFamily

_CALIBRATION_FOLDS = 5


class ForestPredictor(EncodedPredictor):
    """A model whose log-odds are the margin of boosted trees on the encoded terms."""

    kind: str = "xgboost"
    forest: Forest

    def check(self) -> None:
        if self.forest.width > len(self.encoding.terms):
            raise ValueError("a tree splits on a term that the encoding does not have")

    def index(self, rows: pl.DataFrame) -> Floats:
        return self.forest.margin(self.encoding.matrix(rows))

    def contributions(self, rows: pl.DataFrame, shapley: bool = True) -> dict[str, Floats]:
        """Return, by feature, log-odds that add up to `index` less the forest's mean."""
        by_term = self.forest.contributions(self.encoding.matrix(rows), shapley)
        owners = np.array(self.encoding.owners)
        return {name: by_term[:, owners == name].sum(axis=1) for name in self.features}

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return special.expit(self.index(rows))

    def formula(self, writer: Formula) -> str:
        return writer.logistic(writer.forest(self.forest, writer.terms(self.encoding)))


def _signs(variable: Variable, direction: str | None) -> list[int]:
    """Return the constraints on a variable's terms that make the PD monotone in its value."""
    signs = [0] * len(variable.terms())
    if isinstance(variable, Woe) and variable.ordered:
        return [-1]
    if direction is None:
        return signs
    sign = 1 if direction == "increasing" else -1
    if not isinstance(variable, Woe):
        return [sign, *signs[1:]]
    steps = np.diff(variable.woe[: len(variable.cuts or ()) + 1])
    if (steps > 0).any() and (steps < 0).any():
        raise InputError(
            f"monotone: the weights of evidence of '{variable.name}' rise and fall, so no "
            "constraint on them can hold for its value. Set binning.trend: monotone."
        )
    return [sign * int(np.sign(steps.sum()))]


class BoostedFamily(FlagFamily[Boosted]):
    def solve(self, spec: Boosted, design: Design, training: Training) -> Estimate:
        from ...estimators.boosting import boost  # Scoring need not import XGBoost.

        for name in spec.monotone:
            if training.rows[name].dtype == pl.String:
                raise InputError(
                    f"monotone: '{name}' holds categories, which have no order. Those of "
                    "data.ordered are monotone without this key."
                )
        variables = design.encoding.variables
        signs = [sign for v in variables for sign in _signs(v, spec.monotone.get(v.name))]
        base = float(special.logit(np.average(design.y, weights=design.weight)))
        data = (design.x, design.y, design.weight)
        forest = boost(*data, spec, "binary:logistic", base, signs, training.study.seed)
        predictor = ForestPredictor(encoding=design.encoding, forest=forest)
        credits = partial(predictor.contributions, shapley=False)
        return Estimate(predictor, describe=lambda _: describe_effects(credits, design, False))

    def estimate(self, spec: Boosted, training: Training) -> Estimate:
        """Fit the trees, with held-out rows for any calibration curve. Trees separate their own
        rows too well, so a curve fitted there would be far too steep."""
        estimate = super().estimate(spec, training)
        if not spec.calibration.fits_a_curve:
            return estimate
        held_out = self._held_out(spec, training)
        rows = recency_weighted(held_out.rows, spec.half_life_months)
        return replace(estimate, held_out=replace(held_out, rows=rows))

    def _held_out(self, spec: Boosted, training: Training) -> Scored:
        folds, parts = obligor_folds(training, _CALIBRATION_FOLDS), []
        if len(folds) < _CALIBRATION_FOLDS:
            raise InputError(
                f"calibration: {spec.calibration.method} is fitted to the trees' predictions in "
                f"{_CALIBRATION_FOLDS} folds, and there are too few defaults for them. Use mean."
            )
        while folds:
            fold = folds.pop()  # So that only one fold's bins and draws are held at a time.
            predictor = super().estimate(spec, fold.training).predictor
            parts.append(
                Scored(without_features(fold.rows), predictor.predict(fold.rows, fold.sample))
            )
        return pool(parts)
