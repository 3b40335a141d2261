"""The columns that a logged model takes, and made-up rows that it can score."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

import pandas as pd
import polars as pl

from ...conf.errors import InputError, RunError
from ...models.data.features.supplied import suppliable, with_supplied
from ...models.data.periods.calendar import period_end, period_number
from ...models.model.model import Model
from ...models.values.types import ColumnType
from .pyfunc import Scorer

_DAY = date(2000, 12, 31)
_PERIODS = (2, 16, 160)
"""Ever longer histories, for models that read far back."""


def _has_history(model: Model) -> bool:
    inputs = with_supplied(model.inputs, suppliable(model.inputs.features))
    return inputs.series or inputs.looks_back or model.predictor.looks_back


def required_columns(model: Model) -> dict[str, ColumnType]:
    """Return the columns that every request needs. A suppliable feature can replace its history."""
    inputs = with_supplied(model.inputs, suppliable(model.inputs.features))
    columns: dict[str, ColumnType] = {}
    if _has_history(model):
        if inputs.id and not inputs.series:
            columns[inputs.id] = "text"
        if inputs.time:
            columns[inputs.time] = "date"
    columns |= inputs.joined
    supplied = suppliable(model.inputs.features)
    return {name: kind for name, kind in (columns | inputs.columns).items() if name not in supplied}


def _typical(model: Model, name: str, kind: ColumnType) -> Any:
    """Return a round number near the training median, or the commonest category."""
    known = model.reference.inputs.get(name) if model.reference else None
    if kind == "number":
        return float(f"{known.cuts[len(known.cuts) // 2]:.1g}") if known and known.cuts else 1.0
    if kind == "text":
        if known and known.categories:
            return max(zip(known.counts, known.categories, strict=False))[1]
        return next(iter(model.inputs.categories.get(name, ())), "made up")
    return False if kind == "boolean" else _DAY.isoformat()


def _rows(model: Model, periods: int) -> pd.DataFrame:
    inputs = model.inputs
    supplied: dict[str, ColumnType] = dict.fromkeys(suppliable(inputs.features), "number")
    kinds = required_columns(model) | supplied
    columns = {name: [_typical(model, name, kind)] * periods for name, kind in kinds.items()}
    if inputs.days_past_due:
        columns[inputs.days_past_due] = [0] * periods
    if inputs.time in columns:
        numbers = period_number(pl.lit(_DAY), inputs.frequency) + pl.int_range(periods)
        ends = pl.select(period_end(numbers, inputs.frequency)).to_series()
        columns[inputs.time] = ends.cast(pl.String).to_list()
    return pd.DataFrame(columns, index=range(periods))


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the model's warnings, which are of no use on made-up rows."""

    def refuse(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("obligor")
    logger.addFilter(refuse)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeFilter(refuse)


def scored_example(model: Model) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return made-up rows and the model's answer, or None if it refuses every attempt."""
    for periods in _PERIODS if _has_history(model) else (1,):
        with _quietly(), suppress(InputError, RunError):
            rows = _rows(model, periods)
            return rows, Scorer(model).predict(rows)
    return None
