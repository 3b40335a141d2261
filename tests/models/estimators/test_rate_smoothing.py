import numpy as np
import pygam
import pytest
from scipy import optimize

from obligor.models.estimators.series.smoothing import Smoother, draw_penalties
from tests.rate_studies import PLANTED, fit_rates

T = np.arange(1, 121)
A, B, C = np.sin(0.37 * T) + 0.5 * np.cos(0.11 * T), np.cos(0.23 * T + 1), np.sin(0.05 * T)
Y = -4 + 0.6 * np.maximum(A, 0) + 0.2 * np.sin(3 * B) + 0.1 * C + 0.15 * np.sin(T**2)
BOTH = Smoother.of(np.column_stack([A, B]), Y, [True, True], 20)
MIXED = Smoother.of(np.column_stack([A, C]), Y, [True, False], 20)


@pytest.mark.parametrize(
    ("smoother", "penalties", "edf", "fitted", "errors"),
    [
        (
            BOTH,
            [21.297111, 13.305844],
            [4.3460062, 4.8493733],
            [-3.33152393, -3.99059540, -4.04868453, -3.78874733, -3.60297749],
            [0.02238376, 0.05343010, 0.02077016],
        ),
        (
            MIXED,
            [28.896444],
            [4.0773217, 1],
            [-3.46785778, -3.82331818, -3.86450191, -3.81394915, -3.53389427],
            [0.02915771, 0.06897500, 0.02624841],
        ),
    ],
)
def test_reml_agrees_with_mgcv(smoother, penalties, edf, fitted, errors):
    """mgcv 1.8-41: gam(y ~ s(a, bs="ps", k=20) + s(b, bs="ps", k=20), method="REML"), and with
    c in place of s(b); knots at min(x) + diff(range(x)) * (-3:20) / 17; penalties sp / S.scale."""
    found = smoother.by_reml([None] * len(penalties))
    assert found == pytest.approx(penalties, rel=1e-3)
    assert smoother.degrees_of_freedom(found) == pytest.approx(edf, abs=1e-3)
    ours = smoother.level + smoother.design @ smoother.coefficients(found)
    assert ours[[0, 29, 59, 89, 119]] == pytest.approx(fitted, abs=1e-5)
    # The bands are never narrower than mgcv's, and these residuals are hardly autocorrelated.
    ratio = smoother.effect(0, A[[0, 29, 59]], found, lags=4)[1] / errors
    assert 0.999 < ratio.min() <= ratio.max() < 1.4


def test_bands_widen_with_autocorrelated_residuals():
    smoother = Smoother.of(C[:, None], C + np.sin(0.31 * T), [True], 20)
    narrow, wide = (smoother.effect(0, C, np.array([1e3]), lags)[1].mean() for lags in (0, 6))
    assert wide > 1.4 * narrow


def test_the_reml_gradient():
    at = np.array([0.5, 4.0])
    numeric = optimize.approx_fprime(at, lambda point: BOTH.reml(point)[0], 1e-6)
    assert BOTH.reml(at)[1] == pytest.approx(numeric, rel=1e-4)


def test_a_given_penalty_is_kept():
    assert BOTH.by_reml([0.5, None])[0] == pytest.approx(0.5)


def test_gcv_scores_are_pygams():
    draws = draw_penalties(np.random.default_rng(0), 6, 2)
    assert 1e-3 < draws.min() < 0.01 < 100 < draws.max() < 1e3
    gams = [
        pygam.LinearGAM(pygam.s(0, lam=a) + pygam.s(1, lam=b)).fit(np.column_stack([A, B]), Y)
        for a, b in draws
    ]
    assert BOTH.gcv(draws) == pytest.approx([gam.statistics_["GCV"] for gam in gams], rel=1e-5)


def test_gcv_refuses_more_degrees_of_freedom_than_rows():
    short = Smoother.of(np.column_stack([A, B])[:20], Y[:20], [True, True], 20)
    assert np.isinf(short.gcv(np.array([[1e-3, 1e-3], [1e3, 1e3]]))).tolist() == [True, False]


@pytest.mark.parametrize("test_from", [2004, 2020])
def test_the_stored_fit_is_the_one_that_was_smoothed_also_on_few_rows(test_from):
    terms = [
        PLANTED[0] | {"penalty": 2},
        PLANTED[1] | {"penalty": 1e6},
        PLANTED[2] | {"linear": True},
    ]
    spec = {"model": "macro_gam", "terms": terms}
    fitted, holdout = fit_rates(spec, split={"test_from": test_from})
    predictor, rate = fitted.model.predictor, fitted.train.arrays[0]
    x, later = (predictor.values(r, holdout.sample) for r in (fitted.train.rows, holdout.rows))
    smoother = Smoother.of(x, np.log(rate / (1 - rate)), [True, True, False], 20)
    expected = smoother.level + smoother.columns(later) @ smoother.coefficients(
        np.array([2.0, 1e6])
    )
    assert predictor.log_odds(later) == pytest.approx(expected, abs=1e-5)
