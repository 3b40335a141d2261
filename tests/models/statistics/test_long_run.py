"""Risk weights, long-run averages, grade curves and grade tests, against outside values."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special
from statsmodels.stats.proportion import proportions_ztest

from benchmarks.margin_coverage import formula_coverage
from obligor.conf.thresholds import Thresholds
from obligor.models.statistics.correlation import conditional_pd
from obligor.models.statistics.grade_curves import (
    accuracy_ratio,
    intercept_for,
    line_for,
    survivor_index,
)
from obligor.models.statistics.grade_tests import (
    GroupCounts,
    Outcomes,
    difference,
    gross_difference,
    heterogeneity,
    homogeneity,
    passing_bounds,
    subgroup_difference,
)
from obligor.models.statistics.long_run import MeanError
from obligor.models.statistics.risk_weights import (
    maturity_slope,
    regulatory_correlation,
    risk_weight,
)

N, D = np.array([845.0, 1163, 1765, 1269, 413]), np.array([10.0, 28, 80, 134, 63])
LIMITS = Thresholds()


@pytest.mark.parametrize(
    ("sales", "published"),
    [
        (50, [14.44, 19.65, 29.65, 92.32, 149.86, 238.23]),
        (5, [11.3, 15.39, 23.3, 72.4, 112.27, 188.42]),
    ],
)
def test_risk_weights_match_basel_annex_5(sales, published):
    pd = np.array([0.03, 0.05, 0.1, 1, 5, 20]) / 100
    assert 100 * risk_weight(pd, 0.45, 2.5, sales) == pytest.approx(published, abs=0.01)


def test_each_term_of_the_risk_weight():
    assert regulatory_correlation(0.01) == pytest.approx(0.192784, abs=1e-6)
    assert maturity_slope(0.01) == pytest.approx(0.137486, abs=1e-6)
    for changes, percent in [
        ({"maturity_years": 1}, 73.2784),
        ({"maturity_years": 9}, 124.0475),
        ({"sales": 25}, 81.1027),
        ({"lgd": 0.4, "sales": np.nan}, 82.0594),
        ({"financial": True, "sales": 900}, 117.9494),
    ]:
        weight = risk_weight(0.01, **{"lgd": 0.45} | changes)
        assert 100 * weight == pytest.approx(percent, abs=1e-4)
    assert 0 < risk_weight(0.0, 0.45) < risk_weight(0.0003, 0.45)


def test_an_intercept_and_a_slope_meet_their_targets():
    odds = special.logit(D / N)
    assert accuracy_ratio(N, D / N) == pytest.approx(0.416904, abs=1e-6)
    a = intercept_for(odds, N, 0.07)
    assert a == pytest.approx(0.2134049, abs=1e-6)
    shifted = [1.4608, 2.9633, 5.5510, 12.7511, 18.2218]
    assert 100 * special.expit(a + odds) == pytest.approx(shifted, abs=1e-4)
    a, b = line_for(odds, N, 0.07, 0.35)
    assert (a, b) == pytest.approx((-0.283714, 0.807808), abs=1e-6)
    tilted = [2.0671, 3.6461, 6.0341, 11.8195, 15.8565]
    assert 100 * special.expit(a + b * odds) == pytest.approx(tilted, abs=1e-4)
    assert line_for(odds, N, 0.07, -0.1) is None


def test_quasi_moment_matching_gives_tasches_curve():
    n = np.array(
        [81, 37, 188, 245, 340, 510, 546, 498, 541, 459, 266, 295, 441, 438, 482, 303, 190]
    )
    d = np.array([0, 0, 0, 0, 1, 2, 0, 2, 1, 5, 0, 3, 4, 24, 48, 52, 92])
    ratio, index = accuracy_ratio(n, d / n), survivor_index(n - d)
    assert ratio == pytest.approx(0.827102, abs=1e-6)
    a, b = line_for(index, n, d.sum() / n.sum(), ratio)
    assert (a, b) == pytest.approx((-5.204810, 2.161269), abs=1e-5)
    percents = 100 * special.expit(a + b * index)[[0, 8, 14, 16]]
    assert percents == pytest.approx([0.0028, 0.4947, 7.9992, 48.3537], abs=1e-4)


@pytest.mark.parametrize(
    ("years", "persistence", "deviation"),
    [(10, 0, 0.011013), (10, 0.5, 0.017319), (20, 0.7, 0.01674)],
)
def test_the_variance_of_the_average(years, persistence, deviation):
    error = MeanError.of(np.arange(years), np.full(years, 1e15), np.ones(years), 0.1, persistence)
    assert error.variance(0.05) ** 0.5 == pytest.approx(deviation, abs=1e-6)


@pytest.mark.parametrize(("size", "percentile"), [(100, 0.07), (1000, 0.0683)])
def test_the_lognormal_mean_has_the_published_percentile(size, percentile):
    error = MeanError.of(np.arange(20), np.full(20, size), np.ones(20), 0.1, 0.3)
    v = np.log1p(error.variance(0.05) / 0.05**2)
    assert 0.05 * np.exp(1.644854 * v**0.5 - v / 2) == pytest.approx(percentile, abs=4e-4)


def test_quarterly_windows_do_not_multiply_the_years():
    yearly = MeanError.of(np.arange(10), np.full(10, 1000), np.ones(10), 0.12, 0.3)
    quarterly = MeanError.of(np.arange(37) / 4, np.full(37, 1000), np.ones(37), 0.12, 0.3, 4)
    assert quarterly.variance(0.02) == pytest.approx(yearly.variance(0.02), rel=0.05)


def test_without_defaults_the_bound_is_pluto_and_tasches():
    def bound(correlation):
        error = MeanError.of(np.arange(4), np.full(4, 200), np.ones(4), correlation, 0.3)
        return error.upper_bound(0, 0.9)

    assert bound(0) == pytest.approx(1 - 0.1 ** (1 / 800), rel=1e-6)
    assert bound(0.12) > 1.1 * bound(0)


@pytest.mark.parametrize("years", [5, 10, 20])
def test_category_c_covers_where_the_binomial_bound_does_not(years):
    binomial, own = formula_coverage(years, 4000)
    assert 0.5 < binomial < 0.58
    assert 0.85 <= own <= 0.92


def test_the_grade_tests_give_their_known_values():
    counts = GroupCounts(N[None], D[None])
    z = difference(counts[:-1], counts[1:])
    assert z == pytest.approx([1.9875, 2.9852, 6.3955, 2.5771], abs=1e-4)
    assert z[1] == pytest.approx(proportions_ztest(D[[2, 1]], N[[2, 1]])[0])
    assert heterogeneity("", z[0], LIMITS).p_value == pytest.approx(0.023434, abs=1e-6)
    statuses = [heterogeneity("", each, LIMITS).status for each in (z[0], 1, np.nan, -z[0])]
    assert statuses == ["green", "amber", "amber", "red"]
    parts = GroupCounts(np.array([[1265.0, 500, 29]]), np.array([[45.0, 35, 20]]))
    z, small = subgroup_difference(parts[[0, 0]], parts[1:])
    test = homogeneity("", z, 9, 1, LIMITS)
    assert (test.statistic, test.p_value) == pytest.approx((3.132963, 0.001731), abs=1e-6)
    assert [homogeneity("", z, 9, count, LIMITS).status for count in (1, 10)] == ["red", "amber"]
    assert homogeneity("", small, 9, 1, LIMITS).status == "not evaluated"
    gross = gross_difference(parts[:1], parts[1:2])[0]
    assert gross == pytest.approx(
        proportions_ztest([80 * 1500 / 2765, 80 * 1265 / 2765], [500, 1265])[0]
    )
    assert [homogeneity("", 0, g, 1, LIMITS).status for g in (gross, 1)] == [
        "green",
        "not evaluated",
    ]


def test_the_grade_tests_hold_their_size_under_a_cycle():
    """Two groups of one risk, of which one grows over the years. Pooled counts would differ."""
    random = np.random.default_rng(0)
    rate = conditional_pd(0.02, 0.12, random.standard_normal((10, 4000)))
    sizes = np.linspace(100, 900, 10).round()[:, None] * np.ones(4000)
    sides = [GroupCounts(n, random.binomial(n.astype(int), rate)) for n in (sizes, sizes[::-1])]
    assert np.mean(np.abs(subgroup_difference(*sides)) > 1.96) == pytest.approx(0.05, abs=0.012)
    assert np.mean(difference(*sides) > 1.645) == pytest.approx(0.05, abs=0.012)
    pooled = [GroupCounts(side.rows.sum(0)[None], side.defaults.sum(0)[None]) for side in sides]
    assert np.mean(np.abs(difference(*pooled)) > 1.96) > 0.2


@pytest.mark.parametrize("seed", range(3))
def test_the_passing_scale_is_the_best_of_all_scales(seed):
    random = np.random.default_rng(seed)
    pd = special.expit(random.normal(-3.5, 1.2, 4000))
    outcomes = Outcomes((random.random(4000) < pd) * 1.0, pd, np.ones(4000), np.arange(4000) % 3)
    candidates = np.geomspace(0.004, 0.25, 7)

    def merit(upper):
        lower, upper = np.r_[0, upper[:-1]], np.array(upper)
        grades = outcomes.up_to(upper) - outcomes.up_to(lower)
        if not (difference(grades[:-1], grades[1:]) > 1.644854).all():
            return (-np.inf, 0)
        mixed = np.abs(subgroup_difference(*outcomes.halves(lower, upper)))
        return -(2 * special.ndtr(-mixed) * len(upper) < 0.05).sum(), len(upper)

    every = [[*cuts, 1] for count in range(1, 5) for cuts in combinations(candidates, count)]
    assert merit(passing_bounds(outcomes, candidates, 5, 0.05)) == max(map(merit, every))
