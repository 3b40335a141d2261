"""Whether the marks of default lie as the outcome's declared meaning would have them."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import polars as pl

from ...conf.errors import InputError
from ...conf.study import Study
from ..data.columns import ID, OBLIGOR, TIME, Y
from ..data.outcomes.states import answers, as_expression
from ..data.periods.calendar import to_dates
from ..data.sample import Sample
from ..data.structure.marks import MarkShape, Pattern, mark_shape
from .findings import DataFinding

Remedy = Callable[[str], str]
"""From the key under which the marks belong, the sentence that tells how to say so."""

_EFFECTS = {
    Pattern.THROUGHOUT: "Each default counts once for every row, so the PDs are far too high.",
    Pattern.LASTING: "Obligors that are already in default count as performing, so the PDs and "
    "the AUC are wrong.",
    Pattern.LAST_ROW: "The PDs are those of one period, and far too low for the horizon.",
    Pattern.PASSING: "The PDs are not those of the horizon, and probably too low.",
}


def _finding(shape: MarkShape, remedy: str) -> DataFinding:
    # A customer's loans may default together, so uneven or unknown dates leave a doubt.
    severity = "red" if shape.regular else "amber"
    return DataFinding(
        "outcome-shape", severity, shape.description, _EFFECTS[shape.pattern], remedy
    )


def misshapen_flag(rows: pl.DataFrame, horizon: int, remedy: Remedy) -> Iterator[DataFinding]:
    """Find that Y cannot flag default within `horizon` months. Rows have OBLIGOR, Y and TIME."""
    if shape := mark_shape(rows, horizon):
        yield _finding(shape, remedy(shape.key))


def misread_flag(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a study's `outcome.flag` that is a state, a final status or one period's event."""
    flag, rows = study.outcome.flag, sample.rows
    if not flag or ID not in rows.columns or study.outcome.aggregate:
        return
    written = flag if flag.isidentifier() else as_expression(flag)
    if written.startswith('"'):
        written = "'" + written.replace("'", "''") + "'"
    dating = "" if TIME in rows.columns else ", and set data.time"
    yield from misshapen_flag(
        rows, sample.horizon, lambda key: f"Replace outcome.flag by `{key}: {written}`{dating}."
    )


def misread_final_period(table: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find a condition under `outcome.final_period_of` that is the state of default."""
    condition, data = study.outcome.final_period_of, study.data
    if not condition or not {data.id, data.time} <= set(table.columns):
        return
    shape, horizon = None, study.outcome.horizon_months
    with suppress(InputError):  # Building the sample says what is wrong with a key.
        marks = answers(table, condition, "outcome.final_period_of")
        dates = to_dates(table[data.time or ""], data.frequency)[0]
        ids = table[data.id or ""]
        rows = pl.DataFrame({OBLIGOR: ids.hash(0).set(ids.is_null(), None), TIME: dates, Y: marks})
        shape = mark_shape(rows.cast({Y: pl.Float64}), horizon)
    if shape and shape.key == "in_default":
        yield _finding(shape, "Replace the key outcome.final_period_of by in_default.")
