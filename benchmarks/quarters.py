"""A simulated quarterly portfolio that is stable until its level shifts or its ranking breaks."""

import numpy as np
import polars as pl
from scipy import special

from obligor.models.data.periods.calendar import period_label

_INPUTS = ("leverage", "roa", "liquidity")
# The log-odds of default within a quarter, on standardised inputs: about 2% a year, AUC 0.8.
_INTERCEPT = -6.0
_SLOPES = np.array([1.0, -0.7, -0.2])
_BROKEN_SLOPES = np.array([0.2, -0.2, -1.2])
_PERSISTENCE = 0.96


def simulate_history(
    obligors: int,
    years: int,
    *,
    seed: int = 0,
    first_year: int = 2010,
    shift_in: int | None = None,
    shift: float = 0.7,
    break_in: int | None = None,
) -> pl.DataFrame:
    """`obligors` rows in each quarter, with each firm's `default_date`; a defaulter is replaced.

    From the year `shift_in` the log-odds are higher by `shift`. From the year `break_in`
    liquidity drives default instead of leverage and profit.
    """
    random = np.random.default_rng(seed)
    inputs, ids = random.standard_normal((len(_INPUTS), obligors)), np.arange(obligors)
    frames, defaults = [], []
    for period in range(4 * first_year, 4 * (first_year + years)):
        keys = {"firm": ids.copy(), "quarter": period_label(period, "quarter")}
        frames.append(pl.DataFrame(keys | dict(zip(_INPUTS, inputs.round(3), strict=True))))
        year = (period + 1) // 4
        slopes = _BROKEN_SLOPES if break_in and year >= break_in else _SLOPES
        level = _INTERCEPT + (shift if shift_in and year >= shift_in else 0)
        gone = np.flatnonzero(random.random(obligors) < special.expit(level + slopes @ inputs))
        when = pl.lit(period_label(period + 1, "quarter")).alias("default_date")
        defaults.append(pl.DataFrame({"firm": ids[gone]}).with_columns(when))
        noise = random.standard_normal(inputs.shape)
        inputs = _PERSISTENCE * inputs + np.sqrt(1 - _PERSISTENCE**2) * noise
        inputs[:, gone] = noise[:, gone]
        ids[gone] = ids.max() + 1 + np.arange(len(gone))
    return pl.concat(frames).join(pl.concat(defaults), on="firm", how="left", maintain_order="left")
