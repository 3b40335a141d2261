"""Days past due: one figure for each obligor and period, and the default that follows from it."""

import polars as pl

from ...conf.data import Frequency
from ...conf.errors import InputError
from ...conf.outcome import Outcome
from ..values.types import as_type, refuse_where
from .columns import EXCLUDED, KNOWN, OBLIGOR, PERIOD, ROW, TIME, WEIGHT, Y, exclude
from .features.computing import Counts
from .features.inputs import Inputs
from .features.past_values import earlier
from .outcomes.labelling import stated_end
from .periods.calendar import MONTHS, add_months
from .records.ending import Records, find_records

DAYS = "__days"
"""The obligor's worst days past due in the row's period."""
OVER_THRESHOLD = "__in_default"
"""Whether those days exceed the threshold. Only a sample with outcomes has it."""
NO_LATER_RECORD = "no days past due recorded one horizon later"
_KEYS = (OBLIGOR, PERIOD)
_PLACED = pl.col(OBLIGOR).is_not_null() & pl.col(PERIOD).is_not_null()


def with_worst_rows(rows: pl.DataFrame, inputs: Inputs) -> tuple[pl.DataFrame, Counts]:
    """Give all rows of an obligor and period the values of the one furthest past due.

    Among tied rows each column takes its largest value, which depends neither on the order of
    the file nor on the other columns that a model reads.
    """
    column = inputs.days_past_due or ""
    days = as_type(rows[column], "number")
    remedy = "Write 0 where nothing is overdue, and leave it empty where it is unknown."
    refuse_where((days < 0) | days.is_infinite(), days, "outcome.days_past_due", remedy)
    rows = rows.with_columns(days.alias(DAYS))
    counts: Counts = {}
    if rows.select(_KEYS).n_unique() == rows.height:
        return rows, counts
    worst = pl.col(DAYS).eq_missing(pl.col(DAYS).max())
    names = [name for name in (*inputs.types, WEIGHT) if name in rows.columns]
    names = [name for name in names if name not in (inputs.id, inputs.time)]
    reduced = rows.group_by(_KEYS).agg(
        pl.coalesce(pl.col(name).filter(worst).max(), pl.col(name).max()) for name in names
    )
    reduced = rows.select(_KEYS).join(reduced, on=_KEYS, how="left", maintain_order="left")
    placed = rows.select(_PLACED).to_series()
    for name in names:
        values = reduced[name].zip_with(placed, rows[name])
        if (changed := int(values.ne_missing(rows[name]).sum())) and name != WEIGHT:
            counts[name, "taken from the obligor's worst row of the period"] = changed
        rows = rows.with_columns(values)
    return rows.with_columns(as_type(rows[column], "number").alias(DAYS)), counts


def add_arrears_outcome(
    rows: pl.DataFrame, outcome: Outcome, horizon: int, frequency: Frequency
) -> tuple[pl.DataFrame, Records | None]:
    """Add the outcome: 1 if the obligor is over the threshold past due one horizon later."""
    if horizon % MONTHS[frequency]:
        raise InputError(
            f"Days past due are recorded once a {frequency}, so horizon_months must be a multiple "
            f"of {MONTHS[frequency]}; found {horizon}. Change it, or set data.frequency."
        )
    ahead = earlier(rows, rows[DAYS], -horizon // MONTHS[frequency], "outcome.days_past_due")
    if rows.select(DAYS, TIME).drop_nulls().is_empty():
        raise InputError(f"outcome.days_past_due: the column '{outcome.days_past_due}' is empty.")
    rows = rows.with_columns(add_months(pl.col(TIME), horizon).alias(KNOWN))
    rows = rows.with_columns((pl.col(DAYS) > outcome.threshold).alias(OVER_THRESHOLD))
    defaults = (ahead > outcome.threshold).cast(pl.Float64)
    rows = rows.with_columns(defaults.alias(Y))
    recorded = rows.select(OBLIGOR, TIME, PERIOD, KNOWN, WEIGHT, Y, DAYS).drop_nulls(DAYS)
    records = find_records(
        recorded, "days_past_due", horizon, frequency, stated_end(outcome, frequency)
    )
    first = pl.when(pl.col(EXCLUDED).is_null()).then(pl.col(ROW)).min().over(_KEYS)
    rows = exclude(rows, pl.col(ROW) != first, "merged into the obligor's worst row of the period")
    rows = exclude(rows, pl.col(DAYS).is_null(), "days past due missing")
    rows = records.close(rows) if records else rows
    return exclude(rows, pl.col(Y).is_null(), NO_LATER_RECORD), records
