"""The expert model: a given weighted score, stored as a logit whose coefficients are fixed."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.families.expert import Expert
from ...exhibits import Exhibit, Notice, Table
from ...model.calibration import EDGE
from ...model.family import Estimate
from ...model.model import Model
from ...model.recency import with_recency
from ...model.training import Training
from ...preparation.design import Design, prepare
from ...preparation.design_exhibits import describe_design
from ...preparation.encoding import Encoding, Variable, Woe
from ...preparation.raw import Capped, Dummies
from ...statistics.discrimination import Ranking
from .flag_family import FlagFamily
from .index import IndexPredictor

# Caps that only an infinite ratio reaches, so that a sum of such ratios stays defined.
_NO_CAP = 1e100


def _single_column(variable: Variable, spec: Expert) -> Woe | Capped:
    if isinstance(variable, Dummies) or (isinstance(variable, Woe) and variable.smoothed):
        raise InputError(
            f"weights: '{variable.name}' holds categories, and a score needs numbers. Map them "
            "with a CASE expression, or set encoding: woe."
        )
    if isinstance(variable, Woe):
        return variable
    caps = {} if spec.winsorise else {"low": -_NO_CAP, "high": _NO_CAP}
    return variable.model_copy(update={"flag_missing": False} | caps)


class ExpertFamily(FlagFamily[Expert]):
    def solve(self, spec: Expert, design: Design, training: Training) -> Estimate:
        given = design.only(list(spec.weights)).encoding.variables
        shares = np.array(list(spec.weights.values()))
        shares /= np.abs(shares).sum()
        predictor = IndexPredictor(
            link="logit",
            encoding=Encoding(variables=[_single_column(variable, spec) for variable in given]),
            intercept=0,
            coefficients=(-spec.slope * shares).tolist(),
        )
        index = predictor.index(design.rows)
        if (saturated := np.mean(np.abs(index) > -np.log(EDGE))) > 0.05:
            raise InputError(
                f"With slope {spec.slope:g}, {saturated:.0%} of the scores give a probability of "
                f"0 or 1 (the median score is {np.median(index) / -spec.slope:.4g}). Lower slope, "
                "or bring the features to a common scale such as 0 to 100."
            )
        auc = Ranking.of(design.y, index, design.weight).auc
        text = (
            f"High scores should be good, but here they default more often (AUC {auc:.3f}). "
            "Check the signs of the weights."
        )
        frame = pl.DataFrame({"Variable": list(spec.weights), "Weight": shares})
        note = (
            f"Given, not estimated. Before calibration, PD = 1 / (1 + exp({spec.slope:g} x score))."
        )
        return Estimate(
            predictor,
            notices=[Notice(text, "red")] if auc < 0.5 else [],
            describe=lambda _: [Table("Expert weights", frame, note, {"Weight": ".1%"})],
        )

    def estimate(self, spec: Expert, training: Training) -> Estimate:
        """Estimate the model. Every weighted feature stays, whatever screening would say of it."""
        training = with_recency(training, spec.half_life_months)
        design = prepare(spec.replace(features=list(spec.weights)), training, spec.weights)
        for name in sorted(set(spec.weights) - set(design.encoding.features)):
            raise InputError(f"weights: '{name}' only tells the time. Remove it from the score.")
        solved = self.solve(spec, design, training)
        transformed = list(spec.weights) if spec.encoding == "woe" or spec.winsorise else []

        def describe(model: Model) -> list[Exhibit]:
            return [*solved.describe(model), *describe_design(design, transformed)]

        notices = [*design.screened.notices, *solved.notices]
        return replace(solved, notices=notices, describe=describe)
