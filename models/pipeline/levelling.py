"""Set the level of a fit's PDs on its training rows."""

from dataclasses import dataclass, field

import numpy as np

from ..data.columns import PERIOD, WEIGHT, Y, numbers, outcome_and_weight, where
from ..data.overlap import design_effect
from ..data.records.doubt import prudent_rows, sure_rows
from ..model.calibration import CENTRAL_TENDENCY, Affine, shift_to
from ..model.level import LevelRule, Target
from ..model.training import Training
from ..stored import Floats

_PURPOSES = {"point_in_time": "point-in-time level", "long_run": "long-run level"}


@dataclass(frozen=True, eq=False)
class Levelled:
    steps: list[Affine] = field(default_factory=list)
    target: Target | None = None
    """None where the level is that of all training rows."""
    without_doubtful: bool = False
    """Whether windows that may be open were left out, as they would have lowered the level."""


def _pooled(training: Training, pd: Floats, floor: float) -> Levelled:
    """Return the shift that undoes what rows with windows that may be open took off the level."""
    y, weight = outcome_and_weight(training.rows)

    def rate(used: np.ndarray) -> float:
        return float(np.average(y[used], weights=weight[used]))

    used = prudent_rows(sure_rows(training.rows, training.history.records), rate)
    if used.all() or not max(np.average(pd[used], weights=weight[used]), floor) < rate(used) < 1:
        return Levelled()
    step = shift_to(pd[used], weight[used], rate(used), floor, "level of the complete records")
    return Levelled([step], without_doubtful=True)


def shift_to_target(pd: Floats, target: Target, purpose: str = "") -> Affine | None:
    """Return the shift to the target's rate, or None with one class. It ignores the floor."""
    if not 0 < target.rate < 1:
        return None
    counted = target.weight > 0
    return shift_to(pd[counted], target.weight[counted], target.rate, 0, purpose)


def set_level(
    rule: LevelRule, tendency: float | None, training: Training, pd: Floats, floor: float
) -> Levelled:
    """Return the steps that set the level. `pd` is the calibrated PD before the floor."""
    rows, sample = training.rows, training.history
    if rule.level == "pooled":
        if tendency is None:
            return _pooled(training, pd, floor)
        return Levelled([shift_to(pd, numbers(rows, WEIGHT), tendency, floor, CENTRAL_TENDENCY)])
    frequency = sample.inputs.frequency
    effect = design_effect(rows, pd, sample.horizon, frequency)
    if tendency is not None:
        target = rule.target(rows, frequency, effect)
        return Levelled([shift_to(pd, target.weight, tendency, floor, CENTRAL_TENDENCY)], target)

    def levelled_on(used: np.ndarray) -> Levelled:
        target = rule.target(where(rows.select(PERIOD, Y, WEIGHT), used), frequency, effect)
        step = shift_to_target(pd[used], target, _PURPOSES[rule.level])
        return Levelled([step] if step else [], target, without_doubtful=not used.all())

    def shift(used: np.ndarray) -> float:
        steps = levelled_on(used).steps
        return steps[0].intercept if steps else -np.inf

    return levelled_on(prudent_rows(sure_rows(rows, sample.records), shift))
