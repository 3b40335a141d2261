"""Calibration, the master scale and points."""

from datetime import date

import numpy as np
import pytest
from scipy import special
from sklearn.isotonic import IsotonicRegression

from obligor.conf.calibration import Calibration, Scale
from obligor.conf.errors import RunError
from obligor.models.model.calibration import calibrated, fit_calibration
from obligor.models.model.scale import fit_scale
from obligor.models.monitoring.challenge import RefitPlan
from obligor.models.pipeline import fitting
from obligor.models.preparation.design import prepare
from obligor.models.simulation.corporate import simulate_portfolio
from tests.studies import fit_first, study_of

FIRMS = simulate_portfolio(2500, 14, seed=2, cycle=0).firms
RANDOM = np.random.default_rng(0)
RAW = special.expit(RANDOM.normal(-1, 1, 5000))
Y = (RANDOM.random(5000) < RAW**2) * 1.0


def calibrate(kept_share=1, **settings):
    steps = fit_calibration(RAW, Y, np.ones(5000), kept_share, Calibration(**settings))
    return calibrated(RAW, steps, 0)


def test_prior_correction_scales_the_odds_by_the_share_kept():
    pd = calibrate(kept_share=0.1, method="prior")
    np.testing.assert_allclose(pd / (1 - pd), 0.1 * RAW / (1 - RAW))


def test_isotonic_matches_scikit_learn_but_for_a_top_step_of_certain_default():
    peer = IsotonicRegression().fit_transform(RAW, Y)
    top = peer >= np.unique(peer)[-2]
    peer[top] = Y[top].mean()
    np.testing.assert_allclose(calibrate(method="isotonic"), peer, atol=1e-9)


@pytest.mark.parametrize("spacing", ["count", "width"])
def test_pd_bins_give_each_bin_its_default_rate(spacing):
    place = RAW.argsort().argsort() / 5000 if spacing == "count" else RAW / RAW.max()
    group = np.minimum(place * 5, 4).astype(int)
    expected = (np.bincount(group, Y) / np.bincount(group))[group]
    np.testing.assert_allclose(calibrate(method="bins", bins=5, spacing=spacing), expected)


def test_a_central_tendency_is_met_with_the_floor_in_place():
    spec = {"model": "logit", "calibration": {"central_tendency": 0.01}}
    pd = fit_first(FIRMS, study_of(spec, features=["leverage"], scale={"floor": 0.005}))[0].train.pd
    assert (pd.mean(), pd.min()) == pytest.approx((0.01, 0.005))


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["mean", "bins", "platt", "isotonic"])
@pytest.mark.parametrize("encoding", ["woe", "raw"])
def test_an_undersampled_model_has_the_true_mean_pd_out_of_time(encoding, calibration):
    spec = {"model": "logit", "encoding": encoding, "calibration": calibration}
    study = study_of(spec | {"undersampling": {"ratio": 1}})
    fit, holdout = fit_first(FIRMS, study)
    design = prepare(study.specifications["only"], holdout.training)
    assert design.y.mean() == 0.5
    later = FIRMS.filter(FIRMS["year"].cast(int) >= 2020)
    error = 1 / np.sqrt(design.y.sum())
    assert fit.model.score(later)["pd"].mean() == pytest.approx(
        later["true_pd"].mean(), rel=2 * error
    )


def test_a_grade_includes_its_upper_bound():
    scale = fit_scale(RAW, np.ones(5000), Scale(grades={"A": 0.01, "B": 0.1, "C": 1}))
    pds = np.array([0.001, 0.01, np.nextafter(0.01, 1), 0.1, 0.999])
    assert scale.grade(pds).to_list() == ["A", "A", "B", "B", "C"]


def test_a_derived_scale_has_equal_steps_in_log_odds():
    steps = np.diff(special.logit(fit_scale(RAW, np.ones(5000), Scale(grades=7)).upper[:-1]))
    assert len(steps) == 5
    np.testing.assert_allclose(steps, steps.mean(), rtol=0.02)


def test_points_add_up_to_the_scaled_log_odds():
    spec = {"model": "logit", "encoding": "woe", "undersampling": {"ratio": 3}}
    study = study_of(spec, scale={"floor": 0}, points={"base": 500, "odds": 20, "double": 40})
    fit, _ = fit_first(FIRMS, study)
    odds = (1 - fit.train.pd) / fit.train.pd
    total = (
        fit.model.predictor.scorecard(fit.model.calibration, fit.model.points)
        .points(fit.train.rows)
        .sum(axis=1)
    )
    np.testing.assert_allclose(total, 500 + 40 * np.log2(odds / 20))


def test_a_refit_at_another_horizon_keeps_the_champions_bounds():
    spec = {"model": "logit", "horizon_months": 36, "features": ["leverage", "roa"]}
    study = study_of(spec, split={"test_from": 2017})
    champion, holdout = fit_first(FIRMS, study)
    plan = RefitPlan(date(2023, 12, 31), champion.model.as_of, scale=champion.model.scale)
    training = plan.holdout(holdout.sample, study).training
    refit = fitting.fit("only", study.specifications["only"], training)
    assert refit.model.scale.upper == champion.model.scale.upper


def test_an_undefined_prediction_is_not_calibrated_into_the_top_step(monkeypatch):
    spec = {"model": "logit", "calibration": "isotonic"}
    fitted, holdout = fit_first(FIRMS, study_of(spec, features=["leverage"]))
    monkeypatch.setattr(type(fitted.model.predictor), "predict", lambda *_: np.array([0.1, np.nan]))
    with pytest.raises(RunError, match="no PD for 1 rows"):
        fitted.model.pd(holdout.rows[:2], holdout.sample)
