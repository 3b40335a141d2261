"""Derive a master scale whose grades pass the tests of heterogeneity and homogeneity."""

import numpy as np

from ...conf.calibration import Scale
from ...conf.thresholds import Thresholds
from ..data.columns import PERIOD
from ..model.family import Scored
from ..model.scale import MasterScale, even_bounds, numbered_scale
from ..statistics.grade_tests import Outcomes, passing_bounds

_CANDIDATES = 40


def outcomes_of(scored: Scored, effect: float) -> Outcomes:
    y, pd, weight = scored.arrays
    period = np.zeros(len(y), int)
    if PERIOD in scored.rows.columns:
        period = np.unique(scored.rows[PERIOD].to_numpy(), return_inverse=True)[1]
    return Outcomes(y, pd, weight / effect, period)


def passing_scale(train: Scored, effect: float, settings: Scale, limits: Thresholds) -> MasterScale:
    """Choose the bounds among 40 that lie evenly in log-odds over the central 99.8% of PDs."""
    assert isinstance(settings.grades, int)
    _, pd, weight = train.arrays
    candidates = np.array(even_bounds(pd, weight, 0.001, _CANDIDATES))
    upper = passing_bounds(outcomes_of(train, effect), candidates, settings.grades, limits.amber_p)
    return numbered_scale(upper, settings.floor).with_means(pd, weight)
