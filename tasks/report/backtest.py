"""The content of the backtest report."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from ...models.assessment.records_end import records_notices
from ...models.assessment.sample_over_time import sample_over_time
from ...models.assessment.validation.suite import at_a_glance
from ...models.backtest.charts import comparison_chart
from ...models.backtest.findings import (
    design_notice,
    leader,
    pooled_table,
    record_notices,
    warning_tables,
)
from ...models.backtest.record import Record
from ...models.data.sample import Sample
from ...models.exhibits import Exhibit, Notice, Table
from ...models.model.outcome_kinds import criterion_of
from ..reading.portfolio import Portfolio
from .development import provenance
from .document import Part, Report, merged, winners_first


def _opening(best: Record, sample: Sample, rivals: int, criterion: str) -> list[Notice | Table]:
    span = sample.span(np.array([period.number for period in best.predicted]))
    text = f"'{best.name}' does best, by the pooled {criterion}. A backtest registers nothing."
    title = f"'{best.name}', refitted, on {span}"
    return [
        *([Notice(text)] if rivals else []),
        *(at_a_glance(title, best.findings) if best.findings else []),
    ]


def backtest_report(
    portfolio: Portfolio,
    records: Sequence[Record],
    exhibits: Mapping[str, Sequence[Exhibit]],
    run_id: str,
) -> Report:
    study, groups = portfolio.study, {}
    verdict: list[Notice | Table] = []
    for record in records:
        if record.error:
            verdict.append(Notice(f"'{record.name}' failed: {record.error}", "red"))
        else:
            groups.setdefault(record.group, []).append(record)
    comparison, criterion = [], criterion_of(study)
    leaders = [leader(members, criterion) for members in groups.values()]
    for best in leaders:
        rivals = len(groups[best.group]) - 1
        verdict += _opening(best, portfolio.samples[best.name], rivals, criterion.label)
    for members in groups.values():
        sample = portfolio.samples[members[0].name]
        ending = records_notices(sample.records, sample.rows, date.today())
        verdict += merged({record.name: record_notices(record) for record in members})
        verdict += [pooled_table(members), design_notice(members[0], sample, study), *ending]
        if len({tuple(period.number for period in r.predicted) for r in members}) > 1:
            text = "The specifications cover different periods, so compare them period by period."
            verdict.append(Notice(text, "amber"))
        if len(members) > 1:
            comparison.append(comparison_chart(members, sample.inputs.frequency))
    names = {best.name for best in leaders}
    models = [
        Part(f"Model: {name}", shown, logged=False, folded=name not in names)
        for name, shown in exhibits.items()
    ]
    data = sample_over_time(portfolio.samples[records[0].name])
    warnings = warning_tables([record for record in records if not record.error], study)
    sections = {"Warnings of default": warnings, "Comparison": comparison, "Data": data}
    parts = winners_first(models, [Part(title, own) for title, own in sections.items() if own])
    title = f"Backtest: {study.name}"
    return Report(title, study.data.simulated, verdict, parts, provenance(portfolio, run_id))
