"""The validation tests against published values and against brute force.

The Jeffreys, AUC and concentration cases follow the ECB's instructions for reporting validation
results (February 2019). The Brier case is R's reliabilitydiag, and the bounds are from Pluto and
Tasche's tables.
"""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.validation.book import Findings
from obligor.models.assessment.validation.suite import headline
from obligor.models.data.columns import OBLIGOR, WEIGHT, Y
from obligor.models.data.overlap import design_effect, effective_periods
from obligor.models.statistics import grades
from obligor.models.statistics.accuracy import brier_decomposition
from obligor.models.statistics.discrimination import Ranking
from obligor.models.statistics.grades import pluto_tasche
from obligor.models.statistics.stability import Distribution, psi, psi_test
from obligor.models.statistics.traffic_lights import StatisticalTest

LIMITS = Thresholds()


def test_jeffreys_and_binomial():
    counts = ("grade", 406, 55, 0.10342906086898278, LIMITS)
    assert grades.jeffreys(*counts).p_value == pytest.approx(0.01995857, abs=5e-9)
    assert grades.binomial(*counts).p_value == pytest.approx(0.02389227, abs=5e-9)
    assert grades.jeffreys(*counts).status == "amber"
    assert grades.binomial("grade", 406, 0, 0.1, LIMITS).p_value == 1
    assert grades.jeffreys("grade", 0, 0, 0.1, LIMITS).status == "not evaluated"
    assert grades.binomial("grade", 10, 1, 0.0, LIMITS).status == "red"


def test_one_factor_interval():
    independent = stats.binom.ppf([0.025, 0.975], 800, 0.03) / 800
    assert grades.one_factor_interval(800, 0.03, 0) == pytest.approx(independent)
    # In a very large grade it is Vasicek's limit.
    factor = stats.norm.ppf([0.025, 0.975])
    limit = stats.norm.cdf((stats.norm.ppf(0.03) + 0.12**0.5 * factor) / 0.88**0.5)
    assert grades.one_factor_interval(1e6, 0.03, 0.12) == pytest.approx(limit, rel=0.01)


def test_auc_against_development():
    ranking = Ranking(np.arange(3.0), np.array([2.0, 14, 19]), np.array([398.0, 886, 281]))
    assert ranking.auc == pytest.approx(0.71633957, abs=5e-9)
    assert ranking.variance == pytest.approx(0.00159396, abs=5e-9)
    assert grades.auc_test(ranking, 0.8, LIMITS).p_value == pytest.approx(0.01806457, abs=5e-9)
    assert grades.auc_test(ranking, 0.8, LIMITS, initial_variance=0.002).status == "green"
    assert grades.auc_test(ranking, None, LIMITS).status == "not evaluated"


def test_concentration():
    before, now = np.array([489.0, 401, 110]), np.array([487.0, 414, 99])
    assert grades.concentration(before, LIMITS).statistic == pytest.approx(0.19291, abs=5e-6)
    assert grades.concentration(now, LIMITS).statistic == pytest.approx(0.206819, abs=5e-7)
    found = grades.concentration_test(now, before, LIMITS)
    assert found.p_value == pytest.approx(0.475327, abs=5e-7)
    alone = grades.concentration(np.array([0.0, 50, 0]), LIMITS)
    assert (alone.statistic, alone.status) == (pytest.approx(1), "red")


def test_brier_decomposition():
    y, pd = np.array([0.0, 0, 0, 1, 1, 1]), np.array([0.4, 0.3, 0.2, 0.1, 0.5, 0.9])
    parts = list(brier_decomposition(y, pd, np.ones(6)).values())
    assert parts == pytest.approx([0.2266667, 0.1016667, 0.125, 0.25], abs=5e-8)


@pytest.mark.parametrize(
    ("defaults", "correlation", "percent"),
    [
        ([0, 0, 0], 0, [0.29, 0.33, 0.76]),
        ([0, 2, 1], 0, [0.83, 0.95, 1.29]),
        ([0, 0, 0], 0.12, [0.86, 0.96, 1.89]),
        ([0, 2, 1], 0.12, [2.50, 2.77, 3.19]),
    ],
)
def test_pluto_tasche(defaults, correlation, percent):
    bounds = pluto_tasche(np.array([100, 400, 300]), np.array(defaults), 0.9, correlation)
    assert 100 * bounds == pytest.approx(percent, abs=0.01)


def test_psi_is_the_symmetric_divergence():
    before, now = np.array([500.0, 300, 200, 0]), np.array([60.0, 60, 80, 0])
    assert psi(before, now) == pytest.approx(
        stats.entropy(before, now) + stats.entropy(now, before)
    )
    assert psi_test("x", before, now, LIMITS).status == "amber"
    assert psi_test("x", before, now / 10, LIMITS).status == "not evaluated"
    assert psi_test("x", before, np.array([0.0, 0, 0, 200]), LIMITS).status == "red"


def test_distribution_keeps_missing_rare_and_two_valued_apart():
    flags = Distribution.of(pl.Series([0.0] * 15 + [1.0] * 984 + [None]), np.ones(1000))
    assert flags.counts == [15, 984, 1]
    names = Distribution.of(pl.Series(["b"] * 600 + ["a"] * 399 + ["rare"]), np.ones(1000))
    assert (names.categories, names.counts) == (["a", "b"], [399, 600, 1, 0])
    assert names.count(pl.Series(["new", None, "a"]), np.array([1, 2, 4.0])).tolist() == [
        4,
        0,
        1,
        2,
    ]


@given(st.lists(st.tuples(st.none() | st.floats(), st.integers(1, 4)), min_size=1, max_size=40))
def test_weights_equal_repeated_rows(pairs):
    values, times = zip(*pairs, strict=True)
    values, times = pl.Series(values, dtype=pl.Float64), np.array(times)
    weighted = Distribution.of(values, times.astype(float))
    repeated = values.gather(np.repeat(np.arange(len(times)), times))
    assert weighted.counts == Distribution.of(repeated, np.ones(times.sum())).counts
    assert weighted.counts == weighted.count(values, times).tolist()


def test_rows_that_repeat_a_default_count_once():
    y = np.repeat(np.arange(200) < 10, 4).astype(float)
    rows = pl.DataFrame({OBLIGOR: np.repeat(np.arange(200), 4), Y: y, WEIGHT: 1.0})
    assert design_effect(rows, np.full(800, 0.05), 12, "quarter") == pytest.approx(4)
    assert design_effect(rows, np.full(800, 0.05), 12, "year") == 1


def test_a_red_grade_or_input_turns_the_headline_red():
    green, metrics = (
        [StatisticalTest("Level", 0, 0.5, "green")],
        {"mean_pd": 0.02, "default_rate": 0.02},
    )
    grade = {"3": StatisticalTest("Any name", 0.1, 0.001, "red")}
    shifted = [StatisticalTest("PSI of size", 0.4, 0.0, "red")]
    cases = ({}, {"grades": grade}, {"inputs": shifted})
    found = [headline(Findings(green, metrics=metrics, **case)).level for case in cases]
    assert found == ["green", "red", "red"]


def test_effective_periods():
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    assert effective_periods(8, 0.7) == pytest.approx(1 / (0.7**lags).mean())
    assert effective_periods(8, 1) == pytest.approx(1)
