"""Continue the history of the macro series with scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from ...conf.errors import InputError, suggest
from ..data.columns import KNOWN, PERIOD, TIME, numbers
from ..data.joined.macro import MacroTable
from ..data.periods.calendar import MONTHS, add_months, period_end, period_label
from ..exhibits import Notice
from ..stored import Floats, Integers


def last_months(table: MacroTable) -> Integers:
    """Return the number of the month in which each of a table's periods ends."""
    return (table.frame[PERIOD].to_numpy() + 1) * MONTHS[table.frequency] - 1


@dataclass(frozen=True)
class ScenarioMonths:
    """The months that all scenarios cover, numbered as monthly periods."""

    first: int
    last: int

    @classmethod
    def of(cls, scenarios: Mapping[str, MacroTable]) -> Self:
        spans = {
            name: cls(int(months[0]) - MONTHS[table.frequency] + 1, int(months[-1]))
            for name, table in scenarios.items()
            for months in [last_months(table)]
        }
        if len(set(spans.values())) > 1:
            listed = "; ".join(f"'{name}' {span}" for name, span in spans.items())
            raise InputError(f"All scenarios must cover the same months. Found: {listed}.")
        return next(iter(spans.values()))

    def __str__(self) -> str:
        return f"{period_label(self.first, 'month')} to {period_label(self.last, 'month')}"

    def periods(self, step: int) -> Integers:
        """Return the periods of `step` months that end within the span."""
        return np.arange(self.first // step, (self.last + 1) // step)


def _with_means(start: float, within: np.ndarray, means: Floats) -> Floats:
    """Return the path from `start` with the least squared steps that has these means (Denton).

    `within` has a row for each mean, which marks the places of the path that it covers.
    """
    weights = within / within.sum(axis=1, keepdims=True)
    sums_of_steps = np.tril(np.ones((within.shape[1],) * 2))
    steps = np.linalg.lstsq(weights @ sums_of_steps, means - start, rcond=None)[0]
    return start + np.cumsum(steps)


def _continuation(
    history: MacroTable,
    column: str,
    scenario: MacroTable,
    span: ScenarioMonths,
    name: str,
    as_means: bool,
) -> tuple[Floats, int]:
    """Return a scenario's series at its history's frequency, and how many values are filled in."""
    if column not in scenario.columns:
        raise InputError(
            f"The scenario '{name}' has no numeric column '{column}', which the model reads. "
            + suggest(column, scenario.columns)
        )
    step = MONTHS[history.frequency]
    wanted = (span.periods(step) + 1) * step - 1
    past, past_months = numbers(history.frame, column), last_months(history)
    known = np.flatnonzero(np.isfinite(past) & (past_months < span.first))
    if not len(known) or past_months[known[-1]] < span.first - step:
        last = [period_label(int(month), "month") for month in past_months[known]]
        end = f"ends in {last[-1]}" if last else "is later"
        raise InputError(
            f"The scenario '{name}' covers {span}, but the history of '{column}' {end}. A scenario "
            "must start where the history ends, or before; leave historical rows out of it."
        )
    values, months = numbers(scenario.frame, column), last_months(scenario)
    given = np.isfinite(values)
    if not given.any() or (wanted > months[given][-1]).any():
        raise InputError(f"The scenario '{name}' must give '{column}' up to its last period.")
    filled = len(np.setdiff1d(wanted, months[given]))
    if as_means and (length := MONTHS[scenario.frequency]) > step:
        before_end = months[given][:, None] - wanted
        within = (before_end >= 0) & (before_end < length)
        return _with_means(float(past[known[-1]]), within, values[given]), filled
    months = np.r_[past_months[known[-1]], months[given]]
    return np.interp(wanted, months, np.r_[past[known[-1]], values[given]]), filled


def continuations(
    history: Sequence[MacroTable],
    columns: Sequence[str],
    scenario: MacroTable,
    span: ScenarioMonths,
    name: str,
    as_means: bool = False,
) -> tuple[dict[str, Floats], list[Notice]]:
    """Return each series' path, and a notice of any values that were interpolated.

    `as_means` takes the values of longer periods for their means.
    """
    homes = {column: table for table in history for column in table.columns}
    if absent := [column for column in columns if column not in homes]:
        raise InputError(f"The model reads '{absent[0]}', which the study's files do not supply.")
    paths, counts, period = {}, [], scenario.frequency
    for column in columns:
        paths[column], filled = _continuation(homes[column], column, scenario, span, name, as_means)
        counts += [f"{filled} of '{column}'"] if filled else []
    text = f"In '{name}', values are interpolated: {', '.join(counts)}."
    if any(MONTHS[period] > MONTHS[homes[column].frequency] for column in columns):
        meant, other = ("mean", "end") if as_means else ("end", "mean")
        text += (
            f" Each value is read as its {period}'s {meant}. If it is the {period}'s {other}, set "
            f"projection.scenario_values: {other} (or --scenario-values {other})."
        )
    return paths, [Notice(text, "amber")] if counts else []


def continued(
    history: Sequence[MacroTable], values: Mapping[str, Floats], span: ScenarioMonths
) -> tuple[MacroTable, ...]:
    """Return the macro tables continued with these values. Publication lags still apply."""
    tables = []
    for table in history:
        if columns := [column for column in table.columns if column in values]:
            periods = span.periods(MONTHS[table.frequency])
            end = period_end(pl.col(PERIOD), table.frequency)
            future = pl.DataFrame({PERIOD: periods} | {name: values[name] for name in columns})
            future = future.with_columns(
                end.alias(TIME), add_months(end, table.source.lag_months).alias(KNOWN)
            )
            past = table.frame.filter(last_months(table) < span.first)[future.columns]
            frame = pl.concat([past, future], how="vertical_relaxed")
            tables.append(replace(table, columns=columns, frame=frame))
    return tuple(tables)
