"""The rows that a model rates, with or without an outcome, and what their risk weights read."""

import polars as pl

from ...conf.capital import Capital
from ..values.types import as_type, require
from .arrears import NO_LATER_RECORD
from .columns import EXCLUDED, PERIOD, PREFIX, where
from .outcomes.labelling import OUTCOME_MISSING, WITHIN_GAP
from .records.ending import OPEN_WINDOW
from .sample import NOT_YET_KNOWN, Sample

UNTESTED = (OPEN_WINDOW, NOT_YET_KNOWN, OUTCOME_MISSING, WITHIN_GAP, NO_LATER_RECORD)
"""Reasons that lie in a row's future. Such rows are still rated, or only survivors would be."""
RATED = pl.col(EXCLUDED).is_null() | pl.col(EXCLUDED).is_in(UNTESTED)
EXPOSURE, SALES, FINANCIAL = (f"{PREFIX}{key}" for key in ("exposure", "sales", "financial"))


def newest_rated(sample: Sample) -> pl.DataFrame:
    """Today's book: the rated rows of the latest period."""
    rows = where(sample.rows, RATED)
    return where(rows, pl.col(PERIOD) == pl.max(PERIOD))


def risk_weight_columns(table: pl.DataFrame, capital: Capital | None) -> list[pl.Series]:
    named = capital.columns if capital else {}
    return [
        as_type(require(table, name, f"capital.{key}"), "number").alias(f"{PREFIX}{key}")
        for key, name in named.items()
    ]
