"""A simulated bank's facilities and PD curves, at the ends of two successive quarters."""

from collections.abc import Iterator

import numpy as np
import polars as pl

_SCENARIOS = {"scenario": ["upside", "baseline", "downside"], "stress": [0.8, 1.0, 1.7]}
"""Each scenario multiplies the obligors' constant hazards by its stress."""


def simulate_bank(count: int = 4000, longest: int = 120) -> Iterator[tuple[pl.DataFrame, ...]]:
    """Yield each quarter's facilities, of up to `longest` months, and its curves over ten years."""
    random, firms = np.random.default_rng(0), count // 4
    names, owner = "SIM" + pl.Series(np.arange(firms)).cast(str), random.integers(firms, size=count)
    hazard, late = random.lognormal(-4.6, 0.9, firms), np.zeros(firms)
    book = pl.DataFrame({"obligor": names[owner]}).with_columns(
        facility=pl.format("F{}", pl.row_index()),
        balance=random.lognormal(12.5, 1, count).round(),
        months_left=random.integers(1, longest + 1, count),
        lgd=random.uniform(0.2, 0.6, count).round(2),
        schedule=random.choice(["bullet", "linear", "annuity", "revolving"], count),
        rate=random.uniform(0.03, 0.09, count).round(4),
        origination_pd=hazard[owner].round(6),
    )
    balance, left, schedule = pl.col("balance"), pl.col("months_left"), pl.col("schedule")
    book = book.with_columns(undrawn=balance * (schedule == "revolving") / 2, ccf=0.5)
    points = pl.DataFrame(_SCENARIOS).join(pl.DataFrame({"year": range(1, 11)}), how="cross")
    pd = 1 - (-pl.col("hazard") * pl.col("stress") * pl.col("year")).exp()
    for drift, opened in ((0.6, count - count // 20), (0.3, count)):
        hazard = hazard * random.lognormal(0.05, drift, firms)
        slips = random.random(firms) < 2 * hazard
        late = np.where(slips, random.integers(1, 150, firms), (late + 90) * (late > 60))
        lost = (days := pl.lit(late[owner])) > pl.when(left > 0).then(190).otherwise(0)
        rows = book.with_columns(days_past_due=days, written_off=lost)
        grid = pl.DataFrame({"obligor": names, "hazard": hazard}).join(points, how="cross")
        grid = grid.select(
            "obligor", "scenario", months_ahead=12 * pl.col("year"), cumulative_pd=pd
        )
        yield rows.head(opened).filter((left > 0) | pl.col("written_off")), grid
        repaid = schedule.is_in(["linear", "annuity"]) * balance * 3 / left
        book = book.with_columns(balance - repaid.round(), left - 3)
