"""A simulated quarterly portfolio under a credit cycle, as a few weighted rows a quarter.

Obligors of one class that default in the same quarter share their rows. Every test and decision
then runs on two thousand rows, however many obligors they stand for.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from obligor.models.data.periods.calendar import period_label

_CLASSES = special.ndtri((np.arange(12) + 0.5) / 12)
# The log-odds of default within a quarter: about 2% a year, with an AUC of 0.8.
_INTERCEPT, _SLOPE = -6.0, 1.3
_PERSISTENCE = 0.8
_YEAR_SHARE = (_PERSISTENCE ** np.abs(np.subtract.outer(range(4), range(4)))).mean()
"""The variance of the factor's mean over a year."""


class Case(NamedTuple):
    """A kind of simulated book, and the level of the model that is fitted to it."""

    level: str
    correlation: float
    years: int = 5
    """The years of outcomes that the model is fitted to."""
    obligors: int = 3000
    multiple: float = 1
    """This and `slope` make the model wrong from the first period after its training rows."""
    slope: float = 1


def simulate_counts(
    obligors: int,
    years: range,
    correlation: float = 0.0,
    *,
    seed: int = 0,
    change_in: int | None = None,
    multiple: float = 1.0,
    slope: float = 1.0,
    season: tuple[float, ...] = (1, 1, 1, 1),
) -> pl.DataFrame:
    """Rows of `firm`, `quarter`, `risk`, `obligors` and `defaulted`, within twelve months.

    `default_date` gives the quarter of that default, and `true_pd` its chance in that economy.

    `correlation` is that of a year's defaults, whose factor is an AR(1) of 0.8 a quarter. From the
    year `change_in`, the log-odds are `slope` times as far apart and the mean PD `multiple` times
    as high. `season` multiplies the PDs of each year's quarters.
    """
    random, size = np.random.default_rng(seed), len(_CLASSES)
    first, count = 4 * years.start, 4 * len(years)
    later = first + 1 + np.arange(count + 3)
    factor = random.standard_normal(len(later))
    for at in range(1, len(later)):
        factor[at] = _PERSISTENCE * factor[at - 1] + np.sqrt(1 - _PERSISTENCE**2) * factor[at]
    usual, changed = (special.expit(_INTERCEPT + _SLOPE * by * _CLASSES) for by in (1, slope))
    changed *= multiple * usual.mean() / changed.mean()
    pd = np.where((later // 4 >= (change_in or np.inf))[:, None], changed, usual)
    threshold = special.ndtri(pd * np.array(season)[later % 4, None])
    rho = correlation / _YEAR_SHARE
    rate = special.ndtr((threshold - np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho))
    defaults = random.binomial(obligors // size, rate)

    # For each quarter and class: those who default one to four quarters on, and then the others.
    ahead = np.stack([defaults[step : step + count] for step in range(4)])
    weight = np.concatenate([ahead, obligors // size - ahead.sum(axis=0, keepdims=True)])
    step, quarter, risk = np.indices(weight.shape).reshape(3, -1)
    firm = np.where(step < 4, quarter + step, len(later) + quarter) * size + risk
    labels = pl.Series([period_label(first + at, "quarter") for at in range(count)])
    rows = {"firm": firm, "quarter": labels.gather(quarter), "risk": _CLASSES[risk]}
    outcomes = {"obligors": weight.ravel(), "defaulted": (step < 4).astype(int)}
    outcomes["true_pd"] = sum(rate[quarter + ahead, risk] for ahead in range(4))
    dates = pl.Series([period_label(int(period), "quarter") for period in later])
    rows["default_date"] = dates.gather(quarter + step % 4).set(pl.Series(step == 4), None)
    return pl.DataFrame(rows | outcomes).filter(pl.col("obligors") > 0)
