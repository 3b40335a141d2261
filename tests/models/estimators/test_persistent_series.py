import numpy as np
import pytest
from scipy import signal, special, stats

from benchmarks.series_tests import coverage, false_seasons, rejections, smooth_term_rejections
from obligor.models.estimators.series.autoregression import is_monotone, is_stable, mixture_quantile
from obligor.models.estimators.series.factor_search import Rules, search_combinations
from obligor.models.estimators.series.regression import Fold, Moments, variances


@pytest.mark.slow
def test_the_slope_and_reset_tests_hold_their_size_where_newey_west_does_not():
    shares = rejections("40 quarters, AR(1) of 0.85", 100)
    assert max(shares["slope"], shares["RESET"]) < 0.08
    assert min(shares["slope, Newey-West"], shares["RESET, Newey-West"]) > 0.2
    assert rejections("40 quarters, AR(1) of 0.85", 20, effect=2)["slope"] > 0.7


def test_a_smooth_term_s_test_holds_its_size_and_has_power():
    size, power = smooth_term_rejections("40 quarters, AR(1) of 0.85", 100)
    assert size < 0.08 and power > 0.4


def test_the_size_of_the_seasonal_test_and_the_coverage_of_bands():
    assert 0.02 < false_seasons(300) < 0.09
    assert coverage(300) == pytest.approx(0.9, abs=0.05)
    assert coverage(300, count=60, window=4).mean() > 0.85


def test_the_search_and_the_coefficient_table_use_the_same_test():
    random = np.random.default_rng(1)
    x, noise = np.split(
        signal.lfilter([1], [1, -0.95], random.normal(size=(80, 7)), axis=0), [6], 1
    )
    y, design = noise[:, 0] / 10 - 4, np.c_[np.ones(80), x[:, :2]]
    z = np.linalg.lstsq(design, y)[0] / np.sqrt(variances(design, y, 3, 1))
    batched = Moments.of(x, y).persistent_p_values(np.array([[0, 1], [2, 3]]), 1)
    assert batched[0] == pytest.approx(2 * special.ndtr(-np.abs(z[1:])))
    folds = [Fold(x[:60], y[:60], x[60:], special.expit(y[60:]))]
    survivors = search_combinations(x, y, folds, range(6), np.zeros(6), Rules(1, 0.05, 5, 3, 1))
    assert survivors.ranked
    assert survivors.lenient


@pytest.mark.parametrize("back", [1, 4])
def test_stable_and_monotone_lags_by_their_roots_and_responses(back):
    lags = np.random.default_rng(0).uniform([-1, -1], [2, 1], (200, 2))
    for pair, stable, monotone in zip(
        lags, is_stable(lags, back), is_monotone(lags, back), strict=True
    ):
        polynomial = np.r_[1, np.zeros(back - 1), -pair]
        inside = np.abs(np.roots(polynomial)).max() < 1
        assert stable == inside if back == 1 else stable <= inside
        response = signal.lfilter([1], polynomial, np.eye(200)[0])
        assert monotone == (response.min() >= 0)


def test_a_mixtures_quantile():
    means, deviations, weights = (
        np.array([[0.0], [3]]),
        np.array([[1.0], [0.5]]),
        np.array([0.7, 0.3]),
    )
    edge = mixture_quantile(means, deviations, weights, 0.95)
    assert weights @ stats.norm.cdf(edge, means, deviations) == pytest.approx(0.95)
