"""Tests of a default-rate model's errors out of time: their size, their mean and their growth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ....conf.thresholds import Thresholds
from ...data.overlap import effective_periods
from ...estimators.series.autoregression import autocorrelation
from ...statistics.accuracy import rmse
from ...statistics.power import GROSS_MULTIPLE, GrossError
from ...statistics.traffic_lights import StatisticalTest
from ...stored import Floats
from ..validation.book import Findings

MEAN_ERROR = "Mean error"
_FEWEST_PERIODS = 4
_MOST_PERSISTENT = 0.95
_UNKNOWN = "there are too few earlier errors to compare with"


@dataclass(frozen=True)
class UsualErrors:
    """The size and persistence of earlier errors, against which new errors are tested."""

    rmse: float
    autocorrelation: float
    periods: int | None = None
    """How many they were estimated from; None takes them as known."""
    source: str = "at development"

    @classmethod
    def of(cls, errors: Floats, source: str) -> Self:
        if len(errors) < _FEWEST_PERIODS:
            return cls(0.0, 0.0, source=source)
        return cls(float(np.sqrt(np.mean(errors**2))), autocorrelation(errors), len(errors), source)

    @classmethod
    def about_their_mean(cls, errors: Floats, overlap: int) -> Self:
        """Describe errors about their mean, and restore the size and persistence that centring
        hides.

        They last at least as long as those of windows that span `overlap` periods.
        """
        count, centred = len(errors), cls.of(errors - errors.mean(), "about the mean")
        if not centred.rmse:
            return centred
        # Kendall's bias, twice: the estimate's own error matters most where it is too low.
        lasting = centred.autocorrelation + 2 * (1 + 3 * centred.autocorrelation) / count
        lasting = max(min(lasting, _MOST_PERSISTENT), (overlap - 1) / (overlap + 1))
        size = centred.rmse / np.sqrt(1 - 1 / effective_periods(count, lasting))
        return cls(float(size), lasting, count, centred.source)


def mean_error_test(
    y: Floats, pd: Floats, usual: UsualErrors, limits: Thresholds
) -> StatisticalTest:
    """Test the mean error, two-sided, against the size and persistence of the usual errors."""
    if not usual.rmse:
        return StatisticalTest.skipped(MEAN_ERROR, _UNKNOWN)
    error = usual.rmse / np.sqrt(effective_periods(len(y), usual.autocorrelation))
    z = float((y - pd).mean() / error)
    # From the lower of the two, or PDs that are far too high would lend the test their size.
    gaps = np.array([abs(z), (GROSS_MULTIPLE - 1) * min(y.mean(), pd.mean()) / error])
    tails, red = special.ndtr(-gaps), special.ndtri(limits.red_p / 2)
    if usual.periods:
        freedom = effective_periods(usual.periods, usual.autocorrelation)
        tails, red = special.stdtr(freedom, -gaps), special.stdtrit(freedom, limits.red_p / 2)
    note = (
        f"predicted {pd.mean():.2%}, observed {y.mean():.2%}, red from a gap of "
        f"{-100 * red * error:.2f} points"
    )
    test = StatisticalTest.of(MEAN_ERROR, z, 2 * float(tails[0]), limits, note)
    return test.with_power(GrossError.LEVEL, 2 * tails[1], limits.amber_p)


def rmse_test(
    y: Floats,
    pd: Floats,
    usual: UsualErrors,
    limits: Thresholds,
    name: str = "RMSE against development",
) -> StatisticalTest:
    """Test the RMSE that a new level would leave, as a multiple of the usual RMSE."""
    if not usual.rmse:
        return StatisticalTest.skipped(name, _UNKNOWN)
    if len(y) < _FEWEST_PERIODS or not y.any():
        return StatisticalTest.skipped(name, f"it needs {_FEWEST_PERIODS} periods, and defaults")
    left = rmse(y * pd.mean() / y.mean(), pd)
    # The squares of AR(1) errors have the square of their autocorrelation.
    ratio, persistence = left / usual.rmse, usual.autocorrelation**2
    periods = effective_periods(len(y), persistence)
    squares = np.array([ratio, GROSS_MULTIPLE]) ** 2
    if usual.periods:
        tails = special.fdtrc(periods, effective_periods(usual.periods, persistence), squares)
    else:
        tails = special.chdtrc(periods, periods * squares)
    note = f"RMSE {left:.5f} apart from the level, {usual.rmse:.5f} {usual.source}"
    test = StatisticalTest.of(name, ratio, float(tails[0]), limits, note)
    return test.with_power(GrossError.ERRORS, tails[1], limits.amber_p)


def naive_test(
    own: float | None, naive: Mapping[str, float], what: str = "RMSE"
) -> StatisticalTest:
    """Test the RMSE against naive forecasts, since a model that always erred passes the others."""
    name = "RMSE against naive forecasts"
    if own is None or not naive:
        return StatisticalTest.skipped(name, "no earlier rate is known")
    note = f"{what} {own:.5f}; " + ", ".join(f"{label} {v:.5f}" for label, v in naive.items())
    return StatisticalTest(name, own, None, "amber" if min(naive.values()) < own else "green", note)


def error_findings(
    y: Floats,
    pd: Floats,
    accuracy: StatisticalTest,
    level: StatisticalTest,
    *stability: StatisticalTest,
) -> Findings:
    return Findings(
        [accuracy, level, *stability],
        metrics={
            "rows": float(len(y)),
            "default_rate": float(y.mean()),
            "mean_pd": float(pd.mean()),
            "rmse": rmse(y, pd),
        },
        aspects={"Accuracy": [accuracy], "Calibration": [level], "Stability": [*stability]},
    )
