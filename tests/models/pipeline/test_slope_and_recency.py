"""`calibration.slope` and `half_life_months`, on simulated firms whose risk drifts."""

from functools import cache

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pydantic import ValidationError
from scipy import special

import obligor
from obligor.conf.errors import InputError
from obligor.conf.families.macro_linear import MacroLinear
from obligor.conf.study import Study
from obligor.models.backtest.refitting import refit
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import WEIGHT, Y
from obligor.models.model.calibration import slope_of
from obligor.models.model.recency import recency_weighted
from obligor.models.model.splitting import split_sample
from obligor.models.recipe import develop, fit_model

VALIDATED = {"calibration": {"slope": "validated"}}


@cache
def firms(drift):
    """The risk score's coefficient grows by `drift` a year."""
    random, count = np.random.default_rng(0), 24_000
    year, risk = np.arange(count) % 12, random.standard_normal(count)
    failed = random.random(count) < special.expit(-3.5 + (0.8 + drift * year) * risk)
    return pl.DataFrame({"firm": range(count), "year": 2005 + year, "risk": risk, "bad": failed})


def study_with(**spec):
    return Study.model_validate(
        {
            "name": "drift",
            "data": {"path": "firms.csv", "id": "firm", "time": "year", "simulated": True},
            "outcome": {"flag": "bad"},
            "features": ["risk"],
            "split": {"test_from": 2015},
            "specifications": {"only": {"model": "logit", "winsorise": 0} | spec},
        }
    )


def holdout_of(drift=0.08, **spec):
    study = study_with(**spec)
    return split_sample(build_sample(firms(drift), study), study)


@pytest.mark.slow
def test_the_validated_slope_is_that_of_the_folds_and_keeps_the_level_and_the_ranking():
    plain, sloped = (develop("only", holdout_of(**spec)) for spec in ({}, VALIDATED))
    slope = plain.metrics["validation_slope"]
    assert slope_of(sloped.model.calibration) == pytest.approx(slope, abs=1e-4)
    assert sloped.metrics["test_slope"] == pytest.approx(plain.metrics["test_slope"] / slope, 0.01)
    assert sloped.metrics["test_log_loss"] < plain.metrics["test_log_loss"]
    for key in ("train_mean_pd", "test_auc"):
        assert sloped.metrics[key] == pytest.approx(plain.metrics[key], rel=2e-3)


def test_a_slope_that_may_be_one_is_not_applied():
    assert fit_model("only", holdout_of(0, **VALIDATED).training).model.calibration == []


def test_a_level_that_lags_a_cycle_is_no_slope():
    rows, random = firms(0), np.random.default_rng(1)
    cycle = 0.8 * (-1) ** rows["year"].to_numpy()
    pd = special.expit(-3 + rows["risk"].to_numpy() + cycle)
    rows = rows.with_columns(bad=random.random(len(pd)) < pd)
    calibration = {"slope": "validated", "level": "point_in_time", "window_months": 12}
    study = study_with(calibration=calibration)
    result = develop("only", split_sample(build_sample(rows, study), study))
    assert slope_of(result.model.calibration) == 1
    assert result.metrics["validation_slope"] == pytest.approx(1, abs=0.15)


def test_standard_errors_allow_for_recency_weights_without_an_id():
    study = study_with(half_life_months=12)
    errors = [
        fit_model("only", split_sample(build_sample(firms(0), own), own).training)
        .estimate.coefficients["std_error"]
        .to_list()
        for own in (study, study.replace(data=study.data.replace(id=None)))
    ]
    assert errors[1] == pytest.approx(errors[0])


def test_a_point_in_time_level_is_met_after_the_slope():
    calibration = {"slope": 1.5, "level": "point_in_time", "window_months": 12}
    fit = fit_model("only", holdout_of(calibration=calibration).training).fit
    assert slope_of(fit.model.calibration) == 1.5
    assert fit.train.pd[-2000:].mean() == pytest.approx(fit.train.rows[Y][-2000:].mean(), 1e-3)


def test_recency_weights_give_the_weighted_logit_of_statsmodels():
    holdout = holdout_of(half_life_months=24)
    rows, fit = holdout.training.rows, fit_model("only", holdout.training).fit
    weight = 0.5 ** (np.repeat(np.arange(10)[::-1], 2000) / 2)
    x = sm.add_constant(rows["risk"].to_numpy())
    theirs = sm.GLM(rows[Y].to_numpy(), x, sm.families.Binomial(), var_weights=weight).fit()
    np.testing.assert_allclose(fit.train.pd, np.maximum(theirs.predict(x), 5e-4), rtol=2e-3)
    assert set(fit.train.rows[WEIGHT]) == {1}
    weighted = recency_weighted(rows, 24)
    assert weighted[Y].dot(weighted[WEIGHT]) == pytest.approx(rows[Y].sum())


@pytest.mark.parametrize("spec", [{"undersampling": {"ratio": 5}}, {"calibration": "platt"}])
def test_calibration_keeps_the_recent_level(spec):
    training = holdout_of(half_life_months=24, **spec).training
    weighted = recency_weighted(training.rows, 24)
    mean_pd = np.average(fit_model("only", training).fit.train.pd, weights=weighted[WEIGHT])
    assert mean_pd == pytest.approx(np.average(weighted[Y], weights=weighted[WEIGHT]), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("spec", [VALIDATED, {"half_life_months": 24}])
def test_a_backtest_origin_gets_the_model_that_develop_would(spec):
    holdout = holdout_of(**spec)
    origin = refit("only", holdout.sample, holdout.training.study, (2015,), None).model
    developed, plain = (fit_model("only", h.training).model for h in (holdout, holdout_of()))
    pds = [model.pd(holdout.rows, holdout.sample) for model in (origin, developed, plain)]
    np.testing.assert_allclose(pds[0], pds[1])
    assert np.ptp(pds[0]) > 1.1 * np.ptp(pds[2])


def test_validation_stays_unweighted_and_so_can_compare_half_lives():
    plain, recent = (
        fit_model("only", holdout_of(0.2, half_life_months=months).training).folds.metrics
        for months in (None, 24)
    )
    assert recent["default_rate"] == plain["default_rate"]
    assert recent["log_loss"] < plain["log_loss"]


def test_where_they_cannot_apply_they_are_refused():
    with pytest.raises(ValidationError, match=r"calibration\.slope is for"):
        MacroLinear(model="macro_linear", **VALIDATED)
    specifications = {"only": {"model": "logit", "half_life_months": 24}}
    with pytest.raises(InputError, match=r"needs data\.time"):
        obligor.fit(
            firms(0)["risk", "bad"], {"outcome": {"flag": "bad"}, "specifications": specifications}
        )
