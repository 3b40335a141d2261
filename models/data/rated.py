"""The rows that a model rates, with or without an outcome, and what their risk weights read."""

import polars as pl

from ...conf.study import Study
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
    """Return today's book, which is the rated rows of the latest period."""
    rows = where(sample.rows, RATED)
    return where(rows, pl.col(PERIOD) == pl.max(PERIOD))


def exposure_columns(table: pl.DataFrame, study: Study) -> list[pl.Series]:
    """Return the columns that risk weights read, or the exposures of a register of arrears."""
    section, named = "capital", study.capital.columns if study.capital else {}
    if study.outcome.exposure:
        section, named = "outcome", {"exposure": study.outcome.exposure}
    return [
        as_type(require(table, name, f"{section}.{key}"), "number").alias(f"{PREFIX}{key}")
        for key, name in named.items()
    ]
