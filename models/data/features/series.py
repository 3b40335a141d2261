"""A file with one row for each period, whose own columns serve as macro series."""

import polars as pl

from ....conf.data import Macro
from ....conf.errors import InputError
from ...values.types import require
from ..columns import KNOWN, PERIOD, TIME
from ..joined.macro import MacroTable
from ..periods.calendar import period_label
from .inputs import Inputs


def own_series(rows: pl.DataFrame, inputs: Inputs) -> tuple[MacroTable, ...]:
    """Return the file's own columns that the features read as a macro table, if it has any."""
    require(rows, TIME if TIME in rows.columns else inputs.time or "", "The model's inputs")
    names = [name for name in inputs.types if name in rows.columns]
    if not names:
        return ()
    typed = (inputs.typed(rows[name]) for name in names)
    frame = rows.select(PERIOD, TIME, pl.col(TIME).alias(KNOWN), *typed).drop_nulls(PERIOD)
    frame = frame.unique().sort(PERIOD)
    repeated = frame[PERIOD].filter(frame[PERIOD].is_duplicated())
    if len(repeated):
        raise InputError(
            f"The rows of {period_label(repeated[0], inputs.frequency)} disagree on "
            f"{', '.join(names)}. A default-rate model needs one value for each period."
        )
    source = Macro(path="the data file", time=inputs.time or "")
    return (MacroTable(source, inputs.frequency, names, frame),)
