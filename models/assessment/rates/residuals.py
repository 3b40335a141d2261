"""Whether a default-rate model's training residuals are independent and normal."""

from dataclasses import replace

import numpy as np
from scipy import special

from ....conf.thresholds import Thresholds
from ...exhibits import Axis, Chart, Panel, Series
from ...statistics.power import GROSS_AUTOCORRELATION, GROSS_SKEWNESS, GrossError
from ...statistics.traffic_lights import StatisticalTest
from ...stored import Floats

_MOST_LAGS = 24


def residual_tests(
    residual: Floats, limits: Thresholds, *, overlapping: bool
) -> list[StatisticalTest]:
    """Test the residuals. With `overlapping` windows, even a right model's are correlated."""
    from statsmodels.stats.stattools import durbin_watson, jarque_bera

    if np.ptp(residual) < 1e-12:
        names = ("Durbin-Watson", "Jarque-Bera")
        return [StatisticalTest.skipped(name, "the fit is exact") for name in names]
    statistic = float(durbin_watson(residual))
    # Without autocorrelation the statistic is about normal, with mean 2 and variance 4 / n.
    p_value = 2 * special.ndtr(-abs(statistic - 2) * np.sqrt(len(residual)) / 2)
    serial = StatisticalTest.of(
        "Durbin-Watson", statistic, p_value, limits, "2 means no autocorrelation."
    )
    gross = 2 * special.ndtr(-GROSS_AUTOCORRELATION * np.sqrt(len(residual)))
    serial = serial.with_power(GrossError.AUTOCORRELATION, gross, limits.amber_p)
    if overlapping:
        reason = f"{serial.reason} The outcome windows overlap, which pulls it towards 0."
        serial = replace(serial.for_information(), reason=reason)
    statistic, p_value = (float(value) for value in jarque_bera(residual)[:2])
    note = "Small p: the residuals are not normal."
    normal = StatisticalTest.of("Jarque-Bera", statistic, p_value, limits, note)
    gross = special.chdtrc(2, len(residual) * GROSS_SKEWNESS**2 / 6)
    return [serial, normal.with_power(GrossError.SKEWNESS, gross, limits.amber_p)]


def residual_chart(residual: Floats) -> Chart:
    from statsmodels.tsa import stattools

    count, centred = len(residual), residual - residual.mean()
    normal = special.ndtri((np.arange(count) + 0.5) / count)
    ends = normal[[0, -1]]
    qq = [Series("guide", ends, ends * centred.std()), Series("points", normal, np.sort(centred))]
    lags = np.arange(1, min(_MOST_LAGS, count // 2) + 1)
    acf = stattools.acf(residual, nlags=len(lags))[1:] if centred.any() else 0.0 * lags
    limit = np.full(len(lags), special.ndtri(0.975) / np.sqrt(count))
    bars = [Series("bars", lags, acf), Series("guide", lags, limit), Series("guide", lags, -limit)]
    panels = [
        Panel(qq, Axis("Normal quantile"), Axis("Residual"), title="QQ plot"),
        Panel(bars, Axis("Lag in periods"), Axis("Autocorrelation"), title="ACF"),
    ]
    note = "Training log-odds. Dotted: 95% limits under independence."
    return Chart("Residuals", panels, note, folded=True)
