"""Leave out the rows that a study's filters reject."""

from collections.abc import Sequence
from itertools import chain

import polars as pl
from sqlglot import exp

from ....conf.data import Frequency
from ....conf.errors import InputError
from ....conf.population import Population
from ...values.spellings import commonest_spellings, has_zeros, respelt, with_zeros_of
from ...values.storage import as_text
from ...values.types import require
from ..columns import EXCLUDED, TIME, exclude
from ..expressions import evaluate_sql, holds, names_in, parse, words_compared
from ..features.inputs import Inputs
from ..joined.macro import MacroTable
from ..periods.calendar import parse_period, period_number, require_one_calendar
from ..sample import add_inputs

INDUSTRY = "__industry"
UNANSWERED = "__unanswered"
"""Whether a filter left the row out for want of a value. It stands only if one did."""
FILTERED = "outside the population: "
_WHAT = "population.filters"
_COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.In, exp.Between)


def population_columns(population: Population) -> list[str]:
    """Return the columns and features that the filters and the report's breakdown read."""
    read = (names_in(condition, _WHAT) for condition in population.conditions.values())
    return [*chain.from_iterable(read), population.industry or "industry"]


def _position(days: pl.Expr, frequency: Frequency | None) -> pl.Expr:
    return period_number(days, frequency) if frequency else days.cast(pl.Int32)


def _with_periods(
    rows: pl.DataFrame, condition: str, time: str, numbered: Frequency
) -> tuple[pl.DataFrame, str]:
    """Make `time >= '2005Q3'` compare periods, however the file and the filter spell them."""
    tree = parse(condition, _WHAT)
    for number, node in enumerate(list(tree.find_all(*_COMPARISONS))):
        sides = list(node.iter_expressions())
        columns = [side for side in sides if isinstance(side, exp.Column) and side.name == time]
        literals = [side for side in sides if isinstance(side, exp.Literal)]
        if len(columns) != 1 or len(literals) != len(sides) - 1:
            continue
        spans = [parse_period(literal.name, _WHAT, numbered) for literal in literals]
        require_one_calendar(pl.Series([spans[0].last]), rows[TIME], f"{_WHAT}: `{node.sql()}`")
        if len({span.frequency for span in spans}) > 1:
            raise InputError(f"{_WHAT}: `{node.sql()}` mixes periods of different length.")
        frequency, name = spans[0].frequency, f"__period_{number}"
        rows = rows.with_columns(_position(pl.col(TIME), frequency).alias(name))
        columns[0].replace(exp.column(name, quoted=True))
        for literal, span in zip(literals, spans, strict=True):
            position = pl.select(_position(pl.lit(span.last), frequency)).item()
            literal.replace(exp.Literal.number(position))
    return rows, tree.sql(normalize_functions=False)


def _with_codes_of(seen: pl.DataFrame, stored: pl.DataFrame, condition: str) -> pl.DataFrame:
    """Make `nace = '41.20'` hold where the file stores that code as the number 41.2."""
    for name in set(names_in(condition, _WHAT)) & set(stored.columns):
        compared = words_compared([condition], name, _WHAT)
        if seen[name].dtype == pl.String and has_zeros(compared):
            known = with_zeros_of(commonest_spellings(as_text(stored[name])), compared)
            seen = seen.with_columns(respelt(seen[name], (), known))
    return seen


def _as_filter_sees(
    rows: pl.DataFrame, condition: str, inputs: Inputs, macro: Sequence[MacroTable]
) -> tuple[pl.DataFrame, str]:
    """Return the rows with all that a filter reads, and its condition in their terms."""
    read = names_in(condition, _WHAT)
    seen, _ = add_inputs(rows, inputs.narrowed(n for n in read if n != inputs.time), macro)
    if inputs.time in read:
        require(rows, inputs.time, _WHAT)
        seen, condition = _with_periods(seen, condition, inputs.time, inputs.frequency)
    return _with_codes_of(seen, rows, condition), condition


def meets(
    rows: pl.DataFrame, condition: str, inputs: Inputs, macro: Sequence[MacroTable]
) -> pl.Series:
    """Return which of a file's indexed rows meet a filter."""
    return holds(*_as_filter_sees(rows, condition, inputs, macro), _WHAT)


def apply_population(
    rows: pl.DataFrame,
    population: Population,
    inputs: Inputs,
    macro: Sequence[MacroTable],
    future: Sequence[str],
) -> pl.DataFrame:
    """Exclude rows by each filter in turn, and note their industry.

    The rows stay in the sample, so that lags and outcomes still see an obligor's whole history.
    `future` are the columns that define the outcome.
    """
    industry = population.industry or "industry"
    if population.industry or industry in rows.columns:
        labels = as_text(require(rows, industry, "population.industry"))
        labels = respelt(labels, (), commonest_spellings(labels))
        rows = rows.with_columns(labels.alias(INDUSTRY))
    for name, condition in population.conditions.items():
        read = names_in(condition, _WHAT)
        if telling := [column for column in read if column in future]:
            raise InputError(
                f"{_WHAT}: `{condition}` reads '{telling[0]}', which defines the outcome. Choosing "
                "rows by what happens later biases the PDs: filter on what was known at the time."
            )
        seen, asked = _as_filter_sees(rows, condition, inputs, macro)
        met = holds(seen, asked, _WHAT)
        if (open_ := evaluate_sql(seen, asked, _WHAT).is_null() & rows[EXCLUDED].is_null()).any():
            earlier = rows.get_column(UNANSWERED, default=open_)
            rows = rows.with_columns((open_ | earlier).alias(UNANSWERED))
        rows = exclude(rows, pl.lit(~met), FILTERED + name)
    return rows
