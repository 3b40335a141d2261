import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

from obligor.conf.errors import InputError
from obligor.conf.features import Merton
from obligor.models.estimators.merton import naive_merton, solve_merton
from tests.models.cycle_cases import column, sample_of

GIVEN = {"merton": "solved", "equity": "e", "debt": "d", "volatility": "s", "rate": 0.05}
ESTIMATED = GIVEN | {"volatility": None, "debt": 10}


def distances(rows, form):
    sample = sample_of(rows, features={"dd": form})
    return column(sample, "dd"), {rule: n for (_, rule), n in sample.counts.items()}


def priced(assets, volatility, debt, rate, years):
    """Equity and its volatility, by Black and Scholes."""
    d1 = (np.log(assets / debt) + (rate + volatility**2 / 2) * years) / (volatility * years**0.5)
    owed = debt * np.exp(-rate * years) * stats.norm.cdf(d1 - volatility * years**0.5)
    equity = assets * stats.norm.cdf(d1) - owed
    return equity, stats.norm.cdf(d1) * volatility * assets / equity


def test_the_reference_firm():
    # From root-finding in SciPy.
    found = solve_merton(equity=3, volatility=0.8, debt=10, rate=0.05)
    assert found.assets == pytest.approx([12.39539], abs=5e-6)
    assert found.asset_volatility == pytest.approx([0.212305], abs=5e-7)
    assert found.distance == pytest.approx([1.140826], abs=5e-7)
    assert found.pd == pytest.approx([0.126971], abs=5e-7)


def test_scipy_finds_the_same_root_at_another_maturity_and_drift():
    def miss(guess):
        return np.subtract(priced(*guess, 80, -0.01, 3), (25, 0.45))

    assets, volatility = optimize.fsolve(miss, (100, 0.1), xtol=1e-12)
    distance = (np.log(assets / 80) + (0.07 - volatility**2 / 2) * 3) / (volatility * 3**0.5)
    found = solve_merton(25, 0.45, 80, -0.01, years=3, drift=0.07)
    assert found.distance == pytest.approx([distance], rel=1e-8)


def test_known_assets_are_recovered_from_sound_to_insolvent():
    random = np.random.default_rng(0)
    volatility, years = random.uniform(0.02, 1.5, 40_000), random.uniform(0.25, 5, 40_000)
    assets = 100 * np.exp(random.uniform(-3, 8, 40_000) * volatility * years**0.5)
    found = solve_merton(*priced(assets, volatility, 100, 0.0, years), 100, 0.0, years)
    np.testing.assert_allclose(found.assets, assets, rtol=1e-6)
    np.testing.assert_allclose(found.asset_volatility, volatility, rtol=1e-6)


def test_every_plausible_firm_is_solved_and_none_depends_on_its_batch():
    random = np.random.default_rng(1)
    equity, volatility = 10 ** random.uniform(-6, 8, 20_000), 10 ** random.uniform(-3, 1, 20_000)
    found = solve_merton(equity, volatility, 1, 0.03)
    again = priced(found.assets, found.asset_volatility, 1, 0.03, 1)
    np.testing.assert_allclose(again, (equity, volatility), rtol=1e-5)
    assert solve_merton(equity[-1], volatility[-1], 1, 0.03).distance[0] == found.distance[-1]


def test_the_naive_form():
    volatility = (3 * 0.8 + 10 * 0.25) / 13
    distance = (np.log(1.3) + 0.1 - volatility**2 / 2) / volatility
    assert naive_merton(3, 0.8, 10, drift=0.1).distance == pytest.approx([distance])
    form = GIVEN | {"merton": "naive", "rate": None}
    found, counts = distances("id,t,e,d,s A,2010,2.5,10,0.8 A,2011,3,10,0.8", form)
    assert found == [None, pytest.approx(distance + 0.1 / volatility)]
    assert counts == {"no market value a year earlier: treated as missing": 1}


def test_debt_is_short_term_plus_half_of_long_term():
    form = GIVEN | {"debt": None, "short_debt": "short", "long_debt": "long"}
    found, _ = distances("id,t,e,short,long,s A,2010,3,6,8,0.8 B,2010,3,6,-2,0.8", form)
    assert found == [pytest.approx(1.140826, abs=1e-6), None]


def test_rows_without_a_distance_are_counted_by_cause():
    rows = """id,t,e,d,s A,2010,3,0,0.8 B,2010,0,10,0.8 C,2010,3,-1,0.8 D,2010,3,10,0
        E,2010,,0,0.8 F,2010,1e-200,1e100,0.8"""
    found, counts = distances(rows, GIVEN)
    assert found == [np.inf] + [None] * 5
    assert {rule.split(":")[0]: n for rule, n in counts.items()} == {
        "zero debt": 1,
        "equity is not positive": 1,
        "debt is negative": 1,
        "volatility is not positive": 1,
        "an input is missing": 1,
        "the solve failed": 1,
    }


def test_volatility_is_estimated_from_the_past_only_and_across_gaps():
    logs = np.array([0, 0.3, -0.1, 0.5, 9])
    rows = pl.DataFrame({"id": "A", "t": [2010, 2011, 2012, 2014, 2015], "e": np.exp(logs)})
    found, counts = distances(rows, ESTIMATED | {"volatility_months": 36})
    # 2012 has the returns 0.3 and -0.4. 2014 has -0.4, and 0.6 over two years.
    volatility = np.sqrt([(0.09 + 0.16) / 2, (0.16 + 0.36 / 2) / 2])
    assert found[:2] == [None, None]
    assert found[2:4] == pytest.approx(solve_merton(rows["e"][2:4], volatility, 10, 0.05).distance)
    assert [n for rule, n in counts.items() if "2 returns" in rule and "50%" in rule] == [3]


def test_a_file_without_any_history_gives_an_error_and_not_a_median_pd():
    with pytest.raises(InputError, match="Include their earlier rows"):
        distances("id,t,e A,2010,3 A,2011,4 B,2011,5", ESTIMATED)


def test_estimated_volatility_is_annual_and_as_rough_as_it_says():
    returns = np.random.default_rng(2).normal(0, 0.4 / 2, (2000, 9))
    quarters = [f"{2010 + q // 4}Q{q % 4 + 1}" for q in range(9)]
    equity = np.exp(returns.cumsum(axis=1)).ravel()
    rows = pl.DataFrame({"id": np.repeat(np.arange(2000), 9), "t": quarters * 2000, "e": equity})
    # With next to no debt and no drift, the distance is ln(E / D) / s - s / 2.
    found, _ = distances(rows, ESTIMATED | {"debt": "e * exp(-20)", "rate": 0})
    distance = np.array(found[8::9])
    volatility = np.sqrt(distance**2 + 40) - distance
    assert np.sqrt(np.mean(volatility**2)) == pytest.approx(0.4, rel=0.02)
    assert volatility.std() / 0.4 == pytest.approx(1 / np.sqrt(2 * 8), rel=0.06)


@pytest.mark.parametrize("keys", [{"rate": 5}, {"volatility": "100 * s"}])
def test_percentages_are_refused(keys):
    with pytest.raises(InputError, match="divide it by 100"):
        distances("id,t,e,d,s A,2010,3,10,0.8", GIVEN | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"short_debt": "x"}, "or debt alone"),
        ({"debt": None, "long_debt": "x"}, "both short_debt and long_debt"),
        ({"rate": None}, "needs a rate"),
        ({"merton": "naive"}, "uses no rate"),
    ],
)
def test_an_incomplete_definition_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Merton(**GIVEN | keys)
