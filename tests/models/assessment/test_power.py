"""Green means that the test could have failed, and a cycle alone makes no right model red."""

import numpy as np
import polars as pl
import pytest

import obligor
from benchmarks.power import Case, colours
from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.rates.error_tests import UsualErrors, mean_error_test, rmse_test
from obligor.models.assessment.rates.residuals import residual_tests
from obligor.models.assessment.validation.suite import headline, unconfirmed
from obligor.models.statistics.correlation import conditional_pd
from obligor.models.statistics.grades import jeffreys, one_factor_binomial
from obligor.models.statistics.power import GrossError
from obligor.models.statistics.stability import psi_test
from obligor.models.statistics.traffic_lights import StatisticalTest
from obligor.tasks.report.findings import worst
from tests.models.assessment.test_suite_under_a_cycle import counts_of, suite

LIMITS = Thresholds()


def test_only_a_green_is_withdrawn_and_its_figures_stay():
    blind = [
        StatisticalTest.of("t", 1, p, LIMITS, "A note.").with_power(GrossError.LEVEL, 0.2, 0.05)
        for p in (0.5, 0.03, 0.001)
    ]
    assert [test.status for test in blind] == ["not evaluated", "amber", "red"]
    assert blind[0].p_value == 0.5
    assert blind[0].reason == "it could well miss a threefold error in the PDs (A note)"


def test_allowing_for_many_tests_costs_power_too():
    test = StatisticalTest.of("t", 1, 0.03, LIMITS).with_power(GrossError.LEVEL, 0.01, 0.05)
    statuses = [test.bonferroni(count, LIMITS).status for count in (1, 2, 10)]
    assert statuses == ["amber", "green", "not evaluated"]


@pytest.mark.parametrize(
    ("rows", "rho"), [(50, 0), (400, 0), (100, 0.1), (3000, 0.05), (3000, 0.25)]
)
def test_the_level_is_green_only_where_most_threefold_errors_fail(rows, rho):
    def status(defaults):
        if rho:
            return one_factor_binomial("", rows, defaults, 0.01, LIMITS, rho).status
        return jeffreys("", rows, defaults, 0.01, LIMITS).status

    random = np.random.default_rng(0)
    wrong = random.binomial(rows, conditional_pd(0.03, rho, random.standard_normal(200)))
    power = np.mean([status(defaults) in ("amber", "red") for defaults in wrong])
    assert (status(rows // 100) == "green") == (power > 0.5)


def test_wide_and_lasting_errors_confirm_no_level():
    y, pd = np.full(12, 0.0432), np.full(12, 0.0731)
    wide, narrow = UsualErrors(0.028, 0.95, 20), UsualErrors(0.003, 0.3, 60)
    assert mean_error_test(y, pd, wide, LIMITS).status == "not evaluated"
    assert rmse_test(y, pd, wide, LIMITS).status == "not evaluated"
    assert [mean_error_test(y, p, narrow, LIMITS).status for p in (y, pd)] == ["green", "red"]


@pytest.mark.parametrize(("periods", "status"), [(10, "not evaluated"), (100, "green")])
def test_a_few_residuals_confirm_nothing(periods, status):
    residual = np.random.default_rng(3).standard_normal(periods)
    assert {t.status for t in residual_tests(residual, LIMITS, overlapping=False)} == {status}


def test_a_psi_on_a_few_rows_is_not_green_whether_high_or_low():
    before = np.full(10, 500.0)
    high = psi_test("x", before, np.array([1.0, 1, 1, 1, 1, 1, 1, 3, 5, 7]), LIMITS)
    assert high.statistic > LIMITS.red_psi
    assert (high.status, "by chance" in high.reason) == ("not evaluated", True)
    statuses = [psi_test("x", before, np.full(10, n), LIMITS).status for n in (2.0, 20.0)]
    assert statuses == ["not evaluated", "green"]


@pytest.mark.parametrize(("obligors", "colour"), [(2, "not evaluated"), (500, "green")])
def test_a_run_is_green_only_if_its_main_tests_could_have_failed(obligors, colour):
    findings = suite(counts_of([-0.35], obligors), "pit")
    assert worst([], findings) == colour
    assert (headline(findings).level == "green") == (colour == "green")
    assert bool(unconfirmed(findings)) == (colour != "green")


def test_no_test_of_a_tiny_book_is_green():
    rows = {"firm": [*range(8)] * 2, "year": [2020] * 8 + [2021] * 8}
    pds = np.geomspace(0.001, 0.04, 8)
    frame = pl.DataFrame(rows | {"pd": np.r_[pds, pds[[1, 0, 2, 3, 4, 5, 6, 7]]], "bad": 0})
    result = obligor.validate(frame, pd="pd", outcome="bad", id="firm", time="year")
    green = {test["name"] for test in result.tests if test["status"] == "green"}
    assert green <= {"Concentration (Herfindahl index)"}


def test_another_systems_pds_are_excused_a_cycle_that_a_short_history_shows():
    swinging, steady = counts_of([0.3, -1.2, -1.6, -0.2]), counts_of([-1.2] * 4)
    statuses = [
        suite(counts, given).portfolio_tests[0].status
        for counts, given in ((swinging, None), (swinging, "pit"), (steady, None))
    ]
    assert statuses == ["not evaluated", "red", "red"]


@pytest.mark.slow
def test_a_cycle_does_not_make_a_right_model_of_five_years_red():
    assert "red" not in [colours(Case("pooled", 0.12), seed)["Calibration"] for seed in range(8)]
    assert set(colours(Case("pooled", 0), 0).values()) == {"green"}
    assert colours(Case("pooled", 0, multiple=6), 0)["Calibration"] == "red"


def test_a_stale_level_is_amber_if_validation_chose_it_and_red_if_the_study_did():
    found = [colours(Case(level, 0.12), 1)["Calibration"] for level in ("auto", "point_in_time")]
    assert found == ["amber", "red"]
