"""Weights that let a fit follow its latest training rows more closely than its oldest."""

from dataclasses import replace

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..data.columns import TIME, WEIGHT, numbers, outcome_and_weight
from ..data.periods.calendar import months_between
from .training import Training

_MOST_HALVINGS = 40
"""Older rows count for nothing anyway, and a weight of exactly 0 would leave some bins empty."""


def recency_weighted(rows: pl.DataFrame, half_life_months: int | None) -> pl.DataFrame:
    """Return the rows with weights that halve with age, and keep the defaults' total weight."""
    if not half_life_months:
        return rows
    if TIME not in rows.columns:
        raise InputError("half_life_months weighs rows by their age, so it needs data.time.")
    age = numbers(rows.select(age=months_between(pl.col(TIME), pl.max(TIME))), "age")
    y, weight = outcome_and_weight(rows)
    decayed = weight * 0.5 ** np.minimum(age / half_life_months, _MOST_HALVINGS)
    return rows.with_columns(pl.Series(WEIGHT, decayed * (y @ weight) / (y @ decayed)))


def with_recency(training: Training, half_life_months: int | None) -> Training:
    """Return the training with such weights, and a memo of its own for its draws and bins."""
    if not half_life_months:
        return training
    rows, memo = training.once(
        ("recency", half_life_months),
        lambda: (recency_weighted(training.rows, half_life_months), {}),
    )
    return replace(training, rows=rows, memo=memo)
