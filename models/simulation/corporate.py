"""A simulated corporate panel with a credit cycle, two leverage regimes and known true PDs.

The portfolio has a fixed number of places. A firm that defaults or leaves is replaced by a new
one, and each period is drawn for all places at once, so millions of rows take seconds.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ...conf.data import Frequency
from ..data.periods.calendar import MONTHS, period_label
from ..stored import Floats

RATIOS = ("leverage", "roa", "liquidity", "coverage", "size")
# The log-odds of default within a year: an intercept, then a slope for each of RATIOS.
SOUND = np.array([-3.6, 1.0, -7.0, -0.1, -0.16, -0.2])
INDEBTED = np.array([-0.9, 0.6, -1.5, -1.1, -0.02, -0.1])
THRESHOLD, GAMMA = 0.75, 15.0
"""The weight of the indebted regime is 1 / (1 + exp(-GAMMA * (leverage - THRESHOLD)))."""
INDUSTRIES = {
    "Construction": 0.5,
    "Manufacturing": 0.0,
    "Services": -0.1,
    "Trade": 0.2,
    "Utilities": -0.6,
}
_PERSISTENCE = 0.85
_EXIT_RATE = 0.04
_CYCLE_YEARS = 7


@dataclass(frozen=True, eq=False)
class Simulated:
    firms: pl.DataFrame
    """`true_pd` is the probability of `defaulted`: default within the period after the row."""
    macro: pl.DataFrame


def _ratios(factors: Floats) -> Floats:
    health, debt, profit, cash, cover, size = factors
    return np.array(
        [
            np.exp(-0.65 + 0.33 * debt - 0.15 * health),
            0.04 + 0.05 * profit + 0.04 * health,
            np.exp(0.25 + 0.4 * cash + 0.15 * health),
            4 + 2 * cover + 1.5 * health + 1.0 * profit,
            4 + 1.3 * size,
        ]
    )


def simulate_portfolio(
    obligors: int = 3000,
    periods: int = 14,
    *,
    seed: int = 0,
    first_year: int = 2010,
    frequency: Frequency = "year",
    cycle: float = 0.3,
    missing: float = 0.06,
    level: float = 0.0,
    noise_columns: int = 0,
) -> Simulated:
    """Simulate a portfolio with `obligors` rows in each period.

    `cycle` is the deviation of the cycle's effect on the log-odds and `level` shifts them all.
    `missing` is the share of coverage ratios not reported.
    """
    random = np.random.default_rng(seed)
    years = MONTHS[frequency] / 12
    memory = _PERSISTENCE**years
    factors = random.standard_normal((6, obligors))
    ids, industry = np.arange(obligors), random.integers(len(INDUSTRIES), size=obligors)
    names, effects = pl.Series(list(INDUSTRIES)), np.array(list(INDUSTRIES.values()))
    frames, macro = [], []
    for step in range(periods):
        label = period_label(first_year * 12 // MONTHS[frequency] + step, frequency)
        stress = 1.3 * np.sin(2 * np.pi * step * years / _CYCLE_YEARS) + 0.3 * random.normal()
        ratios = _ratios(factors)
        weight = special.expit(GAMMA * (ratios[0] - THRESHOLD))
        sound, indebted = (beta[0] + beta[1:] @ ratios for beta in (SOUND, INDEBTED))
        log_odds = (1 - weight) * sound + weight * indebted + effects[industry]
        pd = 1 - special.expit(-(log_odds + cycle * stress + level)) ** years
        defaulted = random.random(obligors) < pd
        columns = dict(zip(RATIOS, ratios.round(4), strict=True))
        columns["coverage"][random.random(obligors) < missing] = np.nan
        columns |= {
            f"noise_{j + 1}": random.normal(size=obligors).round(4) for j in range(noise_columns)
        }
        keys = {"firm": ids.copy(), frequency: label, "industry": names.gather(industry)}
        frames.append(pl.DataFrame(keys | columns | {"true_pd": pd, "defaulted": defaulted * 1}))
        growth = 2 - 1.2 * stress + 0.6 * random.normal()
        macro.append({frequency: label, "unemployment": 6 + 1.5 * stress, "gdp_growth": growth})

        factors = memory * factors + np.sqrt(1 - memory**2) * random.standard_normal(factors.shape)
        gone = np.flatnonzero(defaulted | (random.random(obligors) < _EXIT_RATE * years))
        factors[:, gone] = random.standard_normal((6, len(gone)))
        industry[gone] = random.integers(len(INDUSTRIES), size=len(gone))
        ids[gone] = ids.max() + 1 + np.arange(len(gone))
    firms = pl.concat(frames).with_columns(
        pl.format("SIM{}", pl.col("firm").cast(pl.String).str.zfill(7)).alias("firm"),
        pl.col("coverage").fill_nan(None),
    )
    return Simulated(firms, pl.DataFrame(macro).with_columns(pl.col(pl.Float64).round(2)))
