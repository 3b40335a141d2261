"""The content of the backtest report."""

from collections.abc import Mapping, Sequence
from datetime import date

from ...models.assessment.records_end import records_notices
from ...models.backtest.charts import comparison_chart
from ...models.backtest.findings import design, findings, pooled_table
from ...models.backtest.record import Record
from ...models.exhibits import Exhibit, Notice, Table
from ..reading.portfolio import Portfolio
from .development import provenance
from .document import Part, Report, merged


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
    comparison = []
    for members in groups.values():
        sample = portfolio.samples[members[0].name]
        ending = records_notices(sample.records, sample.rows, date.today())
        verdict += [design(members[0], sample, study), *ending, pooled_table(members)]
        verdict += merged({record.name: findings(record) for record in members})
        if len({tuple(period.number for period in r.predicted) for r in members}) > 1:
            text = "The specifications cover different periods, so compare them period by period."
            verdict.append(Notice(text, "amber"))
        if len(members) > 1:
            comparison.append(comparison_chart(members, sample.inputs.frequency))
    parts = [Part("Comparison", comparison)] if comparison else []
    parts += [Part(f"Model: {name}", shown, logged=False) for name, shown in exhibits.items()]
    title = f"Backtest: {study.name}"
    return Report(title, study.data.simulated, verdict, parts, provenance(portfolio, run_id))
