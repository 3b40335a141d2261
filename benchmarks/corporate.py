"""The simulated portfolio of the scorecard cases: 2,143,012 rows, 57 variables, 0.7% defaults."""

import numpy as np
import polars as pl

from obligor.models.simulation.corporate import RATIOS, simulate_portfolio

ROWS, PERIODS = 2_143_012, 14
VARIABLES = [*RATIOS, *(f"ratio_{number}" for number in range(1, 58 - len(RATIOS)))]
TEST_FROM = 2021
STUDY = {
    "name": "simulated-benchmark",
    "data": {"path": "firms.parquet", "id": "firm", "time": "year", "simulated": True},
    "outcome": {"flag": "defaulted"},
    "split": {"test_from": TEST_FROM},
    "specifications": {"scorecard": {"model": "logit", "encoding": "woe"}},
}


def portfolio(scale: float) -> pl.DataFrame:
    """Each added ratio is a noisy echo of a true one; some are skewed and some have gaps."""
    rows = round(ROWS * scale)
    firms = simulate_portfolio(-(-rows // PERIODS), PERIODS, level=-1.27).firms.head(rows)
    random = np.random.default_rng(1)
    echoes = []
    for number, name in enumerate(VARIABLES[len(RATIOS) :]):
        source = firms[RATIOS[number % len(RATIOS)]].fill_null(strategy="mean").to_numpy()
        values = (source - source.mean()) / source.std()
        values += random.uniform(0.7, 3) * random.normal(size=rows)
        if number % 3 == 0:
            values = np.exp(values / 2)
        if number % 4 == 0:
            values[random.random(rows) < 0.05] = np.nan
        echoes.append(pl.Series(name, values.round(4), nan_to_null=True))
    return firms.with_columns(echoes).select("firm", "year", *VARIABLES, "defaulted")
