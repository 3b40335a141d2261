"""Shadow ratings: a chance for each grade, the median grade, and the PD weighted over all."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
import polars as pl
from pydantic import Field

from ....conf.calibration import Points
from ....conf.errors import InputError
from ....conf.families.shadow import Shadow
from ....conf.section import Probability
from ...data.columns import NOTCH, RATING, SHADOW, SHADOW_GRADE, Y, numbers
from ...data.sample import Sample
from ...estimators.links import LOGIT, PROBIT
from ...exhibits import Exhibit, Notice, Table, without_defaults
from ...model.calibration import Adjustment
from ...model.criteria import Criterion
from ...model.family import Estimate, Scored
from ...model.model import Model
from ...model.outcome_kinds import RATINGS
from ...model.predictor import Sheet
from ...model.training import Training
from ...preparation.design import Design
from ...preparation.encoding import EncodedPredictor
from ...preparation.reasons import linear_contributions
from ...statistics.measures import Metrics
from ...stored import Floats
from ..flag.flag_family import FlagFamily

_RANKS = Notice(
    "There are no defaults. In bins, IV and screening, a row counts as a default by its rank: the "
    "share of the training rows that are rated better. Any AUC in selection is the one to expect "
    "if each grade defaults at its PD."
)


class ShadowPredictor(EncodedPredictor):
    kind: str = "shadow"
    link: Literal["logit", "probit"]
    coefficients: list[float]
    """One for each of the encoding's terms."""
    cuts: list[float]
    """P(a grade or a better one) = F((its cut - index) / spread). The worst grade has none."""
    spread: float = Field(gt=0)
    grades: list[str]
    """Those that had training rows, the best first."""
    notches: list[int]
    pds: list[Probability]

    def check(self) -> None:
        if len(self.coefficients) != len(self.encoding.terms):
            raise ValueError("there must be one coefficient for each term")
        counts = {len(self.grades), len(self.notches), len(self.pds), len(self.cuts) + 1}
        if len(counts) > 1 or any(low > high for low, high in pairwise(self.cuts)):
            raise ValueError("each grade needs a notch and a PD, with rising cuts between them")

    def _worse(self, rows: pl.DataFrame) -> Iterator[Floats]:
        """Yield for each cut the rows' chances of a grade beyond it."""
        index = np.zeros(rows.height)
        for slope, column in zip(self.coefficients, self.encoding.columns(rows), strict=True):
            index += slope * column
        link = LOGIT if self.link == "logit" else PROBIT
        return (link.probability((index - cut) / self.spread) for cut in self.cuts)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        steps = zip(np.diff(self.pds), self._worse(rows), strict=True)
        return sum((rise * chance for rise, chance in steps), np.full(rows.height, self.pds[0]))

    def shadow_grades(self, rows: pl.DataFrame) -> list[pl.Series]:
        place = sum((chance > 0.5 for chance in self._worse(rows)), np.zeros(rows.height, int))
        return pl.DataFrame({SHADOW: self.notches, SHADOW_GRADE: self.grades})[place].get_columns()

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats]:
        return linear_contributions(self.encoding, rows, self.coefficients)

    def grade_table(self) -> Table:
        columns = {"Grade": self.grades, "Notch": self.notches, "PD": self.pds}
        note = (
            f"The chance of a grade or a better one is F((cut - index) / {self.spread:.6g}), with "
            f"the {'logistic' if self.link == 'logit' else 'normal'} F. The shadow grade is the "
            "first at which that reaches one half. An obligor's PD weighs the PDs of all grades by "
            "their chances. They are from outcome.pds, and linear in log-odds where it has none."
        )
        frame = pl.DataFrame(columns | {"Cut": [*self.cuts, None]})
        return Table("Rating grades and their PDs", frame, note, {"PD": ".4%"}, topic="grades")

    def equation(self) -> Sheet:
        frame = pl.DataFrame({"Term": self.encoding.terms, "Coefficient": self.coefficients})
        note = "The index is the sum of each coefficient times its term. A higher one is worse."
        return [Table("Coefficients", frame, note), self.grade_table()]

    def sheets(self, steps: list[Adjustment], scaling: Points) -> dict[str, Sheet]:
        bins = [*without_defaults(self.encoding.sheet(), "Mean rank"), _RANKS]
        return super().sheets(steps, scaling) | {"Bins": bins}


class ShadowFamily(FlagFamily[Shadow]):
    kind = RATINGS

    def solve(self, spec: Shadow, design: Design, training: Training) -> Estimate:
        # Scoring need not import pandas.
        from ...estimators.inference import coefficient_table
        from ...estimators.ordered import fit_notches, fit_ordered

        grades = design.rows.select(NOTCH, RATING, Y).unique().sort(NOTCH)
        terms, is_logit = design.encoding.terms, spec.model == "ordered_logit"
        obligors = None if training.is_fold else design.obligors
        data = design.x, numbers(design.rows, NOTCH), design.weight, terms, obligors
        if spec.model == "least_squares":
            fit = fit_notches(*data)
            first = {"intercept": fit.intercept}
        else:
            fit, first = fit_ordered(*data, probit=not is_logit), {}
        predictor = ShadowPredictor(
            encoding=design.encoding,
            link="logit" if is_logit else "probit",
            coefficients=fit.slopes.tolist(),
            cuts=fit.cuts.tolist(),
            spread=fit.spread,
            grades=grades[RATING].to_list(),
            notches=grades[NOTCH].to_list(),
            pds=grades[Y].to_list(),
        )
        shown = np.r_[[*first.values()], fit.slopes]
        covariance = fit.covariance[-len(shown) :, -len(shown) :]
        table = coefficient_table([*first, *terms], shown, covariance)
        return Estimate(
            predictor,
            converged=fit.converged,
            coefficients=pl.from_pandas(table.reset_index()),
            metrics={"loglik": fit.loglik, "aic": fit.aic},
            notices=[Notice(text, "amber") for text in fit.collinear],
            describe=lambda _: [predictor.grade_table()],
        )

    def estimate(self, spec: Shadow, training: Training) -> Estimate:
        if training.rows[NOTCH].n_unique() < 2:
            raise InputError("All training rows have the same rating. Check outcome.rating.")
        solved = super().estimate(spec, training)

        def describe(model: Model) -> list[Exhibit]:
            return [_RANKS, *without_defaults(solved.describe(model), "Mean rank")]

        return replace(solved, describe=describe)

    def measure(self, model: Model, scored: Scored, sample: Sample, *, fitted: bool) -> Metrics:
        return self.kind.measure(*scored.arrays, rows=scored.rows)

    def loss(self, criterion: Criterion, scored: Scored) -> float:
        return (
            criterion.sign * self.kind.measure(*scored.arrays, rows=scored.rows)[criterion.metric]
        )
