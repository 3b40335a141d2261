"""Whether the marks of default lie as the outcome's declared meaning would have them."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import polars as pl

from ...conf.errors import InputError
from ...conf.study import Study
from ..data.outcomes.labelling import outcome_columns, with_columns_first
from ..data.outcomes.states import answers, as_expression
from ..data.roles.words import holds_periods
from ..data.structure.marks import MarkShape, Pattern, mark_shape, marked_rows
from ..data.structure.panel import find_panel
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


def _unnamed_dates(table: pl.DataFrame, study: Study) -> str | None:
    """Return the column that dates an obligor's rows, for a study without `data.time`."""
    panel = find_panel(table, outcome_columns(study.outcome), study.data.id)
    return (
        next((name for name in panel.times if holds_periods(table[name])), None) if panel else None
    )


def misread_marks(table: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find an `outcome.flag` or `outcome.final_period_of` whose marks mean something else.

    It reads the table, as the sample has lost the marks of the periods that it leaves out.
    """
    data, outcome = study.data, with_columns_first(study.outcome, table.columns)
    written, key = outcome.flag or outcome.final_period_of, outcome.definition
    if not written or not data.id or not {data.id, data.time or data.id} <= set(table.columns):
        return
    shape, time = None, data.time or _unnamed_dates(table, study)
    with suppress(InputError):  # Building the sample says what is wrong with a key.
        marks = answers(table, written, f"outcome.{key}")
        try:
            rows = marked_rows(table, data.id, time, data.frequency, marks)
        except InputError:
            rows = marked_rows(table, data.id, None, None, marks)
        shape = mark_shape(rows, outcome.horizon_months)
    if shape is None or shape.key == key:
        return
    written = written if written.isidentifier() else as_expression(written)
    if written.startswith('"'):
        written = "'" + written.replace("'", "''") + "'"
    dating = "" if data.time else ", and set data.time"
    yield _finding(shape, f"Replace outcome.{key} by `{shape.key}: {written}`{dating}.")
