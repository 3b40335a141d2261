"""A simulated bank's facilities and PD curves, at the ends of two successive quarters."""

import numpy as np
import polars as pl

from ..statistics.hazards import pd_of
from ..stored import Floats

_SCENARIOS = {"upside": -0.3, "baseline": 0.0, "downside": 0.8}
"""What each scenario adds to the log hazard in the first year. It fades in later ones."""
_FADING = 0.7
_FACILITIES_EACH = 4


def _curves(obligors: pl.Series, hazard: Floats, years: int) -> pl.DataFrame:
    year = np.arange(years)
    return pl.concat(
        pl.DataFrame(
            {
                "obligor": obligors.gather(np.arange(len(obligors)).repeat(years)),
                "months_ahead": np.tile(12 * (year + 1), len(obligors)),
                "cumulative_pd": pd_of(
                    np.outer(hazard, np.exp(shock * _FADING**year).cumsum())
                ).ravel(),
            }
        ).with_columns(scenario=pl.lit(name))
        for name, shock in _SCENARIOS.items()
    )


def simulate_bank(
    count: int = 4000, longest: int = 120, years: int = 10, seed: int = 0
) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """Return each quarter's facilities, of up to `longest` months, and curves over `years`."""
    random, firms = np.random.default_rng(seed), max(count // _FACILITIES_EACH, 1)
    obligors = "SIM" + pl.Series(np.arange(firms)).cast(pl.String).str.zfill(7)
    owner, at_origination = random.integers(firms, size=count), random.lognormal(-4.6, 0.9, firms)
    schedule = pl.Series(["bullet", "linear", "annuity", "revolving"])[
        random.integers(4, size=count)
    ]
    balance = random.lognormal(12.5, 1, count).round(2)
    book = pl.DataFrame(
        {
            "facility": "F" + pl.Series(np.arange(count)).cast(pl.String).str.zfill(7),
            "obligor": obligors[owner],
            "balance": balance,
            "months_left": random.integers(1, longest + 1, count),
            "lgd": random.uniform(0.2, 0.6, count).round(2),
            "schedule": schedule,
            "rate": random.uniform(0.03, 0.09, count).round(4),
            "undrawn": (
                balance * random.random(count) * (schedule == "revolving").to_numpy()
            ).round(),
            "origination_pd": pd_of(at_origination[owner]).round(6),
        }
    ).with_columns(ccf=0.5, lgd_downside=(pl.col("lgd") + 0.08).round(2))
    hazard, late, is_new = at_origination, np.zeros(firms), pl.Series(random.random(count) < 0.05)
    quarters = []
    for drift in (0.6, 0.3):
        hazard = hazard * random.lognormal(0.05, drift, firms)
        slips = random.random(firms) < 2 * hazard
        late = np.where(slips, random.integers(1, 150, firms), (late + 90) * (late > 60))
        rows = book.with_columns(days_past_due=late[owner], watch_list=hazard[owner] > 0.08)
        quarters.append((rows, _curves(obligors, hazard, years)))
    (first, first_curves), (second, second_curves) = quarters
    left, amortises = pl.col("months_left"), pl.col("schedule").is_in(["linear", "annuity"])
    second = second.with_columns(
        (pl.col("balance") * (1 - 3 * amortises / left)).round(2),
        left - 3,
        written_off=pl.col("days_past_due") > 190,
    )
    return [(first.filter(~is_new), first_curves), (second.filter(left > 0), second_curves)]
