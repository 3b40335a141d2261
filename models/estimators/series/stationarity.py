"""Whether a macro series is stationary, and its transformation where it is not."""

import warnings
from dataclasses import dataclass

import numpy as np

from ....conf.macro_models import Transform
from ...stored import Floats

_HIGHEST_RATE = 30


@dataclass(frozen=True)
class Stationarity:
    adf: float | None
    """The p-value under the null of a unit root."""
    kpss: float | None
    """The p-value under the null of level stationarity; tabulated from 0.01 to 0.1 only."""

    def votes(self, level: float) -> int:
        """Return how many of the two tests take the series for stationary."""
        if self.adf is None or self.kpss is None:
            return 0
        return int(self.adf < level) + int(self.kpss >= min(level, 0.1) and self.kpss > 0.01)


def stationarity(values: Floats) -> Stationarity:
    from statsmodels.tsa.stattools import adfuller, kpss

    with warnings.catch_warnings():
        # KPSS warns whenever its statistic lies beyond its table.
        warnings.simplefilter("ignore")
        try:
            p_values = float(adfuller(values)[1]), float(kpss(values)[1])
        except (ValueError, OverflowError):
            # A constant series, or too few periods.
            return Stationarity(None, None)
    return Stationarity(*p_values) if np.isfinite(p_values).all() else Stationarity(None, None)


def remedy(values: Floats) -> Transform:
    """Choose growth for a level, which is positive and exceeds 30, and differences for a rate."""
    return "growth" if values.min() > 0 and values.max() > _HIGHEST_RATE else "difference"
