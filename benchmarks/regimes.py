"""Simulated obligors whose defaults follow a known smooth transition logit."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import special


def simulate_regimes(
    rows: int,
    low: Sequence[float],
    high: Sequence[float],
    gamma: float = 8.0,
    threshold: float = 0.8,
    seed: int = 0,
) -> pl.DataFrame:
    """Columns x1, x2, ..., the skewed ratio q, and `defaulted`.

    `low` and `high` hold each regime's intercept and coefficients; if they are equal, the data
    follow a plain logit.
    """
    random = np.random.default_rng(seed)
    x = random.standard_normal((rows, len(low) - 1))
    q = random.lognormal(np.log(0.6), 0.5, rows)
    g = special.expit(gamma * (q - threshold))
    index = (1 - g) * (low[0] + x @ low[1:]) + g * (high[0] + x @ high[1:])
    defaulted = (random.random(rows) < special.expit(index)).astype(int)
    columns = {f"x{j}": column for j, column in enumerate(x.T, start=1)}
    return pl.DataFrame(columns | {"q": q, "defaulted": defaulted})
