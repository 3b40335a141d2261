"""Models whose probability is a function of one weighted sum: logit and probit."""

from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from ....conf.families.index import Likelihood
from ...data.sample import Sample
from ...estimators.links import LOGIT, PROBIT
from ...exhibits import Exhibit, Notice, Table
from ...model.family import Estimate
from ...model.model import Model
from ...model.training import Training
from ...preparation.design import Design
from ...preparation.design_exhibits import BIN_FORMATS
from ...preparation.encoding import EncodedPredictor, Woe
from ...preparation.points import Scorecard
from ...preparation.reasons import linear_contributions
from ...stored import Floats
from .flag_family import FlagFamily


class IndexPredictor(EncodedPredictor):
    kind: str = "index"
    link: Literal["logit", "probit"]
    intercept: float
    coefficients: list[float]
    """One for each of the encoding's terms."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.coefficients) != len(self.encoding.terms):
            raise ValueError("there must be one coefficient for each term")
        return self

    def index(self, rows: pl.DataFrame) -> Floats:
        # Summed term by term: a matrix product rounds differently from batch to batch.
        total = np.full(rows.height, self.intercept)
        for coefficient, column in zip(self.coefficients, self.encoding.columns(rows), strict=True):
            total += coefficient * column
        return total

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats]:
        return linear_contributions(self.encoding, rows, self.coefficients)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return (LOGIT if self.link == "logit" else PROBIT).probability(self.index(rows))


def scorecard(model: Model) -> Scorecard | None:
    """The points of a logit on weights of evidence; None for any other model."""
    predictor = model.predictor
    if not isinstance(predictor, IndexPredictor) or predictor.link != "logit":
        return None
    variables = [v for v in predictor.encoding.variables if isinstance(v, Woe)]
    if len(variables) < len(predictor.coefficients):
        return None
    weights = (predictor.intercept, predictor.coefficients)
    return Scorecard.of(variables, *weights, model.calibration, model.points)


def _describe(model: Model) -> list[Exhibit]:
    if (card := scorecard(model)) is None:
        return []
    note = (
        f"An obligor's points add up to its score: {model.points.base:g} at odds of "
        f"{model.points.odds:g} to 1, and {model.points.double:g} more for each doubling. The PD "
        "floor applies afterwards."
    )
    table = card.table().select("Variable", "Bin", "Points")
    return [Table("Scorecard points", table, note, BIN_FORMATS, folded=True)]


def _reversed_evidence(predictor: IndexPredictor) -> list[Notice]:
    against = [
        f"'{variable.name}'"
        for variable, coefficient in zip(
            predictor.encoding.variables, predictor.coefficients, strict=False
        )
        if isinstance(variable, Woe) and coefficient > 0
    ]
    text = (
        f"Positive coefficients on the WoE of {', '.join(against)}: given the other variables, "
        "bins that are safer on their own raise the PD."
    )
    return [Notice(text, "amber")] if against else []


class IndexFamily(FlagFamily[Likelihood]):
    def solve(self, spec: Likelihood, design: Design, training: Training) -> Estimate:
        from ...estimators.binary import Logit, Probit  # Scoring need not import scikit-learn.

        estimator = (Logit if spec.model == "logit" else Probit)(l1=spec.l1, l2=spec.l2)
        fit = estimator.estimate(
            design.x, design.y, design.weight, design.encoding.terms, design.obligors, smooth=True
        )
        predictor = IndexPredictor(
            link=spec.model,
            encoding=design.encoding,
            intercept=fit.intercept_,
            coefficients=fit.coef_.tolist(),
        )
        level = "amber" if fit.converged_ else "red"
        return Estimate(
            predictor,
            converged=fit.converged_,
            coefficients=pl.from_pandas(fit.summary().reset_index()),
            metrics={"loglik": fit.loglik_, "aic": 2 * fit.n_parameters_ - 2 * fit.loglik_},
            notices=[Notice(text, level) for _, text in fit.problems_]
            + _reversed_evidence(predictor),
            describe=_describe,
        )


FAMILY = IndexFamily()
