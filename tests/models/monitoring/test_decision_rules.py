"""Each rule of the quarterly decision and of promotion, on both sides of its limit."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats

from obligor.models.assessment.review import CHALLENGER, ChampionReview
from obligor.models.assessment.validation.book import PD, Findings
from obligor.models.data.columns import Y
from obligor.models.model.calibration import Affine
from obligor.models.model.reference import Reference
from obligor.models.monitoring.challenge import RefitPlan, paired_comparison
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.obligor_tests import obligor_findings, obligor_gates
from obligor.models.monitoring.rate_tests import bias_test
from obligor.models.monitoring.sequential import time_to_see
from obligor.models.monitoring.succession import impact, shared_gates
from tests.models.cohorts import FITTED, TODAY, Cohort, new_pds, review_of
from tests.rate_studies import fit_rates

GROWING = [Cohort(2014, 0.005, 500, 5), Cohort(2015, 0.01, 1000, 20), Cohort(2016, 0.02, 4000, 240)]


def with_odds_times(model, factor):
    return model.model_copy(update={"calibration": [Affine(purpose="", intercept=np.log(factor))]})


@pytest.mark.parametrize(("anchor", "level"), [(None, 0.03), (0.04, 0.04)])
def test_each_period_counts_the_same_in_the_long_run_level(anchor, level):
    """The years' rates are 1%, 2% and 6%. Pooled, the large last year would make them 4.8%."""
    review = review_of(GROWING, level="long_run", calibration={"central_tendency": anchor})
    by_year = new_pds(review, decide(review).model)
    assert len(by_year) == 3
    assert by_year.mean() == pytest.approx(level)


def test_a_stray_default_is_no_year_of_crisis_in_the_stated_average():
    review = review_of([Cohort(2013, 0.01, 2, 1), *GROWING], level="long_run")
    assert "default rate is now 3.00%, against a mean PD of 1.17%" in time_to_see(review)[0]


def test_an_old_bad_year_raises_pds_only_if_the_latest_year_agrees():
    recovered, lasting = (
        review_of([Cohort(2015, 0.02, 1000, 100), Cohort(2016, 0.02, 1000, latest)])
        for latest in (18, 26)
    )
    assert decide(recovered).action == "keep"
    assert "the latest outcomes point the other way" in decide(recovered).reason
    assert new_pds(lasting, decide(lasting).model) == pytest.approx([26 / 1000])


@pytest.mark.parametrize(("fall", "action"), [(0.025, "keep"), (0.035, "redevelop")])
def test_a_significant_fall_in_auc_must_also_be_large(fall, action):
    cohorts = [Cohort(2016, 0.05, 10_000, 500), Cohort(2016, 0.2, 10_000, 2000)]
    # With two PDs the AUC is the mean of sensitivity and specificity.
    auc = (2000 / 2500 + 9500 / 17_500) / 2
    decision = decide(review_of(cohorts, reference={"auc": auc + fall}))
    assert [test.status for test, _ in decision.tests if test.name.startswith("AUC")] == ["red"]
    assert decision.action == action


@pytest.mark.parametrize(
    ("pd", "passed"), [(0.014, False), (0.016, True), (0.024, True), (0.026, False)]
)
def test_a_mean_pd_that_moves_by_over_a_quarter_either_way_fails_its_gate(pd, passed):
    review = review_of([Cohort(2016, 0.02, 1000, 20)])
    candidate = with_odds_times(review.champion, pd / (1 - pd) / (0.02 / 0.98))
    shift = impact(review, candidate, review.sample)
    assert shift.metrics["candidate_pd_change"] == pytest.approx(pd / 0.02 - 1)
    gates = {gate.name: gate.passed for gate in shared_gates(review, Findings(), shift, False)}
    assert gates["The mean PD moves by at most 25%"] == passed


@pytest.mark.parametrize(("factor", "passed"), [(0.5, False), (1, True), (2, True)])
def test_a_challenger_whose_pds_are_too_low_fails_its_gate(factor, passed):
    review = review_of([Cohort(2016, 0.02, 1500, 30), Cohort(2016, 0.1, 1500, 150)])
    holdout = RefitPlan(TODAY, FITTED).holdout(review.sample, review.study)
    gates = paired_comparison(review, with_odds_times(review.champion, factor), holdout).gates
    assert {gate.name: gate.passed for gate in gates}["Its PDs are not too low"] == passed


def test_a_challenger_fails_its_gate_on_pds_that_the_suite_calls_too_low():
    review = review_of(
        [Cohort(2016, 0.001, 2700, 8), Cohort(2016, 0.2, 300, 200)], level="long_run"
    )
    review = replace(review, study=review.study.replace(thresholds={"correlation": 0.12}))
    suite = obligor_findings(review).portfolio_tests[0]
    gate = obligor_gates(review, review.new.with_columns(review.new[PD].alias(CHALLENGER)))[1]
    assert (suite.status, gate.passed, gate.note) == ("red", False, f"p = {suite.p_value:.2g}")


def test_the_mean_error_of_a_rate_is_judged_against_persistent_errors():
    fit, holdout = fit_rates()
    study, sample = holdout.training.study, holdout.sample
    model = fit.model.model_copy(update={"reference": Reference(rmse=0.004, autocorrelation=0.8)})
    review = ChampionReview.of(
        study, study.specifications["only"], model, sample, date(2024, 12, 31)
    )
    errors = review.new[Y].to_numpy() - model.pd(review.new, sample)
    months = np.arange(len(errors))
    covariance = 0.004**2 * 0.8 ** np.abs(months[:, None] - months)
    z = errors.mean() / np.sqrt(covariance.mean())
    test = bias_test(review, review.new)
    assert (test.statistic, test.p_value) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))
