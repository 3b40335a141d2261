"""The gross error that each kind of test must be able to see before it may be green.

A test sees an error if it fails on the data that this error typically gives, which is a power of
about one half. Each test works out its p-value on those data, and `with_power` judges it.
A figure that is held directly against a limit, such as an input's range, needs no such check.
"""

from enum import StrEnum
from typing import TypeVar

import numpy as np
from scipy import special

from ..stored import Floats

_Rate = TypeVar("_Rate", float, Floats)
GROSS_MULTIPLE = 3
"""A threefold error spans two grades of a usual master scale, and nobody would let it stand."""
GROSS_AUC_FALL = 0.15
"""This is half of what an ordinary model, with an AUC of 0.8, gains over chance."""
GROSS_NOTCHES = 2
"""So many notches beyond the usual limit of half a notch about treble the PD of a rating."""
GROSS_SLOPE = 0.5
"""At this calibration slope, half of the differences between the PDs are not real."""
GROSS_SHARE = 0.5
"""So much of a book, moved into one grade, leaves the scale of little use."""
GROSS_AUTOCORRELATION, GROSS_SKEWNESS = 0.5, 1.0
"""Residuals like these make standard errors, and the bands of a forecast, misleading."""


class GrossError(StrEnum):
    """The gross errors in words, as the note of a test that could not see one gives them."""

    LEVEL = "a threefold error in the PDs"
    SHAPE = "PDs that lie twice as far apart as they should"
    RANKING = f"an AUC that is lower by {GROSS_AUC_FALL}"
    AGREEMENT = "a figure far beyond its limit"
    ALWAYS_WORSE = "a model that is worse in every pair"
    STABILITY = "a shift as large as the red limit"
    CONCENTRATION = "half of the book moving into its largest grade"
    GROUPS = "a threefold gap between two groups"
    CYCLE = "PDs that pass on the whole cycle"
    ERRORS = "errors three times their usual size"
    AUTOCORRELATION = f"an autocorrelation of {GROSS_AUTOCORRELATION}"
    SKEWNESS = f"a skewness of {GROSS_SKEWNESS:g}"


def gross_rate(pd: _Rate, multiple: float = GROSS_MULTIPLE) -> _Rate:
    """Return the default rate of a grossly wrong PD. The odds are multiplied, to stay below 1."""
    return multiple * pd / (1 + (multiple - 1) * pd)


def reversal_p_value(events: float) -> float:
    """Return the one-sided p-value if two like groups split so many events three to one."""
    return float(special.ndtr(-np.sqrt(events) * (GROSS_MULTIPLE - 1) / (GROSS_MULTIPLE + 1)))


def least_auc_variance(defaults: float, others: float) -> float:
    """Return about the variance of a poor model's AUC, for judging a test's power.

    DeLong's estimate will not do alone: it is near 0 when a few defaults happen to rank alike.
    """
    poor = 0.8 - GROSS_AUC_FALL
    return poor * (1 - poor) / 3 * (1 / defaults + 1 / others)
