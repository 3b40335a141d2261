"""The linear probability model: least squares on the default flag."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from ....conf.families.linear import Linear
from ...data.features.computing import Counts
from ...data.sample import Sample
from ...exhibits import Exhibit, Notice, Table
from ...model.family import Estimate, Scored
from ...model.model import Model
from ...model.training import Training
from ...preparation.design import Design
from ...stored import Floats
from .flag_family import FlagFamily
from .index import IndexPredictor, index_estimate


class LinearPredictor(IndexPredictor):
    kind: str = "linear"
    link: Literal["identity"] = "identity"

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return np.clip(self.index(rows), 0, 1)

    def outside(self, rows: pl.DataFrame) -> tuple[int, int]:
        """Return how many predictions lie below 0, and how many above 1."""
        index = self.index(rows)
        return int((index < 0).sum()), int((index > 1).sum())

    def replaced_in(self, sample: Sample) -> Counts:
        count = sum(self.outside(sample.rows))
        clipped = {("linear prediction", "outside [0, 1]: clipped"): count} if count else {}
        return super().replaced_in(sample) | clipped


class LinearFamily(FlagFamily[Linear]):
    def solve(self, spec: Linear, design: Design, training: Training) -> Estimate:
        from ...estimators.single_index import fit_least_squares

        # A straight line has no odds to correct afterwards, so the non-defaults that were drawn
        # stand for all of them in the fit itself.
        stands_for = np.where(design.y == 1, 1, 1 / design.kept_share)
        terms, weight = design.encoding.terms, design.weight * stands_for
        fit = fit_least_squares(design.x, design.y, weight, terms, design.obligors, design.weight)
        predictor = LinearPredictor(
            encoding=design.encoding, intercept=fit.intercept, coefficients=fit.slopes.tolist()
        )
        solved, outside = index_estimate(predictor, fit), sum(predictor.outside(training.rows))
        return replace(solved, metrics=solved.metrics | {"train_outside_unit_interval": outside})

    def estimate(self, spec: Linear, training: Training) -> Estimate:
        """Estimate the model, with no undersampling left to correct: `solve` has undone it."""
        return replace(super().estimate(spec, training), kept_share=1.0)

    def assess(self, model: Model, parts: dict[str, Scored], sample: Sample) -> list[Exhibit]:
        if not isinstance(predictor := model.predictor, LinearPredictor):
            return []
        rows = {part: parts[part].rows for part in ("train", "test")}
        frame = pl.DataFrame(
            [(part.title(), own.height, *predictor.outside(own)) for part, own in rows.items()],
            schema=["Sample", "Rows", "Below 0", "Above 1"],
            orient="row",
        ).with_columns(Share=(pl.col("Below 0") + pl.col("Above 1")) / pl.col("Rows"))
        note = "These predictions are clipped to [0, 1] before calibration, so they tie in rank."
        table = Table("Predictions outside [0, 1]", frame, note, {"Share": ".1%"})
        text = f"{frame['Share'][1]:.1%} of the test predictions leave [0, 1] and are clipped."
        return [Notice(text, "amber"), table] if frame["Share"][1] else [table]
