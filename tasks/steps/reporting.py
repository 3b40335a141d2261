"""Tasks that write a report and hand it to MLflow and the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...conf.errors import PartialError
from ...models.assessment.comparison import best, by_group
from ...models.assessment.result import Result
from ...models.backtest.record import Record
from ...models.checks.findings import DataFinding
from ...models.exhibits import Notice
from ..report.development import development_report
from ..report.document import Report
from ..report.page import write_page
from ..report.reading import with_reading
from ..report.terminal import progress, show
from ..serving.artifacts import show_in_dashboard
from .registration import complete_results
from .running import Handle, Job, step


def publish(
    job: Job, report: Report, guesses: Sequence[str] = (), findings: Sequence[DataFinding] = ()
) -> dict[str, Any]:
    """Write the report, and log it with its verdict and the parts that no other run holds.

    `findings` are the command's own on the data. Returns the `report` and `data` of its summary.
    """
    progress("writing the report")
    data = job.portfolio.verdict(findings)
    report = with_reading(report, job.portfolio, data, guesses)
    path = write_page(report, job.folder / "report.html")
    tracker = job.tracker
    tracker.log(job.run_id, tags={"data_status": data.status})
    tracker.client.log_artifact(job.run_id, str(path))
    exhibits = [e for part in report.parts if part.logged for e in part.exhibits]
    tracker.log_exhibits(job.run_id, [*report.verdict, *exhibits])
    brief = [e for e in report.verdict if isinstance(e, Notice) or e.headline]
    tracker.describe(job.run_id, brief, report.simulated)
    show_in_dashboard(job, report, path)
    show(report.verdict, report.simulated)
    return {"report": str(path), "data": data.summary()}


def concluded(summary: dict[str, Any], outcomes: Sequence[Result | Record]) -> dict[str, Any]:
    """Return a flow's summary, or raise it inside a `PartialError` if a specification failed."""
    if failed := [outcome for outcome in outcomes if outcome.error]:
        summary["specifications"] |= {each.name: {"error": each.error} for each in failed}
        names = ", ".join(f"'{each.name}'" for each in failed)
        raise PartialError(f"{names} failed.", summary, all(each.bad_input for each in failed))
    return summary


def require_models(summary: dict[str, Any], results: Sequence[Result]) -> None:
    """Fail a development that leaves some name without a model to register."""
    if lacking := [name for name, members in by_group(results).items() if not best(members)]:
        raise PartialError(
            f"Nothing is registered as {' or '.join(lacking)}, since no fit converged. Give the "
            "specifications fewer `features`, or the logits and probits a penalty such as `l2: 1`.",
            summary,
        )


@step("Write the report")
def report_development(
    developed: Sequence[Handle[Result]], registered: Mapping[str, str]
) -> dict[str, Any]:
    job, results = developed[0].job, [handle.value for handle in developed]
    content = development_report(job.portfolio, results, registered, job.run_id)
    complete_results(job, results, content)
    published = publish(job, content)
    entries = {
        r.name: {"run_id": r.run_id, "model": r.path, "metrics": r.metrics, "reused": r.reused}
        for r in results
    }
    return published | {"specifications": entries}
