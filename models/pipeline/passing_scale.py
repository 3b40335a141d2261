"""Derive a master scale whose grades pass the tests of heterogeneity and homogeneity."""

import numpy as np
from scipy import special

from ...conf.calibration import Scale
from ...conf.thresholds import Thresholds
from ..data.columns import PERIOD
from ..model.family import Scored
from ..model.scale import MasterScale
from ..statistics.grade_tests import Outcomes, passing_bounds
from ..statistics.quantiles import Sorted

_CANDIDATES = 40


def outcomes_of(scored: Scored, effect: float) -> Outcomes:
    y, pd, weight = scored.arrays
    period = np.zeros(len(y), int)
    if PERIOD in scored.rows.columns:
        period = np.unique(scored.rows[PERIOD].to_numpy(), return_inverse=True)[1]
    return Outcomes(y, pd, weight / effect, period)


def passing_scale(train: Scored, effect: float, settings: Scale, limits: Thresholds) -> MasterScale:
    """Its bounds are among 40 that lie evenly in log-odds over the central 99.8% of the PDs."""
    assert isinstance(settings.grades, int)
    _, pd, weight = train.arrays
    low, high = special.logit(Sorted(pd, weight).quantiles(np.array([0.001, 0.999])))
    candidates = [float(f"{b:.3g}") for b in special.expit(np.linspace(low, high, _CANDIDATES))]
    outcomes = outcomes_of(train, effect)
    upper = passing_bounds(outcomes, np.array(candidates), settings.grades, limits.amber_p)
    names = [str(number) for number in range(1, len(upper) + 1)]
    return MasterScale(grades=names, upper=upper, floor=settings.floor).with_means(pd, weight)
