"""Shadow ratings: a chance for each grade, the median grade, and the PD weighted over all."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
from pydantic import Field

from ....conf.calibration import Points
from ....conf.errors import InputError
from ....conf.families.shadow import Shadow
from ....conf.section import Probability
from ...data.columns import NOTCH, RATING, SHADOW, SHADOW_GRADE, Y
from ...data.sample import Sample
from ...estimators.links import LOGIT, PROBIT
from ...exhibits import Exhibit, Notice, Table, without_defaults
from ...model.calibration import Adjustment
from ...model.family import Estimate, Scored
from ...model.model import Model
from ...model.outcome_kinds import RATINGS
from ...model.predictor import Formula, Sheet
from ...model.training import Training
from ...preparation.design import Design
from ...statistics.measures import Metrics
from ...stored import Floats
from ..flag.flag_family import FlagFamily
from ..flag.index import IndexPredictor, index_estimate

_RANK = "Mean rank"
_RANKS = Notice(
    "There are no defaults. In bins, IV and screening, a row counts as a default by its rank: the "
    "share of the training rows that are rated better. Any AUC in selection is the one to expect "
    "if each grade defaults at its PD."
)


class ShadowPredictor(IndexPredictor):
    kind: str = "shadow"
    cuts: list[float]
    """P(a grade or a better one) = F((its cut - index) / spread). The worst grade has none."""
    spread: float = Field(gt=0)
    grades: list[str]
    """The grades that had training rows, the best first."""
    notches: list[int]
    pds: list[Probability]

    def check(self) -> None:
        super().check()
        counts = {len(self.grades), len(self.notches), len(self.pds), len(self.cuts) + 1}
        if len(counts) > 1 or any(low > high for low, high in pairwise(self.cuts)):
            raise ValueError("each grade needs a notch and a PD, with rising cuts between them")

    def _worse(self, rows: pl.DataFrame) -> Iterator[Floats]:
        """Yield for each cut the rows' chances of a grade beyond it."""
        index, link = self.index(rows), LOGIT if self.link == "logit" else PROBIT
        return (link.probability((index - cut) / self.spread) for cut in self.cuts)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        steps = zip(np.diff(self.pds), self._worse(rows), strict=True)
        return sum((rise * chance for rise, chance in steps), np.full(rows.height, self.pds[0]))

    def shadow_grades(self, rows: pl.DataFrame) -> list[pl.Series]:
        place = sum((chance > 0.5 for chance in self._worse(rows)), np.zeros(rows.height, int))
        return pl.DataFrame({SHADOW: self.notches, SHADOW_GRADE: self.grades})[place].get_columns()

    def formula(self, writer: Formula) -> str:
        index = writer.index(self.intercept, self.coefficients, writer.terms(self.encoding))
        link = writer.logistic if self.link == "logit" else writer.normal
        slope, step = 1 / self.spread, writer.name(index, "index")
        worse = [writer.name(link(writer.index(-c * slope, [slope], [step]))) for c in self.cuts]
        writer.shadow(step, self.cuts, self.grades)
        return writer.index(self.pds[0], np.diff(self.pds).tolist(), worse)

    def scorecard(self, steps: list[Adjustment], scaling: Points) -> None:
        """Return no points, as the log-odds of a weighted PD are no sum."""

    def grade_table(self) -> Table:
        note = (
            f"The {self.link} of the chance of a grade or a better one is (cut - index) / "
            f"{self.spread:.6g}. An obligor's PD weighs the PDs of all grades by their chances."
        )
        frame = pl.DataFrame({"Grade": self.grades, "PD": self.pds, "Cut": [*self.cuts, None]})
        return Table("Rating grades and their PDs", frame, note, {"PD": ".4%"}, topic="grades")

    def equation(self) -> Sheet:
        return [*super().equation(), self.grade_table()]

    def sheets(self, steps: list[Adjustment], scaling: Points) -> dict[str, Sheet]:
        bins = [*without_defaults(self.encoding.sheet(), _RANK), _RANKS]
        return super().sheets(steps, scaling) | {"Bins": bins}


class ShadowFamily(FlagFamily[Shadow]):
    kind = RATINGS

    def solve(self, spec: Shadow, design: Design, training: Training) -> Estimate:
        # Scoring need not import pandas.
        from ...estimators.ordered import fit_ordered
        from ...estimators.single_index import fit_least_squares

        grades = design.rows.select(NOTCH, RATING, Y).unique().sort(NOTCH)
        if grades.height < 2:
            raise InputError("All training rows have the same rating. Check outcome.rating.")
        terms, spread, is_line = design.encoding.terms, 1.0, spec.model == "least_squares"
        data = design.x, design.y, design.weight, terms, design.obligors
        if is_line:  # Its normal error is cut midway between the grades.
            fit, cuts = fit_least_squares(*data, design.weight), grades[NOTCH].rolling_mean(2)[1:]
            errors = design.y - design.x @ fit.slopes - fit.intercept
            spread = max(np.average(errors**2, weights=design.weight) ** 0.5, 1e-6)
        else:
            fit, cuts = fit_ordered(*data, probit=spec.model == "ordered_probit")
        predictor = ShadowPredictor(
            encoding=design.encoding,
            link="logit" if spec.model == "ordered_logit" else "probit",
            intercept=fit.intercept,
            coefficients=fit.slopes.tolist(),
            cuts=list(cuts),
            spread=spread,
            grades=grades[RATING].to_list(),
            notches=grades[NOTCH].to_list(),
            pds=grades[Y].to_list(),
        )
        solved = index_estimate(predictor, fit)
        exhibits: list[Exhibit] = [predictor.grade_table(), _RANKS]
        assert solved.coefficients is not None
        shown = solved.coefficients[0 if is_line else 1 :]  # The cuts stand for an intercept.
        return replace(solved, coefficients=shown, describe=lambda _: exhibits)

    def estimate(self, spec: Shadow, training: Training) -> Estimate:
        fit = super().estimate(spec, training)
        return replace(fit, describe=lambda model: without_defaults(fit.describe(model), _RANK))

    def measure(self, model: Model, scored: Scored, sample: Sample, *, fitted: bool) -> Metrics:
        return self.kind.measure(*scored.arrays, rows=scored.rows)
