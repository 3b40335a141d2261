"""Tasks that write a report and hand it to MLflow and the terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...conf.errors import PartialError
from ...models.assessment.result import Result
from ...models.exhibits import Notice
from ..report.development import development_report
from ..report.document import Report
from ..report.page import write_page
from ..report.terminal import progress, show
from ..running import Job, step
from ..serving.artifacts import show_in_dashboard


def publish(job: Job, report: Report, logged: Sequence[str] = ()) -> Path:
    """Write the report, and log it with its verdict and the parts named in `logged`."""
    progress("writing the report")
    report = replace(report, verdict=[*report.verdict, *map(Notice, job.portfolio.guesses)])
    path = write_page(report, job.folder / "report.html")
    tracker = job.tracker
    tracker.client.log_artifact(job.run_id, str(path))
    exhibits = [e for part in report.parts if part.title in logged for e in part.exhibits]
    tracker.log_exhibits(job.run_id, [*report.verdict, *exhibits])
    show_in_dashboard(job, report, path)
    show(report.verdict, report.simulated)
    return path


@step("Write the report")
def report_development(job: Job, results: Sequence[Result], registered: Mapping[str, str]) -> Path:
    report = development_report(job.portfolio, results, registered, job.run_id)
    return publish(job, report, logged=["Comparison", "Data"])


def conclude(report: Path, results: Sequence[Result]) -> dict[str, Any]:
    """The flow's summary. If a specification failed, it travels inside the error."""
    summary = {
        "report": str(report),
        "specifications": {
            r.name: {"error": r.error}
            if r.error
            else {"run_id": r.run_id, "model": r.path, "metrics": r.metrics}
            for r in results
        },
    }
    if failed := [result for result in results if result.error]:
        names = ", ".join(f"'{result.name}'" for result in failed)
        raise PartialError(f"{names} failed.", summary, all(r.bad_input for r in failed))
    return summary
