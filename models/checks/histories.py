"""Whether obligors' histories hang together, and end in a state that the study knows of."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from ...conf.errors import InputError
from ...conf.study import Study
from ..data.columns import ID, OBLIGOR, PERIOD, TIME, Y
from ..data.outcomes.labelling import outcome_columns, states_of
from ..data.outcomes.states import answers
from ..data.periods.calendar import to_dates
from ..data.sample import Sample
from ..data.structure.telltales import some_obligors
from .findings import DataFinding
from .lost_rows import defaults_by_likeness

_MOST_ROWS = 100_000
_MANY_GAPS = 0.2
"""Some firms skip a filing. Where this share of the steps skips one, rows were taken out."""
_EXODUS, _FEWEST_OBLIGORS = 0.25, 100
"""No book of so many obligors loses this share in one period, on top of its usual exits."""
_MOST_VALUES, _FEWEST_CASES = 40, 20
_FINAL = 0.05
"""A state is final if at most this share of the obligors that enter it ever get another."""
_LIKE_DEFAULTS = 0.7
_YEARS_OVERDUE = 730
"""Arrears cannot grow by so many days from one row to the next."""
_VALUE = "__value"


def broken_histories(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a panel with many gaps, or with a period after which many obligors are not seen."""
    if not sample.has_time or ID not in sample.rows.columns or sample.eligible.is_empty():
        return
    seen = some_obligors(sample.rows.select(OBLIGOR, PERIOD).drop_nulls(), _MOST_ROWS).unique()
    step = -pl.col(PERIOD).diff(-1).over(OBLIGOR)
    seen = seen.sort(OBLIGOR, PERIOD).with_columns(step=step)
    steps = seen["step"].drop_nulls()
    # A customer's loans start at any time, and make no panel.
    if 4 * len(steps) <= seen.height:
        return
    if 3 * (steps == steps.mode().min()).sum() < len(steps) and not study.outcome.in_default:
        return
    own = pl.min("step").over(OBLIGOR).fill_null(0)
    seen = seen.with_columns(gap=pl.col("step") > 1.5 * own, ends=pl.col("step").is_null())
    periods = (
        seen.filter(pl.col(PERIOD) + steps.median() <= sample.eligible[PERIOD].max())
        .group_by(PERIOD)
        .agg(pl.len(), lost=(pl.col("gap") | pl.col("ends")).mean())
        .filter(pl.col("len") >= _FEWEST_OBLIGORS)
        .sort("lost", PERIOD)
    )
    if periods.select(pl.max("lost") - pl.median("lost") >= _EXODUS).item():
        period, _, lost = periods.row(-1)
        what = f"{lost:.0%} of the obligors of {sample.label(period)} lack the next period's row."
    elif (gaps := seen["gap"].sum() / len(steps)) >= _MANY_GAPS:
        what = f"{gaps:.0%} of the steps from an obligor's row to its next skip a period."
    else:
        return
    yield DataFinding(
        "rows-lost",
        "amber",
        what,
        "If ids changed or rows are missing, defaults are lost and the PDs are too low. If only "
        "survivors' rows were taken out, they are too high.",
        "Give each obligor one id and all its rows. If the rows are changes of a state, set "
        "data.carry_forward; if they are a sample, set data.weight.",
    )


def _final_states(rows: pl.DataFrame) -> list[object]:
    """Return the values that obligors enter and never leave, among those that count as sound."""
    value, last = pl.col(_VALUE), rows[TIME].max()
    rows = some_obligors(rows, _MOST_ROWS).sort(OBLIGOR, TIME)
    first = pl.col(OBLIGOR).is_first_distinct()
    spells = rows.filter(first | value.ne_missing(value.shift())).with_columns(
        first=first, left=~pl.col(OBLIGOR).is_last_distinct()
    )
    counts = spells.filter(~pl.col(Y), pl.col(TIME) < last).group_by(_VALUE)
    is_final = (pl.col("left") <= _FINAL) & (pl.col("first") < 0.25)
    counts = counts.agg(pl.len(), pl.mean("first", "left")).sort("len", _VALUE)
    return counts.filter(is_final, pl.col("len") >= _FEWEST_CASES)[_VALUE].to_list()


def _values_like_default(table: pl.DataFrame, name: str, marks: pl.Series) -> list[object]:
    """Return the values that count as sound, although their rows' figures are a defaulter's."""
    sound = table[name].filter(~marks).value_counts(name="__rows").sort("__rows", name)[:-1]
    names = [v.name for v in table if v.dtype.is_float() and v.name != name]
    rows = table.with_columns(marks.alias(Y))
    return [
        value
        for value, count in sound.drop_nulls().rows()
        if count >= _FEWEST_CASES
        if defaults_by_likeness(rows.filter(pl.col(name) == value), rows, names) >= _LIKE_DEFAULTS
    ]


def uncounted_outcomes(table: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find values of the outcome's column that count as performing, and do not behave so."""
    outcome, data, values = study.outcome, study.data, []
    name, *others = outcome_columns(outcome)
    if others or name not in table.columns or not 2 < table[name].n_unique() <= _MOST_VALUES:
        return
    key, how = f"outcome.{outcome.definition}", "their rows' figures are like the defaulters'"
    with suppress(InputError):  # Building the sample says what is wrong with a key.
        if outcome.in_default and {data.id, data.time} <= set(table.columns):
            ids, times = table[data.id or ""], table[data.time or ""]
            columns = {OBLIGOR: ids.hash(0), TIME: to_dates(times, data.frequency)[0]}
            columns |= {_VALUE: table[name], Y: states_of(outcome).unrated(table)}
            values = _final_states(pl.DataFrame(columns).drop_nulls(TIME))
            key, how = f"{key} or outcome.withdrawn", "obligors that get there never come back"
        elif written := outcome.flag or outcome.final_period_of:
            values = _values_like_default(table, name, answers(table, written, key))
    if values:
        shown = ", ".join("empty" if value is None else repr(value) for value in values)
        yield DataFinding(
            "outcome-shape",
            "amber",
            f"Rows in which '{name}' is {shown} count as performing, but {how}.",
            "If these obligors have defaulted or left, the PDs are too low.",
            f"Add them to the condition of {key}.",
        )


def coded_arrears(table: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find one large number of days past due at which many spells of default start."""
    name, data = study.outcome.days_past_due, study.data
    if not name or not {name, data.id, data.time} <= set(table.columns):
        return
    days, obligor = pl.col(name).cast(pl.Float64, strict=False), pl.col(data.id or "")
    starts = (days > study.outcome.threshold) & (days.shift() == 0) & (obligor == obligor.shift())
    rows = table.select(name, data.id, data.time).sort(obligor, data.time)
    leaps = rows.select(days.filter(starts & (days > _YEARS_OVERDUE))).to_series()
    code = leaps.mode().max()
    if (count := (leaps == code).sum() if code else 0) >= max(_FEWEST_CASES, len(leaps) / 2):
        yield DataFinding(
            "outcome-shape",
            "amber",
            f"'{name}' leaps from 0 to {code:g} days {count:,} times.",
            "If that is a code for an unknown value, it counts as default and raises the PDs.",
            f"List {code:g} under data.missing.",
        )
