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
from .index import IndexPredictor


class LinearPredictor(IndexPredictor):
    kind: str = "linear"
    link: Literal["identity"] = "identity"

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return np.clip(self.index(rows), 0, 1)

    def outside(self, rows: pl.DataFrame) -> tuple[int, int]:
        """How many predictions lie below 0, and how many above 1."""
        index = self.index(rows)
        return int((index < 0).sum()), int((index > 1).sum())

    def replaced_in(self, sample: Sample) -> Counts:
        count = sum(self.outside(sample.rows))
        clipped = {("linear prediction", "outside [0, 1]: clipped"): count} if count else {}
        return super().replaced_in(sample) | clipped


class LinearFamily(FlagFamily[Linear]):
    def solve(self, spec: Linear, design: Design, training: Training) -> Estimate:
        from ...estimators.inference import Standardiser, coefficient_table, sandwich

        # A straight line has no odds to correct afterwards, so the non-defaults that were drawn
        # stand for all of them in the fit itself.
        stands_for = np.where(design.y == 1, 1, 1 / design.kept_share)
        terms, weight = design.encoding.terms, design.weight * stands_for
        columns = Standardiser.of(design.x, weight)
        x = columns.design(design.x)
        bread = np.linalg.inv(x.T @ (x * weight[:, None]))
        standardised = bread @ ((weight * design.y) @ x)
        residual = design.y - x @ standardised
        # The variance of a flag depends on its mean, so the errors are always robust ones.
        if design.obligors is not None:
            covariance = sandwich(bread, x, weight * residual, design.obligors)
        else:
            scores = np.sqrt(design.weight) * stands_for * residual
            covariance = sandwich(bread, x, scores, np.arange(len(x)))
        back = columns.to_original()
        beta = back @ standardised
        table = coefficient_table(["intercept", *terms], beta, back @ covariance @ back.T)
        predictor = LinearPredictor(
            encoding=design.encoding, intercept=beta[0], coefficients=beta[1:].tolist()
        )
        variance = max(np.average(residual**2, weights=weight), 1e-300)
        loglik = float(-weight.sum() / 2 * (np.log(2 * np.pi * variance) + 1))
        return Estimate(
            predictor,
            coefficients=pl.from_pandas(table.reset_index()),
            metrics={
                "loglik": loglik,
                "aic": 2 * x.shape[1] - 2 * loglik,
                "train_outside_unit_interval": sum(predictor.outside(training.rows)),
            },
            notices=[Notice(text, "amber") for text in columns.messages(terms)],
        )

    def estimate(self, spec: Linear, training: Training) -> Estimate:
        """`solve` has undone any undersampling."""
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
