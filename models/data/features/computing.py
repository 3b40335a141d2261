"""Compute features from their definitions."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError
from ....conf.features import Change, DefaultRate, Feature, Lag, MacroChange, Merton
from ...values.storage import as_floats
from ..columns import PREFIX, ROW, TIME
from ..expressions import evaluate_sql, names_in
from ..joined.macro import MacroTable, change_of, join_macro
from ..outcomes.labelling import outcome_columns
from .distance import INPUTS, distance_to_default
from .group_rate import group_default_rate
from .past_values import earlier

Counts = dict[tuple[str, str], int]
"""How many values of a feature met a rule, by (feature, what happened)."""


def _expression(feature: str | Lag | Change) -> str:
    if isinstance(feature, str):
        return feature
    return feature.lag if isinstance(feature, Lag) else feature.change


def names_read(name: str, feature: Feature) -> list[str]:
    """Return the columns and features that a definition reads."""
    what = f"features.{name}"
    if isinstance(feature, MacroChange):
        return [feature.macro_change]
    if isinstance(feature, Merton):
        texts = {key: text for key in INPUTS if (text := getattr(feature, key))}
        return [read for key, text in texts.items() for read in names_in(text, f"{what}.{key}")]
    if isinstance(feature, DefaultRate):
        outcome = outcome_columns(feature.outcome) if feature.outcome else []
        return [*names_in(feature.default_rate, what), *outcome, *filter(None, [feature.weight])]
    return names_in(_expression(feature), what)


def names_read_now(name: str, feature: Feature) -> list[str]:
    """Return the names that a definition reads without waiting for an outcome to be known."""
    if isinstance(feature, DefaultRate):
        return names_in(feature.default_rate, f"features.{name}")
    return names_read(name, feature)


def _from_expression(rows: pl.DataFrame, feature: str | Lag | Change, what: str) -> pl.Series:
    values = evaluate_sql(rows, _expression(feature), what)
    if values.dtype.is_temporal():
        raise InputError(f"{what} is a date. Derive a number from it, or leave it out.")
    if values.dtype not in (pl.String, pl.Float64):
        values = as_floats(values)
    if isinstance(feature, str):
        return values
    before = earlier(rows, values, feature.periods, what)
    if not isinstance(feature, Change):
        return before
    if values.dtype == pl.String:
        raise InputError(f"{what}: a change needs numbers, but `{feature.change}` is text.")
    return (values - before) / before.abs() if feature.relative else values - before


def _macro_change(
    rows: pl.DataFrame, name: str, form: MacroChange, macro: Sequence[MacroTable]
) -> pl.Series:
    series = form.macro_change
    table = next((table for table in macro if series in table.columns), None)
    if table is None or TIME not in rows.columns:
        raise InputError(
            f"features.{name} needs the history of '{series}' from a macro file, and a time "
            f"column. To score without them, give the change in a column '{name}'."
        )
    keys = rows.select(ROW, TIME, *filter(None, [table.source.by]))
    return join_macro(keys, change_of(table, series, form.months, form.relative), [series])[series]


def add_features(
    rows: pl.DataFrame,
    features: Mapping[str, Feature],
    macro: Sequence[MacroTable] = (),
    frequency: Frequency = "year",
) -> tuple[pl.DataFrame, Counts]:
    """Add each feature as a column of floats or text, counting undefined and infinite values."""
    counts: Counts = {}
    for name, feature in features.items():
        what, met = f"features.{name}", {}
        if name.startswith(PREFIX):
            raise InputError(f"{what}: names starting with {PREFIX} are reserved.")
        if isinstance(feature, Merton):
            values, met = distance_to_default(rows, feature, frequency, what)
        elif isinstance(feature, DefaultRate):
            values, met = group_default_rate(rows, name, feature, frequency)
        elif isinstance(feature, MacroChange):
            values = _macro_change(rows, name, feature, macro)
        else:
            values = _from_expression(rows, feature, what)
        # A finite sum is the quickest proof that every value is finite.
        if not met and values.dtype == pl.Float64 and not math.isfinite(values.sum()):
            met = {
                "undefined, such as 0 / 0: treated as missing": values.is_nan().sum(),
                "infinite, such as x / 0: ranked beyond every number": values.is_infinite().sum(),
            }
            if any(met.values()):
                values = values.fill_nan(None)
        if isinstance(feature, Lag | Change):
            there = earlier(rows, pl.Series(np.ones(rows.height)), feature.periods, what)
            met["without the obligor's earlier row: treated as missing"] = there.null_count()
        counts |= {(name, rule): int(count) for rule, count in met.items() if count}
        rows = rows.with_columns(values.alias(name))
    return rows, counts
