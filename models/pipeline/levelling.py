"""Set the level of a fit's PDs on its training rows."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ..data.columns import PERIOD, WEIGHT, Y, numbers, outcome_and_weight
from ..data.overlap import design_effect
from ..model.calibration import Adjustment, Affine, shift_to
from ..model.level import LevelRule, Target
from ..model.training import Training
from ..stored import Floats

_TENDENCY = "central tendency"
_PURPOSES = {"point_in_time": "point-in-time level", "long_run": "long-run level"}


@dataclass(frozen=True, eq=False)
class Levelled:
    steps: list[Adjustment] = field(default_factory=list)
    target: Target | None = None
    """None where the level is that of all training rows."""
    without_doubtful: bool = False
    """Whether windows that may be open were left out, as they would have lowered the level."""


def sure_rows(training: Training) -> np.ndarray:
    """Which training rows have an outcome window that has closed beyond doubt."""
    records = training.history.records
    if records is None or records.doubtful_after is None:
        return np.ones(training.rows.height, bool)
    return ~training.rows.select(records.doubtful).to_series().to_numpy()


def _pooled(training: Training, pd: Floats, floor: float) -> Levelled:
    """The shift that undoes what rows with windows that may be open took off the level."""
    sure = sure_rows(training)
    if sure.all() or not sure.any():
        return Levelled()
    y, weight = outcome_and_weight(training.rows)
    rate, mean_pd = (float(np.average(v[sure], weights=weight[sure])) for v in (y, pd))
    if not max(mean_pd, floor, np.average(y, weights=weight)) < rate < 1:
        return Levelled()
    step = shift_to(pd[sure], weight[sure], rate, floor, "level of the complete records")
    return Levelled([step], without_doubtful=True)


def shift_to_target(pd: Floats, target: Target, purpose: str = "") -> Affine | None:
    """None if the target's rows are of one class. The floor comes after, and is not offset."""
    if not 0 < target.rate < 1:
        return None
    counted = target.weight > 0
    return shift_to(pd[counted], target.weight[counted], target.rate, 0, purpose)


def set_level(
    rule: LevelRule, tendency: float | None, training: Training, pd: Floats, floor: float
) -> Levelled:
    """The steps that follow the calibration method. `pd` is its result, before the floor."""
    rows, sample = training.rows, training.history
    if rule.level == "pooled":
        if tendency is None:
            return _pooled(training, pd, floor)
        return Levelled([shift_to(pd, numbers(rows, WEIGHT), tendency, floor, _TENDENCY)])
    frequency = sample.inputs.frequency
    effect = design_effect(rows, pd, sample.horizon, frequency)
    target = rule.target(rows, frequency, effect)
    if tendency is not None:
        return Levelled([shift_to(pd, target.weight, tendency, floor, _TENDENCY)], target)
    purpose, sure = _PURPOSES[rule.level], sure_rows(training)
    step = shift_to_target(pd, target, purpose)
    if sure.any() and not sure.all():
        complete = rule.target(
            rows.select(PERIOD, Y, WEIGHT).filter(pl.Series(sure)), frequency, effect
        )
        other = shift_to_target(pd[sure], complete, purpose)
        if other and (step is None or other.intercept > step.intercept):
            return Levelled([other], complete, without_doubtful=True)
    return Levelled([step] if step else [], target)
