"""Keep every default and a seeded draw of the non-defaults."""

from dataclasses import dataclass

import numpy as np

from ...conf.sampling import Undersampling
from ..data.columns import outcome_and_weight, where
from ..model.training import Training

_DRAW = 3


@dataclass(frozen=True, eq=False)
class Draw:
    training: Training
    kept_share: float
    """The share of the non-defaults' weight that was kept: the odds are too high by its inverse."""


def undersample(training: Training, settings: Undersampling | None, draw: int = 0) -> Draw:
    if settings is None:
        return Draw(training, 1.0)

    def work() -> Draw:
        y, weight = outcome_and_weight(training.rows)
        others = np.flatnonzero(y == 0)
        share = settings.ratio * (y @ weight) / weight[others].sum()
        if share >= 1:
            return Draw(training, 1.0)
        count = max(round(share * len(others)), 1)
        drawn = training.random(_DRAW, draw).choice(others, count, replace=False)
        keep = y == 1
        keep[drawn] = True
        kept_share = float(weight[drawn].sum() / weight[others].sum())
        return Draw(training.subset(where(training.rows, keep)), kept_share)

    return training.once(("draw", settings.ratio, draw), work)
