"""How many rows are worth one independent observation."""

import numpy as np
import polars as pl

from ...conf.data import Frequency
from ..statistics.correlation import variance_inflation
from ..stored import Floats
from .arrears import OVER_THRESHOLD
from .columns import OBLIGOR, PERIOD, outcome_and_weight
from .periods.calendar import MONTHS


def design_effect(rows: pl.DataFrame, pd: Floats, horizon: int, frequency: Frequency) -> float:
    """Return the factor by which overlapping windows inflate the variance of a default count.

    With quarterly rows and a 12-month horizon one default marks up to four rows. The factor is
    the variance of y - PD summed within obligors over its variance row by row, kept between 1
    and the number of windows that can overlap. A state of default marks every row until it cures,
    so where obligors in default are rated the limit is the number of periods.
    """
    most = -(-horizon // MONTHS[frequency])
    if OVER_THRESHOLD in rows.columns and rows[OVER_THRESHOLD].any():
        most = max(most, rows[PERIOD].n_unique())
    if most == 1 or rows.is_empty():
        return 1.0
    y, weight = outcome_and_weight(rows)
    errors = np.sqrt(weight) * (y - pd)
    if not errors.any():
        return 1.0
    by_obligor = np.bincount(rows[OBLIGOR].to_numpy(), errors)
    return float(np.clip(by_obligor @ by_obligor / (errors @ errors), 1, most))


def effective_periods(count: int, autocorrelation: float) -> float:
    """Return how many independent errors have a mean as variable as that of `count` AR(1) ones."""
    return count / variance_inflation(count, autocorrelation)
