"""The transition function, as a model file holds it."""

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from ....conf.errors import InputError
from ...stored import Floats, Stored


def transition_values(values: pl.Series, codes: list[float]) -> Floats:
    if values.dtype == pl.String:
        raise InputError(
            f"transition: '{values.name}' holds categories, and a transition variable must be a "
            "number. Use segment_by for one model per category."
        )
    q = values.to_numpy()
    return np.where(np.isin(q, codes), np.nan, q)


class Transition(Stored):
    """g = 1 / (1 + exp(-gamma (q - threshold))), the weight of the high regime."""

    name: str
    gamma: float = Field(gt=0)
    threshold: float
    fill: float
    """The training median, which stands in for a missing q."""
    special: list[float] = []
    """Codes that count as missing."""

    def mix(self, q: Floats) -> Floats:
        return special.expit(self.gamma * (np.where(np.isnan(q), self.fill, q) - self.threshold))

    def values(self, rows: pl.DataFrame) -> Floats:
        return transition_values(rows[self.name], self.special)
