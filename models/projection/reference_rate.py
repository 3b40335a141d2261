"""The default rate at which an obligor model's own PDs hold: that of the periods of its level."""

from datetime import date

import numpy as np
import polars as pl

from ..data.columns import KNOWN, TIME
from ..data.periods.calendar import MONTHS
from ..model.model import Model
from ..stored import Floats

_DAYS_IN_MONTH = 365.25 / 12
_LEAST_COVERED = 0.5
"""A series must span this share of the level's periods to tell the rate in them."""


def _months(days: list[date]) -> Floats:
    return np.array([day.toordinal() for day in days]) / _DAYS_IN_MONTH


def _level_periods(model: Model) -> tuple[Floats, Floats] | None:
    """Return when the outcome windows that set the level opened, in months, and their weights.

    Files before format 3 do not list them. They are counted back from the date of the fit.
    """
    if periods := model.level_periods:
        return _months(list(periods)) + model.gap_months, np.array(list(periods.values()))
    history = model.reference and model.reference.history
    years = 1 if model.level == "point_in_time" else history and history.years
    if not (model.as_of and years):
        return None
    back = np.arange(0, round(12 * years), MONTHS[model.inputs.frequency])
    return _months([model.as_of]) - model.horizon_months - back, np.ones(len(back))


def level_rate(model: Model, observed: pl.DataFrame, rates: Floats, step: int) -> float | None:
    """Return a series' mean rate over the outcome windows that set a model's level.

    `rates` are those of the `observed` rows, which are `step` months apart. The result is None for
    a central tendency, for a model without dates, and where the series misses most windows.
    """
    if model.stance.anchored or not (periods := _level_periods(model)):
        return None
    ends = _months(observed[KNOWN].to_list())
    length = max(round(float(np.median(ends - _months(observed[TIME].to_list())))), step)
    centres, (starts, weight) = ends - length / 2, periods
    # These are the centres of the series' windows that together make up one of the model's.
    count = max((model.horizon_months - length) // step, 0) + 1
    within = model.horizon_months / 2 + step * (np.arange(count) - (count - 1) / 2)
    months = starts[:, None] + within
    covered = weight[:, None] * ((months >= centres[0] - step) & (months <= centres[-1] + step))
    if covered.sum() < _LEAST_COVERED * weight.sum() * count:
        return None
    return float(np.average(np.interp(months, centres, rates), weights=covered))
