"""Tests for correlated defaults, against the Basel Committee's working paper 14 and lme4 1.1.31."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special

from obligor.conf.thresholds import Thresholds
from obligor.models.statistics.correlation import (
    _integrate,
    conditional_pd,
    estimate_correlation,
    moment_correlation,
)
from obligor.models.statistics.cycle import Cycle
from obligor.models.statistics.grades import one_factor_binomial
from obligor.models.statistics.multi_period import normal_test, traffic_lights
from obligor.models.statistics.sequential import level_evidence
from obligor.models.statistics.slope import within_slope

LIMITS = Thresholds()


def cycle_of(correlation, persistence):
    return Cycle(np.array([correlation]), np.ones(1), persistence)


def factors(random, shape, persistence):
    z = random.standard_normal(shape)
    for at in range(1, len(z)):
        z[at] = persistence * z[at - 1] + np.sqrt(1 - persistence**2) * z[at]
    return z


@pytest.fixture(scope="module")
def sp(public_data):
    """Obligors and defaults by year, for the grades A, BBB, BB, B and CCC."""
    table = pl.read_csv(public_data / "sp_defaults_1981_2000.csv")
    return [
        table[name].to_numpy().reshape(20, 5).astype(float) for name in ("obligors", "defaults")
    ]


@pytest.mark.parametrize(
    ("pd", "rows", "least"),
    [
        (0.01, 100, [5, 6, 7, 8, 10]),
        (0.01, 1000, [19, 35, 49, 63, 77]),
        (0.05, 1000, [68, 128, 172, 212, 252]),
        (0.01, 10_000, [125, 322, 470, 613, 755]),
    ],
)
def test_the_least_defaults_that_the_one_factor_binomial_rejects(pd, rows, least):
    for rho, count in zip([0, 0.05, 0.1, 0.15, 0.2], least, strict=True):
        tests = [one_factor_binomial("", rows, n, pd, LIMITS, rho) for n in (count - 1, count)]
        assert [test.status for test in tests] == ["amber", "red"]


def test_one_factor_p_values():
    p_values = [one_factor_binomial("", 1000, 20, 0.01, LIMITS, rho).p_value for rho in (0, 0.1)]
    assert p_values == pytest.approx([0.003288, 0.130101], abs=5e-7)


def test_the_multi_period_tests_on_grade_b(sp):
    (rows, defaults), pds = (counts[-5:, 3] for counts in sp), np.full(5, 0.04)
    normal = normal_test(defaults / rows, pds, LIMITS)
    assert (normal.statistic, normal.p_value) == pytest.approx((0.919253, 0.204990), abs=1e-6)
    lights = traffic_lights(rows, defaults, pds, LIMITS)
    assert (lights.statistic, lights.p_value) == pytest.approx((2102, 0.213125))


@pytest.mark.parametrize(
    ("defaults", "lights", "level"),
    [([20, 31, 31, 36, 50], 1211, 0.1), ([20, 31, 36, 36, 50], 1121, 0.05)],
)
def test_critical_traffic_lights(defaults, lights, level):
    test = traffic_lights(np.full(5, 1000), np.array(defaults), np.full(5, 0.03), LIMITS)
    assert test.statistic == lights
    assert level / 2 < test.p_value <= level


def test_the_correlation_of_the_sp_history(sp):
    shared = estimate_correlation(*sp)
    assert (shared.value, shared.log_likelihood) == pytest.approx((0.05527, -196.1233), abs=1e-4)
    mu = special.ndtri(shared.pd) / np.sqrt(1 - shared.value)
    assert mu == pytest.approx([-3.43090, -2.91748, -2.40281, -1.68843, -0.83712], abs=1e-4)
    grades = list(zip(sp[0].T, sp[1].T, strict=True))
    alone = [estimate_correlation(*grade, persistence=0) for grade in grades]
    assert [fit.value for fit in alone] == pytest.approx(
        [0.0125, 0, 0.0585, 0.0492, 0.075], abs=1e-4
    )
    assert (alone[3].lower, alone[3].upper) == pytest.approx((0.022, 0.111), abs=5e-4)
    moments = [moment_correlation(*grade) for grade in grades]
    assert moments == pytest.approx([0.0668, 0, 0.0689, 0.0650, 0.0906], abs=1e-4)


def test_the_likelihoods_derivatives():
    rows, defaults = np.full((3, 2), 400.0), np.array([[2.0, 20], [0, 9], [7, 41]])
    index, step = np.array([-2.4, -1.5]) + np.zeros((3, 2)), 1e-4
    here = _integrate(index, 0.3, rows, defaults)
    for grade, move in enumerate(np.eye(2) * step):
        up, down = (_integrate(index + sign * move, 0.3, rows, defaults) for sign in (1, -1))
        assert (up.value - down.value) / 2 / step == pytest.approx(here.gradient[grade], rel=1e-4)
        assert (down.gradient - up.gradient) / 2 / step == pytest.approx(
            here.information[grade], rel=1e-3
        )


@pytest.mark.slow
def test_a_long_history_gives_back_its_cycle_unless_the_pds_follow_it():
    random, rows = np.random.default_rng(0), np.full((400, 2), 500)
    rates = conditional_pd(np.array([0.01, 0.04]), 0.1, factors(random, (400, 1), 0.6))
    defaults = random.binomial(rows, rates)
    fit = estimate_correlation(rows, defaults)
    assert 0.06 < fit.lower < 0.1 < fit.upper < 0.15
    assert fit.persistence == pytest.approx(0.6, abs=0.1)
    assert estimate_correlation(rows, defaults, rates).upper < 0.005


@pytest.mark.parametrize(
    ("rows", "defaults"), [([100], [3]), ([100, 100], [0, 0]), ([2, 2], [2, 2])]
)
def test_counts_that_cannot_tell_a_correlation(rows, defaults):
    assert estimate_correlation(np.array(rows), np.array(defaults)) is None


def test_the_one_factor_test_holds_its_size_over_persistent_years():
    random, rows = np.random.default_rng(1), np.full(5, 3000)
    rates = conditional_pd(0.02, 0.12, factors(random, (5, 40_000), 0.5))
    totals = random.binomial(3000, rates).sum(axis=0)
    pooled = cycle_of(0.12, 0.5).pooled(rows, 0.02)
    for level in (0.05, 0.01):
        test = one_factor_binomial("", 15_000, np.quantile(totals, 1 - level), 0.02, LIMITS, pooled)
        assert test.p_value == pytest.approx(level, rel=0.2)


@pytest.mark.parametrize(
    ("correlation", "values"),
    [
        (0, [0.954734, 0.905811, 1.209906, 76.7206]),
        (0.03, [0.975390, 0.943313, 0.965438, 1.047254]),
    ],
)
def test_sequential_evidence(correlation, values):
    counts = (np.full(4, 2000), np.array([10, 12, 18, 22]), np.full(4, 0.005))
    assert level_evidence(*counts, 20, cycle_of(correlation, 0.8)).values == pytest.approx(
        values, rel=2e-6
    )


def test_the_sequential_test_holds_its_size_only_if_it_allows_for_the_cycle():
    random = np.random.default_rng(2)
    defaults = random.binomial(2000, conditional_pd(0.005, 0.03, factors(random, (20, 60), 0.8)))
    rows, pd = np.full(20, 2000), np.full(20, 0.005)

    def alarms(correlation):
        runs = (level_evidence(rows, own, pd, 20, cycle_of(correlation, 0.8)) for own in defaults.T)
        return np.mean([evidence.p_values[-1] < 0.05 for evidence in runs])

    assert alarms(0.03) <= 0.05
    assert alarms(0) > 0.7


def test_the_slope_is_that_of_a_logit_with_an_intercept_for_each_period():
    random = np.random.default_rng(3)
    x, period, weight = (
        random.normal(-3, 1, 900),
        random.integers(3, size=900),
        random.integers(1, 4, 900),
    )
    y = (random.random(900) < special.expit(0.6 * x + period / 2)).astype(float)
    peer = sm.GLM(y, np.c_[x, np.eye(3)[period]], sm.families.Binomial(), freq_weights=weight).fit()
    expected = (peer.params[0], peer.bse[0] ** 2)
    assert within_slope(y, x, weight.astype(float), period) == pytest.approx(expected, rel=1e-4)
