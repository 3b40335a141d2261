"""Simulated firms whose risk reverts to the mean, with their true lifetime PDs.

The chance of default in a quarter is Phi(-2.78 + 0.43 x), and x is a standard normal AR(1).
"""

import numpy as np
import polars as pl
from scipy import special

from obligor.models.data.periods.calendar import period_end
from obligor.models.stored import Floats

_LEVEL, _SLOPE, _MEMORY = -2.78, 0.43, 0.96
_SHOCK = np.sqrt(1 - _MEMORY**2)


def true_cumulative(risk: Floats, quarters: int, exit_rate: float = 0.0) -> Floats:
    """The chance of default within so many quarters, by integration on a grid of x.

    `exit_rate` is the chance of leaving, safe from default, at the end of each year.
    """
    grid = np.linspace(-6, 6, 401)
    moves = np.exp(-(((grid - _MEMORY * grid[:, None]) / _SHOCK) ** 2) / 2)
    moves /= moves.sum(axis=1, keepdims=True)
    hazard, chance = special.ndtr(_LEVEL + _SLOPE * grid), np.zeros(len(grid))
    for quarter in range(quarters, 0, -1):
        stays = 1 - exit_rate if quarter % 4 == 0 else 1
        chance = hazard + (1 - hazard) * stays * (moves @ chance)
    return np.interp(risk, grid, chance)


def simulate_reverting(
    firms: int, years: int, *, seed: int = 0, exit_rate: float = 0.0, first_year: int = 2000
) -> pl.DataFrame:
    """A row for each firm and quarter: `firm`, `date`, `risk` (x), `noise` and `default_date`.

    A firm that defaults or leaves is replaced by a new one. Firms leave at the end of a year.
    """
    random = np.random.default_rng(seed)
    risk, ids, frames = random.standard_normal(firms), np.arange(firms), []
    for quarter in range(4 * first_year + 3, 4 * (first_year + years) + 4):
        defaults = random.random(firms) < special.ndtr(_LEVEL + _SLOPE * risk)
        columns = {"firm": ids.copy(), "quarter": quarter, "risk": risk, "defaults": defaults}
        frames.append(pl.DataFrame(columns | {"noise": random.standard_normal(firms)}))
        risk = _MEMORY * risk + _SHOCK * random.standard_normal(firms)
        leaves = random.random(firms) < (exit_rate if quarter % 4 == 2 else 0)
        gone = np.flatnonzero(defaults | leaves)
        risk[gone], ids[gone] = (
            random.standard_normal(len(gone)),
            ids.max() + 1 + np.arange(len(gone)),
        )
    default_date = pl.when("defaults").then(period_end(pl.col("quarter") + 1, "quarter"))
    return pl.concat(frames).select(
        "firm",
        "risk",
        "noise",
        date=period_end(pl.col("quarter"), "quarter"),
        default_date=default_date.max().over("firm"),
    )
