"""Build the sample to fit on from a study and its files."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.errors import RowError
from ....conf.study import Study
from ...values.spellings import sort_key
from ...values.storage import as_text
from ...values.types import as_type, refuse_where
from ..arrears import add_arrears_outcome
from ..columns import EXCLUDED, ID, OBLIGOR, TIME, WEIGHT, Y, exclude, group_columns
from ..features.inputs import Inputs
from ..joined.macro import MacroTable
from ..joined.obligor_files import with_roles_joined
from ..outcomes.labelling import (
    add_outcome,
    future_columns,
    outcome_columns,
    stated_end,
    with_columns_first,
)
from ..outcomes.ratings import add_rating
from ..outcomes.states import ACTION, RATED_ON, carried_forward, last_period_end
from ..periods.calendar import MONTHS, months_between
from ..rated import exposure_columns
from ..sample import Sample, add_inputs, features_only, index_rows
from .default_rates import add_rates, rate_sample
from .input_planning import plan_inputs
from .ordered import with_orders
from .population import apply_population


def _weights(table: pl.DataFrame, column: str | None) -> pl.Series:
    if column is None:
        return pl.Series(np.ones(table.height))
    weights = as_type(table[column], "number")
    wrong = (weights < 0) | weights.is_infinite()
    refuse_where(wrong, weights, "data.weight", "Weights must be finite and not negative.")
    return weights


def _in_canonical_order(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Sort by content, so that no random draw depends on the order of the file.

    Eligible rows come first and in time order: a training window is then a slice, not a copy.
    The frame is sorted in place, a column at a time, so that it is never held twice.
    """
    keys = [
        name for name in (TIME, OBLIGOR if ID in rows.columns else None) if name in rows.columns
    ]
    if OBLIGOR not in keys or rows.select(keys).hash_rows().n_unique() < rows.height:
        keys += [Y, WEIGHT, *sorted(inputs.features)]
    content = (sort_key(rows[key]) if rows[key].dtype == pl.String else key for key in keys)
    order = rows.select(pl.arg_sort_by([pl.col(EXCLUDED).is_not_null(), *content])).to_series()
    for position in range(0 if order.is_sorted() else rows.width):
        rows.replace_column(position, rows.to_series(position).gather(order))
    if ID not in rows.columns:
        rows = rows.with_columns(pl.int_range(pl.len(), dtype=pl.UInt32).alias(OBLIGOR))
    return rows


def _population(
    table: pl.DataFrame, study: Study, inputs: Inputs, macro: Sequence[MacroTable]
) -> pl.DataFrame:
    """Return every row with its keys and weight, marked if it is outside the population."""
    rows = index_rows(table, inputs).with_columns(
        _weights(table, study.data.weight).alias(WEIGHT),
        pl.lit(None, pl.String).alias(EXCLUDED),
        *exposure_columns(table, study),
        *(as_text(table[name]) for name in study.data.categorical if name in table.columns),
    )
    for column, reason in ((ID, "id missing"), (TIME, "time missing")):
        if column in rows.columns:
            rows = exclude(rows, pl.col(column).is_null(), reason)
    rows = exclude(rows, pl.col(WEIGHT).fill_null(0) == 0, "weight missing or zero")
    if RATED_ON in rows.columns and study.data.max_age_months:
        is_old = months_between(pl.col(RATED_ON), pl.col(TIME)) > study.data.max_age_months
        rows = exclude(rows, is_old, "latest action older than data.max_age_months")
    future = [] if study.outcome.in_default else outcome_columns(study.outcome)
    return apply_population(rows, study.population, inputs, macro, future)


def build_sample(
    table: pl.DataFrame,
    study: Study,
    macro: Sequence[MacroTable] = (),
    horizon: int | None = None,
    spent: Collection[str] = (),
    spelt_like: Inputs | None = None,
) -> Sample:
    """Build features and outcomes for one horizon, by default the study's. No row is dropped.

    The `spent` columns may be taken out of the caller's table, to free their memory. A model that
    was fitted on another file needs the categories `spelt_like` its own inputs.
    """
    study = study.model_copy(update={"outcome": with_columns_first(study.outcome, table.columns)})
    table, macro = with_roles_joined(table, macro, future_columns(study.outcome))
    inputs, candidates = plan_inputs(table, study, macro)
    inputs = inputs.spelt_like(spelt_like) if spelt_like else inputs
    if not (inputs.carry_forward and inputs.id and inputs.time):
        return _sample(table, study, macro, horizon, inputs, candidates, spent)
    frequency = inputs.frequency
    until = last_period_end(table[inputs.time], frequency, stated_end(study.outcome, frequency))
    by_period = carried_forward(table, inputs.id, inputs.time, frequency, inputs.states, until)
    try:
        return _sample(by_period.drop(ACTION), study, macro, horizon, inputs, candidates)
    except RowError as error:
        raise error.renumbered(by_period[ACTION] + 1) from None


def _sample(
    table: pl.DataFrame,
    study: Study,
    macro: Sequence[MacroTable],
    horizon: int | None,
    inputs: Inputs,
    candidates: tuple[str, ...],
    spent: Collection[str] = (),
) -> Sample:
    rows = _population(table, study, inputs, macro)
    outcome, frequency = study.outcome, inputs.frequency
    horizon = horizon or outcome.horizon_months
    if outcome.is_series:
        rows, records = add_rates(rows, outcome, frequency)
        return rate_sample(rows, records, study, inputs, macro, candidates, horizon)
    if outcome.aggregate:
        rows, records = add_outcome(rows, outcome, horizon, frequency)
        rates = rate_sample(rows, records, study, inputs, macro, candidates, horizon)
        return replace(rates, obligors=Sample(features_only(rows, inputs), inputs))
    if outcome.kind == "arrears":
        # The outcome follows from each period's worst row, which `add_inputs` picks.
        horizon = horizon or MONTHS[frequency]
        rows, counts = add_inputs(rows, inputs, macro)
        rows, records = add_arrears_outcome(rows, outcome, horizon, frequency)
    elif outcome.rating:
        rows, counts = add_inputs(add_rating(rows, outcome, study.seed), inputs, macro)
        records = None
    else:
        rows, records = add_outcome(rows, outcome, horizon, frequency)
        rows, counts = add_inputs(rows, inputs, macro)
    rows = features_only(rows.hstack(group_columns(rows, study.subranges, "subranges")), inputs)
    inputs = with_orders(inputs, rows, study.data.ordered)
    for name in spent:
        table.drop_in_place(name)
    rows = _in_canonical_order(rows, inputs)
    return Sample(rows, inputs, tuple(macro), counts, candidates, horizon, records=records)
