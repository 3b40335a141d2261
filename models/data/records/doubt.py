"""The rule for rows whose outcome window may still be open: they may raise a PD, never lower it."""

from collections.abc import Callable

import numpy as np
import polars as pl

from .ending import Records


def sure_rows(rows: pl.DataFrame, records: Records | None) -> np.ndarray:
    """Return a mask of the rows whose outcome window has closed beyond doubt."""
    if records is None:
        return np.ones(rows.height, bool)
    return ~rows.select(records.doubtful.fill_null(False)).to_series().to_numpy()


def prudent_rows(
    sure: np.ndarray, level: Callable[[np.ndarray], float], if_none: float = -np.inf
) -> np.ndarray:
    """Return a mask of the rows to rely on: all of them, unless the sure ones show more risk.

    `level` measures the risk that the rows of a mask show, such as their default rate, and
    `if_none` is that measure where no row is sure.
    """
    every = np.ones(len(sure), bool)
    if sure.all():
        return every
    return sure if (level(sure) if sure.any() else if_none) > level(every) else every
