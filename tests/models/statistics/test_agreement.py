"""The agreement of two ratings."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from obligor.models.statistics.agreement import Agreement


def test_a_worked_example():
    target, rated = np.array([[1, 2, 2, 3, 3, 4, 5, 5], [2, 2, 3, 3, 3, 3, 4, 3]], float)
    expected = {"exact": 3 / 8, "within_1": 7 / 8, "within_2": 1, "mean_notches": 0.75}
    expected |= {"notch_bias": -0.25, "somers_d": 0.6, "kappa": 0.561644}
    assert Agreement.of(target, rated, np.ones(8)).metrics() == pytest.approx(expected, abs=1e-6)
    assert Agreement.of(rated, target, np.ones(8)).metrics()["somers_d"] == pytest.approx(0.882353)


def test_it_agrees_with_scipy_and_scikit_learn():
    random = np.random.default_rng(0)
    target = random.choice([1, 2, 5, 9], 300)
    rated = np.clip(target + random.integers(-3, 4, 300), 1, 11)
    ours = Agreement.of(target, rated, np.ones(300)).metrics()
    assert ours["somers_d"] == pytest.approx(stats.somersd(target, rated).statistic)
    kappa = cohen_kappa_score(target, rated, labels=range(1, 12), weights="quadratic")
    assert ours["kappa"] == pytest.approx(kappa)


def test_counts_give_the_published_interval_of_the_mean_difference():
    # From Djurovic's notes on benchmarking: 0.387, from 0.265 to 0.509.
    counts = np.array([18, 55, 105, 171, 173, 173, 144, 116, 32, 10, 3], float)
    agreement = Agreement.of(np.full(11, 5), np.arange(1, 12), counts)
    assert agreement.metrics()["notch_bias"] == pytest.approx(0.387)
    assert "somers_d" not in agreement.metrics()
    assert 1.96 * agreement.errors["notch_bias"] == pytest.approx(0.122, rel=0.08)


def test_repeating_an_obligor_adds_no_certainty():
    random = np.random.default_rng(0)
    target, rated = random.integers(1, 9, (2, 200))
    once = Agreement.of(target, rated, np.ones(200), np.arange(200)).errors
    again = np.tile(np.arange(200), 9)
    assert Agreement.of(target[again], rated[again], np.ones(1800), again).errors == (
        pytest.approx(once)
    )
