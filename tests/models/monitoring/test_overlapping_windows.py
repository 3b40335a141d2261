"""A default that marks four quarterly rows is one default, in every test and decision."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from obligor.models.assessment.performance import assess
from obligor.models.assessment.validation.book import arrays
from obligor.models.assessment.validation.cycle import Basis
from obligor.models.assessment.validation.suite import run_suite
from obligor.models.backtest.origins import plan_origins
from obligor.models.backtest.record import record_of
from obligor.models.backtest.refitting import REFITTED, refit
from obligor.models.data.columns import ID
from obligor.models.exhibits import Table
from obligor.models.monitoring.decision import decide
from obligor.models.statistics.paired import auc_difference
from tests.models.cohorts import Cohort, new_pds, review_of, rows_of
from tests.studies import fit_first, study_of

GRADES = [Cohort(2016, 0.01, 500, 8), Cohort(2016, 0.03, 500, 20), Cohort(2016, 0.08, 500, 47)]
DEVELOPED = {"auc": 0.74, "auc_variance": 0.0004}


@pytest.fixture(scope="module", params=[False, True], ids=["annual", "quarterly"])
def quarterly(request):
    return request.param


@pytest.fixture(scope="module")
def review(quarterly):
    return review_of(GRADES, quarterly=quarterly, reference=DEVELOPED)


@pytest.fixture(scope="module")
def verdicts(review):
    findings = run_suite(review.book, review.new, review.reference, review.study.thresholds)
    return {test.name: test for test in findings.tests}


def test_hosmer_lemeshow_has_one_degree_of_freedom_for_each_group_of_obligors(verdicts):
    statistic = (8 - 5) ** 2 / (5 * 0.99) + (20 - 15) ** 2 / (15 * 0.97) + 7**2 / (40 * 0.92)
    test = verdicts["Hosmer-Lemeshow"]
    assert (test.statistic, test.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 3)))


@pytest.mark.parametrize(
    ("name", "pd", "obligors", "defaults"),
    [("grade A", 0.01, 500, 8), ("grade C", 0.08, 500, 47), ("portfolio", 0.04, 1500, 75)],
)
def test_jeffreys_and_binomial_count_obligors(verdicts, name, pd, obligors, defaults):
    jeffreys = stats.beta.cdf(pd, defaults + 0.5, obligors - defaults + 0.5)
    assert verdicts[f"Jeffreys, {name}"].p_value == pytest.approx(jeffreys)
    binomial = stats.binom.sf(defaults - 1, obligors, pd)
    assert verdicts[f"Binomial, {name}"].p_value == pytest.approx(binomial)


def test_rows_that_overlap_without_an_id_are_pointed_out(review, quarterly):
    unnamed = replace(review.book, rows=review.book.rows.drop(ID))
    said = Basis.of(unnamed, review.reference, review.study.thresholds).sentence
    assert ("marks up to 4 rows" in said, "--id" in review.basis.sentence) == (quarterly, False)


def auc_and_variance():
    bad, good = np.repeat([0, 1, 2], [8, 20, 47]), np.repeat([0, 1, 2], [492, 480, 453])
    pairs = (np.sign(bad[:, None] - good) + 1) / 2
    return pairs.mean(), pairs.mean(axis=1).var(ddof=1) / 75 + pairs.mean(axis=0).var(ddof=1) / 1425


def test_the_paired_test_counts_obligors(review):
    y, pd, weight = arrays(review.new)
    _, error = auc_difference(y, pd, np.zeros(len(y)), weight, review.book.effect(review.new))
    assert error == pytest.approx(auc_and_variance()[1] ** 0.5, rel=0.01)


def test_the_auc_test_counts_obligors_and_the_variance_at_development(review, verdicts):
    auc, delong = auc_and_variance()
    expected = (0.74 - auc) / np.sqrt(delong + 0.0004)
    decisive = next(test for test, _ in decide(review).tests if test.name.startswith("AUC"))
    # DeLong's variance divides by n - 1, where n is 75 defaults or their 300 rows.
    for test in (verdicts["AUC against development"], decisive):
        assert test.statistic == pytest.approx(expected, rel=0.005)


def test_pds_are_lowered_on_ten_defaults_not_on_ten_rows(quarterly):
    few, enough = (review_of([Cohort(2016, 0.05, 1000, n)], quarterly=quarterly) for n in (9, 11))
    assert decide(few).action == "keep"
    assert "not lowered on under 10 defaults" in decide(few).reason
    assert new_pds(enough, decide(enough).model) == pytest.approx([0.011])


def test_a_pluto_tasche_bound_rests_on_obligors(quarterly):
    cohorts = [Cohort(2016, 0.001, 500, 0), Cohort(2016, 0.05, 500, 60)]
    review = review_of(cohorts, quarterly=quarterly, pluto_tasche={"confidence": 0.9})
    # The PD at which 500 obligors all survive one time in ten.
    assert new_pds(review, decide(review).model)[0] == pytest.approx(1 - 0.1 ** (1 / 500))


def test_hosmer_lemeshow_counts_obligors_in_development_and_backtest(quarterly):
    earlier = [Cohort(2014, pd, 500, n) for pd, n in ((0.01, 5), (0.03, 15), (0.08, 40))]
    study = study_of(
        {"model": "logit"},
        data={"path": "rows.csv", "id": "id", "time": "t"},
        outcome={"flag": "bad", "observed_until": 2018},
        features=["given"],
        split={"test_from": 2016},
        backtest={"every": 4},
    )
    fit, holdout = fit_first(rows_of(earlier + GRADES, quarterly), study)
    sample, pd = holdout.sample, np.unique(fit.train.pd)
    statistic = ((np.array([8, 20, 47]) - 500 * pd) ** 2 / (500 * pd * (1 - pd))).sum()

    developed = assess(study.specifications["only"], fit, None, holdout)
    assert developed.metrics["test_auc_upper"] - developed.metrics["test_auc"] == pytest.approx(
        1.96 * auc_and_variance()[1] ** 0.5, rel=0.01
    )
    assert developed.metrics["test_hosmer_lemeshow"] == pytest.approx(statistic)
    tables = {table.title: table.frame for table in developed.exhibits if isinstance(table, Table)}
    shown = dict(tables["Validation tests"].select("Test", "Statistic").rows())
    assert shown["Hosmer-Lemeshow"] == pytest.approx(statistic)

    (origin,) = plan_origins(sample, study)
    record = record_of("only", sample, study, {origin: refit("only", sample, study, origin, None)})
    assert record.metrics[f"{REFITTED}_hosmer_lemeshow"] == pytest.approx(statistic)
