"""The tests over several periods of the Basel Committee's working paper 14. They need no
correlation, but take the periods as independent."""

from itertools import product

import numpy as np
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats
from .traffic_lights import StatisticalTest

_LIGHT_CUTS = special.ndtri([0.5, 0.8, 0.95])
_LIGHT_CHANCES = np.array([0.5, 0.3, 0.15, 0.05])
_DIGITS = np.array([1000, 100, 10, 1])
_MOST_LIGHTS = 9


def normal_test(rates: Floats, pds: Floats, limits: Thresholds) -> StatisticalTest:
    """Test the mean of rate - PD by Student's t. A small p says that the PD is too low."""
    name, errors = "Multi-period normal test", rates - pds
    if len(errors) < 3:
        return StatisticalTest.skipped(name, "it needs three periods whose outcomes do not overlap")
    if not np.ptp(errors):
        return StatisticalTest.skipped(name, "every period has the same error")
    z = float(np.sqrt(len(errors)) * errors.mean() / errors.std(ddof=1))
    p_value = float(special.stdtr(len(errors) - 1, -z))
    return StatisticalTest.of(
        name, z, p_value, limits, f"{len(errors)} periods, taken as independent"
    )


def traffic_lights(
    rows: Floats, defaults: Floats, pds: Floats, limits: Thresholds
) -> StatisticalTest:
    """Test V = 1000 greens + 100 yellows + 10 oranges + reds, over the latest nine periods."""
    name = "Multi-period traffic lights"
    rows, defaults, pds = (values[-_MOST_LIGHTS:] for values in (rows, defaults, pds))
    if len(rows) < 3:
        return StatisticalTest.skipped(name, "it needs three periods whose outcomes do not overlap")
    if ((pds <= 0) | (pds >= 1)).any():
        return StatisticalTest.skipped(name, "a period's PD is exactly 0 or 1")
    excess = (defaults - rows * pds) / np.sqrt(rows * pds * (1 - pds))
    lights = np.bincount(np.searchsorted(_LIGHT_CUTS, excess.round(9), "right"), minlength=4)
    count = len(rows)
    some = np.array([c for c in product(range(count + 1), repeat=3) if sum(c) <= count])
    ways = np.c_[some, count - some.sum(axis=1)]
    chances = np.exp(
        special.gammaln(count + 1)
        + (ways * np.log(_LIGHT_CHANCES) - special.gammaln(ways + 1)).sum(axis=1)
    )
    p_value = min(float(chances[ways @ _DIGITS <= lights @ _DIGITS].sum()), 1)
    note = "{} green, {} yellow, {} orange and {} red periods".format(*lights)
    return StatisticalTest.of(name, float(lights @ _DIGITS), p_value, limits, note)
