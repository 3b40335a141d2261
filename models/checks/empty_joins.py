"""Rows to which a macro file, a second obligor file or the annual accounts gave no values."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...conf.data import Join
from ...conf.study import Study
from ..data.columns import EXCLUDED, OBLIGOR, PERIOD, Y
from ..data.periods.calendar import MONTHS
from ..data.rated import RATED
from ..data.sample import Sample
from .findings import DataFinding

_SOME_ROWS, _MANY_ROWS = 0.05, 0.3
"""The shares of empty rows from which a join is amber, and red."""
_NEARLY_ALL = 0.75
"""From this share no row is excused as too early for a first publication."""
_TIED_RATIO, _SURE = 2, 4
"""Empty rows are tied to the outcome if their odds differ by this ratio, and standard errors."""
_YEAR = 12
_EMPTY = "empty"


def _reading(sample: Sample, columns: list[str]) -> list[str]:
    """Return the features that read any of these columns, without lagged ones if possible."""
    inputs = sample.inputs
    own = {name: inputs.narrowed([name]) for name in inputs.features if name in sample.rows.columns}
    names = [name for name, recipe in own.items() if recipe.types.keys() & columns]
    return [name for name in names if isinstance(inputs.features[name], str)] or names


def _is_tied(rows: pl.DataFrame) -> bool:
    """Return whether empty rows default more or less often, and hold a share of the defaults."""
    cells = rows.filter(pl.col(EXCLUDED).is_null()).select(2 * pl.col(_EMPTY) + (pl.col(Y) > 0))
    good, bad, empty_good, empty_bad = counts = np.bincount(cells.to_series(), minlength=4) + 0.5
    log_ratio = abs(np.log(empty_bad * good / (empty_good * bad)))
    is_sure = log_ratio >= max(np.log(_TIED_RATIO), _SURE * np.sqrt((1 / counts).sum()))
    return is_sure and empty_bad >= _SOME_ROWS * (bad + empty_bad)


def _finding(
    sample: Sample, what: str, empty: pl.Expr, early: pl.Expr | None, remedy: str
) -> Iterator[DataFinding]:
    """Judge one join. `early` marks the rows that a dated join cannot be expected to fill."""
    if not sample.rows.select(empty.any()).item():
        return
    keys = [name for name in (OBLIGOR, PERIOD, EXCLUDED, Y) if name in sample.rows.columns]
    rows = sample.rows.select(*keys, empty.alias(_EMPTY)).filter(RATED)
    if early is not None and rows[_EMPTY].sum() < _NEARLY_ALL * rows.height:
        rows = rows.filter(~(early & pl.col(_EMPTY)))
    if not (count := rows[_EMPTY].sum()):
        return
    share, is_tied = count / rows.height, _is_tied(rows)
    seen = f"{what} has no values for {count:,} of {rows.height:,} rows ({share:.0%})"
    newest = rows.filter(pl.col(PERIOD) == pl.max(PERIOD)) if sample.has_time else rows[:0]
    if has_ended := 2 * newest[_EMPTY].sum() > newest.height:
        seen += f", among them most of {sample.span(newest[PERIOD])}"
    if share < _SOME_ROWS and not (is_tied or has_ended):
        return
    effect = "Their PDs do not reflect it, and the model ranks worse than it could."
    if is_tied:
        effect = (
            "Their default rate is far from the others'. If the file was drawn up after the "
            "defaults, the model learns the outcome from the gap, and today's PDs are wrong."
        )
    is_red = share >= _MANY_ROWS or (is_tied and early is None)
    yield DataFinding("empty-join", "red" if is_red else "amber", f"{seen}.", effect, remedy)


def empty_joins(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find the joins that left many rows empty, or the newest, or those of one outcome."""
    inputs = sample.inputs
    if inputs.series:
        return  # Its periods without a value are left out, and count as lost rows.

    def early(lag_months: int, *, by_obligor: bool) -> pl.Expr:
        """Mark the rows of the first year and lag, for which nothing may have been published."""
        first = pl.min(PERIOD).over(OBLIGOR) if by_obligor else pl.min(PERIOD)
        return (pl.col(PERIOD) - first) * MONTHS[inputs.frequency] < _YEAR + lag_months

    def lack_all(names: list[str]) -> pl.Expr:
        return pl.all_horizontal(pl.col(names).is_null())

    if inputs.annual and (names := _reading(sample, inputs.annual.columns)):
        too_soon = early(inputs.annual.lag_months, by_obligor=True)
        remedy = "Add the missing years to the file, and check accounts.lag_months."
        yield from _finding(sample, "The join of the accounts", lack_all(names), too_soon, remedy)
    for entry in inputs.macro:
        source, names = entry.source, _reading(sample, entry.columns)
        of_obligors = isinstance(source, Join) or entry.columns[0] not in inputs.macro_series
        too_soon = early(source.lag_months, by_obligor=of_obligors) if source.time else None
        remedy = "Add the missing rows to that file, and check its `by` and `lag_months`."
        if isinstance(source, Join):
            remedy = "Add the missing obligors to that file, and check join.id and join.by."
            if source.time:
                remedy += " To let older rows serve for longer, raise join.max_age_months."
        if names and not of_obligors:
            # Each series can end by itself, so the emptiest speaks for the file.
            names = [max(names, key=lambda name: sample.rows[name].null_count())]
        if names:
            what = f"The join of {source.path}" + ("" if of_obligors else f" for '{names[0]}'")
            yield from _finding(sample, what, lack_all(names), too_soon, remedy)
