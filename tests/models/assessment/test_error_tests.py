"""The tests of a default rate's errors out of time."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import signal, stats

from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.performance import assess
from obligor.models.assessment.rates.error_tests import UsualErrors, mean_error_test, rmse_test
from obligor.models.assessment.validation.suite import at_a_glance
from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.models.simulation.macro import simulate_rates
from tests.rate_studies import fit_rates

LIMITS, PD = Thresholds(), np.full(48, 0.025)


def test_independent_errors_give_students_and_fishers_tests():
    errors = 0.002 * np.random.default_rng(1).standard_normal(48)
    errors -= errors.mean()
    usual, t = UsualErrors(0.0015, 0, 30), 0.0005 / (0.0015 / np.sqrt(48))
    level = mean_error_test(PD + errors + 0.0005, PD, usual, LIMITS)
    assert level.p_value == pytest.approx(2 * stats.t.sf(t, 30))
    spread = rmse_test(PD + errors, PD, usual, LIMITS)
    assert spread.p_value == pytest.approx(stats.f.sf(errors.var() / 0.0015**2, 48, 30))


@pytest.mark.parametrize(("moving", "lasting"), [(1, 0), (1, 0.9), (12, 0)])
def test_they_hold_their_size_on_persistent_errors_and_see_a_large_change(moving, lasting):
    shocks = np.random.default_rng(2).standard_normal((300, 274))
    series = signal.lfilter(np.ones(moving), [1, -lasting], shocks)[:, 100:]

    def failing(shift, stretch):
        p_values = []
        for errors in 0.002 * series / series.std():
            y, usual = PD + shift + stretch * errors[126:], UsualErrors.of(errors[:126], "")
            own = UsualErrors.about_their_mean(y - PD, moving)
            tests = (mean_error_test, usual), (mean_error_test, own), (rmse_test, usual)
            p_values.append([test(y, PD, against, LIMITS).p_value for test, against in tests])
        return (np.array(p_values) < 0.05).mean(axis=0)

    assert failing(0, 1).max() < 0.09
    assert failing(0.015, 1)[:2].min() > 0.7
    assert failing(0, 3)[2] > 0.7


@pytest.mark.slow
def test_a_developed_model_is_summed_up_and_a_new_level_turns_its_calibration_red():
    def statuses(data):
        fit, holdout = fit_rates(data=data)
        spec = holdout.training.study.specifications["only"]
        findings = assess(spec, fit, cross_validate(spec, holdout.training), holdout).findings
        (table,) = at_a_glance("", findings)
        return dict(table.frame["Aspect", "Status"].rows())

    data = simulate_rates()
    before = statuses(data)
    assert list(before) == ["Accuracy", "Calibration", "Stability"]
    assert (before["Accuracy"], before["Calibration"]) == ("green", "green")
    later = pl.col("month").cast(pl.String) >= "2020"
    doubled = data.rates.with_columns(pl.col("defaults") * (1 + later.cast(int)))
    assert statuses(replace(data, rates=doubled))["Calibration"] == "red"
