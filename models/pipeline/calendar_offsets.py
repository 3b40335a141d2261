"""Keep the calendar out of a term structure."""

import numpy as np
import polars as pl
from scipy import special

from ..data.columns import PERIOD, outcome_and_weight
from ..model.calibration import log_odds
from ..statistics.grade_curves import intercept_for
from ..stored import Floats


def calendar_offsets(rows: pl.DataFrame, pd: Floats, starts: Floats) -> Floats:
    """Return how far the windows from these periods lay from the model's level, in log-odds.

    A later step's outcomes fall in later years than the first step's. Without these offsets, the
    cycle, a trend in the records or a central tendency would be taken for a term structure.
    """
    y, weight = outcome_and_weight(rows)
    weight = weight / np.average(weight, weights=y)
    pooled = intercept_for(log_odds(pd), weight, float(np.average(y, weights=weight)))
    periods, place = np.unique(rows[PERIOD].to_numpy(), return_inverse=True)
    defaults, odds = np.bincount(place, weight * y), log_odds(pd) + pooled
    own = np.zeros(len(periods))
    for _ in range(10):
        # One more default, seen and expected, keeps a thin period near the pooled level.
        expected = np.bincount(place, weight * special.expit(odds + own[place])) + np.exp(own)
        own += np.log((defaults + 1) / expected)
    return pooled + np.interp(starts, periods, own, left=0, right=0)
