"""Test the specifications of one group against a baseline."""

from collections.abc import Sequence

import polars as pl

from ...conf.study import Study
from ..data.columns import ROW, outcome_and_weight
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..model.family import Scored
from ..model.model import Model
from ..pipeline.selection.curve import AUC, COUNT
from ..statistics.discrimination import Z95
from ..statistics.paired import auc_difference, paired_delong, signed_rank
from ..statistics.traffic_lights import table_of_tests
from .result import Result

_DELONG_COLUMNS = (
    {"Specification": "", "Rows": ""}
    | dict.fromkeys(["AUC less baseline's", "95% from", "95% to"], "+.4f")
    | {"z": ".2f", "p-value": ".3g", "Status": "", "Note": ""}
)


def _delong_row(
    test: Scored, model: Model | None, baseline: Scored, study: Study
) -> tuple[object, ...]:
    """Compare the AUC with the baseline's on the rows both scored, as a family may drop some."""
    theirs = baseline.rows.select(ROW).with_columns(baseline=baseline.pd)
    both = test.rows.with_columns(own=test.pd).join(theirs, on=ROW, maintain_order="left")
    y, weight = outcome_and_weight(both)
    effect = test.effect(model) if model else 1.0
    gap, error = auc_difference(
        y, both["own"].to_numpy(), both["baseline"].to_numpy(), weight, effect
    )
    delong = paired_delong(gap, error, study.thresholds)
    interval = (gap, gap - Z95 * error, gap + Z95 * error)
    return both.height, *interval, delong.statistic, delong.p_value, delong.status, delong.reason


def _delong(results: Sequence[Result], baseline: Result, study: Study) -> Exhibit:
    if baseline.test is None:
        return Notice(f"The baseline '{baseline.name}' failed, so no model is tested against it.")
    rows = [
        (result.name, *_delong_row(result.test, result.model, baseline.test, study))
        for result in results
        if result.test and result is not baseline
    ]
    note = (
        f"The baseline is '{baseline.name}'. Two-sided tests on the test rows, which choose "
        "nothing. Amber and red mark a model significantly worse than the baseline. Rows that one "
        "default marks count as one, and p-values are not adjusted for the number of tests."
    )
    return Table.of("Paired DeLong tests", _DELONG_COLUMNS, rows, note)


def _curves(results: Sequence[Result], baseline: Result, study: Study) -> list[Exhibit]:
    curves = {result.name: result.choice.curve for result in results if result.choice.curve}
    if len(curves) < 2:
        return []
    first = baseline.name if baseline.name in curves else next(iter(curves))
    counts = sorted({count for curve in curves.values() for count in curve})
    columns = {
        name: pl.Series(f"{name} AUC", [curve.get(count) for count in counts], pl.Float64)
        for name, curve in curves.items()
    }
    tests = []
    for name in (name for name in curves if name != first):
        own, theirs = pl.DataFrame([columns[name], columns[first]]).drop_nulls().to_numpy().T
        tests.append(signed_rank(own, theirs, study.thresholds, f"{name} against {first}"))
    series = [Series("line", list(c), list(c.values()), name) for name, c in curves.items()]
    frame = pl.DataFrame([pl.Series(COUNT, counts), *columns.values()])
    caution = (
        "Descriptive only. The pairs are nested models measured on the same rows, so they are not "
        "independent and the p-value overstates the evidence. Rely on the paired DeLong test."
    )
    title = "Validation AUC by number of variables"
    return [
        Chart(title, [Panel(series, Axis(COUNT), Axis(AUC))]),
        Table(title, frame, formats={column.name: ".4f" for column in columns.values()}),
        table_of_tests("Wilcoxon signed-rank tests (descriptive)", tests, caution),
    ]


def against_baseline(results: Sequence[Result], study: Study) -> list[Exhibit]:
    """Compare a group with the study's baseline if that is in it, or else with its first model."""
    named = (result for result in results if result.name == study.baseline)
    baseline = next(named, None) or next(result for result in results if result.test)
    return [_delong(results, baseline, study), *_curves(results, baseline, study)]
