"""A simulated monthly default rate with known macro drivers, and scenarios that continue them."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from scipy import signal, special

from ..stored import Floats

_BURN_IN = 120
_OBLIGORS = 40_000
_SCENARIO_MONTHS = 36
BEND = 6.5
"""The unemployment rate above which each further point raises defaults more."""


@dataclass(frozen=True, eq=False)
class SimulatedRates:
    rates: pl.DataFrame
    """month, performing, defaults: those of the next 12 months."""
    monthly: pl.DataFrame
    """month (by its first day), unemployment, house_prices, policy_rate, oil_price."""
    quarterly: pl.DataFrame
    """quarter (by its last day), gdp_growth."""
    scenarios: dict[str, pl.DataFrame]
    """Monthly, with every series."""


def _cycle(random: np.random.Generator, count: int, persistence: float) -> Floats:
    """Return a simulated AR(1) series of variance 1."""
    shocks = random.normal(size=count) * np.sqrt(1 - persistence**2)
    return np.asarray(signal.lfilter([1], [1, -persistence], shocks), float)


def _scenario(last: dict[str, float], start: date, severity: float) -> pl.DataFrame:
    """Return a scenario that reverts to long-run levels, with a recession deepest after a year."""
    month = np.arange(1, _SCENARIO_MONTHS + 1)
    shock, memory = severity * (month / 12) ** 2 * np.exp(2 - month / 6), 0.85**month

    def towards(name: str, level: float) -> Floats:
        return level + (last[name] - level) * memory

    return pl.DataFrame(
        {
            "month": _months(start, _SCENARIO_MONTHS),
            "unemployment": towards("unemployment", 6) + 3.5 * shock,
            "house_prices": last["house_prices"] * np.exp(np.cumsum(0.003 - 0.012 * shock)),
            "policy_rate": towards("policy_rate", 3) - 1.5 * shock,
            "oil_price": last["oil_price"] * np.exp(-0.3 * shock),
            "gdp_growth": towards("gdp_growth", 2) - 4 * shock,
        }
    ).with_columns(pl.exclude("month").round(3))


def _months(start: date, count: int) -> pl.Series:
    return pl.date_range(start, date(start.year + count // 12 + 1, 1, 1), "1mo", eager=True)[:count]


def simulate_rates(years: int = 25, bend: float = 0.3, seed: int = 0) -> SimulatedRates:
    """Simulate macro series to the end of 2024, and the default rates that are known by then.

    The log-odds of the rate are

        -4.2 + 0.12 u + bend max(u - 6.5, 0) - 0.09 g - 0.08 h + AR(1) noise,

    with u unemployment 3 months earlier, g GDP growth 6 months earlier (quarterly, on straight
    lines between quarters), and h the three-month growth of house prices 9 months earlier. The
    policy rate and the oil price play no part.
    """
    random, count = np.random.default_rng(seed), 12 * years + _BURN_IN
    months = _months(date(2025 - count // 12, 1, 1), count)
    series = {
        "unemployment": 6 + 1.1 * _cycle(random, count, 0.85),
        "house_prices": 100 * np.exp(np.cumsum(0.003 + 0.007 * _cycle(random, count, 0.6))),
        "policy_rate": 3 + _cycle(random, count, 0.97),
        "oil_price": 70 * np.exp(np.cumsum(random.normal(0, 0.03, count))),
    }
    series = {name: values.round(2) for name, values in series.items()}
    quarter_ends = np.arange(2, count, 3)
    gdp = (2 + 1.6 * _cycle(random, count // 3, 0.5)).round(2)
    u, prices = np.roll(series["unemployment"], 3), series["house_prices"]
    log_odds = (
        -4.2
        + 0.12 * u
        + bend * np.maximum(u - BEND, 0)
        - 0.09 * np.roll(np.interp(np.arange(count), quarter_ends, gdp), 6)
        - 0.08 * np.roll(100 * (prices / np.roll(prices, 3) - 1), 9)
        + 0.06 * _cycle(random, count, 0.7)
    )
    performing = (_OBLIGORS * (1 + 0.03 * _cycle(random, count, 0.98))).astype(int)
    defaults = random.binomial(performing, special.expit(log_odds))
    rates = pl.DataFrame({"month": months, "performing": performing, "defaults": defaults})
    last = {name: float(values[-1]) for name, values in (series | {"gdp_growth": gdp}).items()}
    quarterly = pl.DataFrame({"quarter": months.dt.month_end()[2::3], "gdp_growth": gdp})
    return SimulatedRates(
        rates=rates[_BURN_IN:-12].with_columns(pl.col("month").dt.month_end()),
        monthly=pl.DataFrame({"month": months} | series)[_BURN_IN - 24 :],
        quarterly=quarterly[(_BURN_IN - 24) // 3 :],
        scenarios={
            name: _scenario(last, date(2025, 1, 1), severity)
            for name, severity in (("upside", -0.3), ("baseline", 0.0), ("downside", 1.0))
        },
    )
