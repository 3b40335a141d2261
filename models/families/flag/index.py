"""Models whose probability is a function of one weighted sum: logit and probit."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from ....conf.calibration import Points
from ....conf.families.index import BinaryRegression
from ...data.columns import WEIGHT, numbers
from ...data.sample import Sample
from ...estimators.links import LOGIT, PROBIT
from ...exhibits import Exhibit, Notice, Table, quote
from ...model.calibration import Adjustment
from ...model.family import Estimate
from ...model.model import Model
from ...model.predictor import Formula, Sheet
from ...model.training import Training
from ...parallel import in_threads
from ...preparation.design import Design
from ...preparation.encoding import EncodedPredictor, Woe
from ...preparation.points import Scorecard
from ...preparation.reasons import linear_contributions
from ...stored import Floats
from .flag_family import FlagFamily

if TYPE_CHECKING:
    from ...estimators.single_index import IndexFit

_BLOCK = 2**17


class IndexPredictor(EncodedPredictor):
    kind: str = "index"
    link: Literal["logit", "probit"]
    intercept: float
    coefficients: list[float]
    """One for each of the encoding's terms."""

    def check(self) -> None:
        if len(self.coefficients) != len(self.encoding.terms):
            raise ValueError("there must be one coefficient for each term")

    def index(self, rows: pl.DataFrame) -> Floats:
        def of_block(block: pl.DataFrame) -> Floats:
            # Summed term by term: a matrix product rounds differently from batch to batch.
            total = np.full(block.height, self.intercept)
            for slope, column in zip(self.coefficients, self.encoding.columns(block), strict=True):
                total += slope * column
            return total

        return np.concatenate(in_threads(of_block, list(rows.iter_slices(_BLOCK)) or [rows]))

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats]:
        return linear_contributions(self.encoding, rows, self.coefficients)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return (LOGIT if self.link == "logit" else PROBIT).probability(self.index(rows))

    def formula(self, writer: Formula) -> str:
        index = writer.index(self.intercept, self.coefficients, writer.terms(self.encoding))
        if self.link == "probit":
            return writer.normal(index)
        return writer.logistic(index) if self.link == "logit" else writer.clamped(index, 0, 1)

    def variance_shares(self, rows: pl.DataFrame) -> dict[str, float]:
        """Return each variable's share Cov(c, s) / Var(s), where the score s is the sum of the
        variables' parts c. The shares add up to 1 and do not depend on units. A constant score has
        none."""
        weight, score = numbers(rows, WEIGHT), self.index(rows)
        if np.ptp(score) == 0:
            return {}
        centred = score - np.average(score, weights=weight)
        loading = weight * centred / (weight @ centred**2)
        shares, terms = dict.fromkeys(self.features, 0.0), self.encoding.columns(rows)
        for name, slope, column in zip(self.encoding.owners, self.coefficients, terms, strict=True):
            shares[name] += slope * float(column @ loading)
        return shares

    def scorecard(self, steps: list[Adjustment], scaling: Points) -> Scorecard | None:
        """Return the scorecard of a logit on weights of evidence, or None for any other model."""
        variables = [v for v in self.encoding.variables if isinstance(v, Woe)]
        if self.link != "logit" or len(variables) < len(self.coefficients):
            return None
        return Scorecard.of(variables, self.intercept, self.coefficients, steps, scaling)

    def points(
        self, rows: pl.DataFrame, steps: list[Adjustment], scaling: Points
    ) -> dict[str, Floats]:
        card = self.scorecard(steps, scaling)
        return dict(zip(self.features, card.points(rows).T, strict=True)) if card else {}

    def sheets(self, steps: list[Adjustment], scaling: Points) -> dict[str, Sheet]:
        sheets = super().sheets(steps, scaling)
        if card := self.scorecard(steps, scaling):
            sheets["Points"] = [card.sheet(scaling.formula)]
        return sheets

    def equation(self) -> Sheet:
        terms, values = ["intercept", *self.encoding.terms], [self.intercept, *self.coefficients]
        frame = pl.DataFrame({"Term": terms, "Coefficient": values})
        return [Table("Coefficients", frame, f"The link is {self.link}. Calibration follows.")]


def _describe(predictor: IndexPredictor, model: Model) -> list[Exhibit]:
    if (card := predictor.scorecard(model.calibration, model.points)) is None:
        return []
    note = (
        f"An obligor's points add up to its score: {model.points.base:g} at odds of "
        f"{model.points.odds:g} to 1, and {model.points.double:g} more for each doubling. The PD "
        "floor applies afterwards."
    )
    return [replace(card.sheet(note), title="Scorecard points", folded=True, topic="parameters")]


def _reversed_evidence(predictor: IndexPredictor) -> list[Notice]:
    slopes = dict(zip(predictor.encoding.owners, predictor.coefficients, strict=True))
    variables = predictor.encoding.variables
    against = [v.name for v in variables if isinstance(v, Woe) and slopes[v.name] > 0]
    text = (
        f"Positive coefficients on the WoE of {quote(against)}: given the other variables, "
        "bins that are safer on their own raise the PD."
    )
    return [Notice(text, "amber")] if against else []


def index_estimate(predictor: IndexPredictor, fit: "IndexFit") -> Estimate:
    """Return the estimate of a fitted weighted sum, with its coefficients and its problems."""
    from ...estimators.inference import coefficient_table  # Scoring need not import pandas.

    terms = ["intercept", *predictor.encoding.terms]
    table = coefficient_table(terms, fit.parameters, fit.covariance)
    return Estimate(
        predictor,
        converged=fit.converged,
        coefficients=pl.from_pandas(table.reset_index()),
        metrics={"loglik": fit.loglik, "aic": fit.aic},
        notices=[Notice(text, "amber" if fit.converged else "red") for _, text in fit.problems],
    )


class IndexFamily(FlagFamily[BinaryRegression]):
    def solve(self, spec: BinaryRegression, design: Design, training: Training) -> Estimate:
        from ...estimators.single_index import fit_index  # Scoring need not import pandas.

        link, terms = LOGIT if spec.model == "logit" else PROBIT, design.encoding.terms
        data = design.compact_x, design.y, design.weight
        obligors = None if training.is_fold else design.obligors
        fit = fit_index(link, *data, terms, obligors, l1=spec.l1, l2=spec.l2, smooth=True)
        predictor = IndexPredictor(
            link=spec.model,
            encoding=design.encoding,
            intercept=fit.intercept,
            coefficients=fit.slopes.tolist(),
        )
        solved, describe = index_estimate(predictor, fit), partial(_describe, predictor)
        notices = solved.notices + _reversed_evidence(predictor)
        return replace(solved, binomial=True, notices=notices, describe=describe)
