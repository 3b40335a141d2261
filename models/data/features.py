"""Compute features from their definitions."""

from collections.abc import Mapping

import polars as pl

from ...conf.errors import InputError
from ...conf.features import Change, Feature, Lag
from .columns import ID, OBLIGOR, PERIOD, PREFIX
from .expressions import evaluate, names_in

Counts = dict[tuple[str, str], int]
"""How many values of a feature met a rule, by (feature, what happened)."""


def _expression(feature: Feature) -> str:
    if isinstance(feature, str):
        return feature
    return feature.lag if isinstance(feature, Lag) else feature.change


def names_read(name: str, feature: Feature) -> list[str]:
    return names_in(_expression(feature), f"features.{name}")


def earlier(rows: pl.DataFrame, values: pl.Series, periods: int, what: str) -> pl.Series:
    """Each row's value in the same obligor's earlier period: by period, so a gap gives null."""
    if PERIOD not in rows.columns or ID not in rows.columns:
        raise InputError(f"{what} looks at an obligor's past, so it needs data.id and data.time.")
    keys = rows.select(OBLIGOR, PERIOD)
    past = keys.with_columns(pl.col(PERIOD) + periods, value=values).drop_nulls([OBLIGOR, PERIOD])
    past = past.unique()
    repeated = past.filter(past.select(OBLIGOR, PERIOD).is_duplicated())
    if not repeated.is_empty():
        example = rows.filter(pl.col(OBLIGOR) == repeated[OBLIGOR].min())[ID][0]
        raise InputError(
            f"{what} needs one value per obligor and period, but obligor '{example}' has rows "
            "that disagree within a period. Keep one row for each, or set data.frequency."
        )
    return keys.join(past, on=[OBLIGOR, PERIOD], how="left", maintain_order="left")["value"]


def _compute(rows: pl.DataFrame, name: str, feature: Feature) -> pl.Series:
    what = f"features.{name}"
    values = evaluate(rows, _expression(feature), what)
    if values.dtype.is_temporal():
        raise InputError(f"{what} is a date. Derive a number from it, or leave it out.")
    if values.dtype != pl.String:
        values = values.cast(pl.Float64)
    if isinstance(feature, str):
        return values
    before = earlier(rows, values, feature.periods, what)
    if not isinstance(feature, Change):
        return before
    if values.dtype == pl.String:
        raise InputError(f"{what}: a change needs numbers, but `{feature.change}` is text.")
    return (values - before) / before.abs() if feature.relative else values - before


def add_features(
    rows: pl.DataFrame, features: Mapping[str, Feature]
) -> tuple[pl.DataFrame, Counts]:
    """Add each feature as a column of floats or text, counting undefined and infinite values."""
    counts: Counts = {}
    for name, feature in features.items():
        if name.startswith(PREFIX):
            raise InputError(f"features.{name}: names starting with {PREFIX} are reserved.")
        values = _compute(rows, name, feature)
        if values.dtype == pl.Float64:
            if undefined := int(values.is_nan().sum()):
                counts[name, "undefined, such as 0 / 0: treated as missing"] = undefined
                values = values.fill_nan(None)
            if infinite := int(values.is_infinite().sum()):
                counts[name, "infinite, such as x / 0: ranked beyond every number"] = infinite
        rows = rows.with_columns(values.alias(name))
    return rows, counts
