"""The filter behind the outlook, against the values of a separate prototype."""

import numpy as np
import pytest

from obligor.models.statistics.level_filter import forecast_multiple

CALM = [15] * 20


@pytest.mark.parametrize(
    ("defaults", "forecast"),
    [
        (CALM, (0.998, 0.847, 1.164)),
        ([*CALM, 30], (1.256, 0.703, 1.983)),
        ([*CALM, 30, 30], (1.672, 0.756, 3.050)),
        ([*CALM, 0], (0.763, 0.170, 1.973)),
        ([10, 10, 10, 30] * 5, (1.001, 0.850, 1.168)),
    ],
)
def test_known_values(defaults, forecast):
    found = forecast_multiple(np.array(defaults, float), np.full(len(defaults), 15.0))
    assert found == pytest.approx(forecast, abs=5e-4)


def test_a_quarter_without_rows_is_not_one_without_defaults():
    counts = np.array([*CALM, 0.0])
    assert forecast_multiple(counts, counts)[0] == pytest.approx(1, abs=0.01)


def test_huge_counts_stay_finite():
    expected = np.full(24, 1e6)
    mean, lower, upper = forecast_multiple(expected * np.r_[np.ones(20), 3, 3, 3, 3], expected)
    assert lower < 2 < mean < 3 < upper < 10
