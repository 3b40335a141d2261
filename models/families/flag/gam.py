"""The logistic generalised additive model: one smooth curve for each variable."""

import numpy as np
import polars as pl
from scipy import special

from ....conf.families.gam import Additive
from ...data.sample import Sample
from ...estimators.splines import Spline
from ...model.family import Estimate
from ...model.predictor import Formula
from ...model.training import Training
from ...preparation.design import Design
from ...preparation.encoding import EncodedPredictor
from ...stored import Floats
from .effect_exhibits import describe_effects
from .flag_family import FlagFamily


class AdditivePredictor(EncodedPredictor):
    """A model whose log-odds are the intercept plus a spline of each term."""

    kind: str = "gam"
    intercept: float
    splines: list[Spline]
    """One for each of the encoding's terms, with a mean of zero on the rows fitted."""

    def check(self) -> None:
        if len(self.splines) != len(self.encoding.terms):
            raise ValueError("there must be one spline for each term")

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats]:
        """Return each feature's log-odds, which add up to `index` less the intercept."""
        splines, none = iter(self.splines), np.zeros(rows.height)
        return {
            v.name: sum((next(splines).effect(column) for column in v.columns(rows[v.name])), none)
            for v in self.encoding.variables
        }

    def index(self, rows: pl.DataFrame) -> Floats:
        return sum(self.contributions(rows).values(), np.full(rows.height, self.intercept))

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return special.expit(self.index(rows))

    def formula(self, writer: Formula) -> str:
        effects = map(writer.spline, self.splines, writer.terms(self.encoding))
        return writer.logistic(" + ".join([writer.number(self.intercept), *effects]))


class AdditiveFamily(FlagFamily[Additive]):
    def solve(self, spec: Additive, design: Design, training: Training) -> Estimate:
        from ...estimators.additive import fit_additive  # Scoring need not import pyGAM.

        fit = fit_additive(design.x, design.y, design.weight, spec, design.encoding.ordered_terms)
        predictor = AdditivePredictor(
            encoding=design.encoding, intercept=fit.intercept, splines=fit.splines
        )
        return Estimate(
            predictor,
            converged=fit.converged,
            binomial=True,
            metrics={
                "loglik": fit.loglik,
                "aic": 2 * fit.degrees_of_freedom - 2 * fit.loglik,
                "effective_parameters": fit.degrees_of_freedom,
            },
            describe=lambda _: describe_effects(predictor.contributions, design, additive=True),
        )
