"""The report and the summary of the quarterly job."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, get_args

from ...conf.errors import PartialError
from ...models.assessment.sample_over_time import sample_over_time
from ...models.exhibits import Level, Notice, Table
from ...models.monitoring.decision import Action
from ..report.development import provenance
from ..report.document import Part, Report
from ..steps.reporting import publish
from ..steps.running import Handle, step
from .announcement import announce_review
from .review_record import ReviewRecord

_LEVELS: dict[Action, Level] = {"recalibrate": "amber", "redevelop": "red"}


def _level(record: ReviewRecord, action: Action) -> Level:
    if action == "keep":
        return record.status or "info"
    return "info" if record.version == record.champion else _LEVELS[action]


def _opening(record: ReviewRecord) -> list[Notice | Table]:
    said = [
        Notice(f"'{failure.name}' failed: {failure.error}", "red") for failure in record.failures
    ]
    if record.action:
        level = _level(record, record.action)
        said.append(Notice(f"{record.name}: {record.action}. {record.reason}", level))
    return [*said, *record.summaries]


def _named(record: ReviewRecord, text: str, several: bool) -> str:
    return f"{record.name}: {text}" if several else text


def _details(record: ReviewRecord, several: bool) -> list[Notice | Table]:
    return [
        replace(exhibit, text=_named(record, exhibit.text, several))
        if isinstance(exhibit, Notice)
        else replace(exhibit, title=_named(record, exhibit.title, several))
        for exhibit in (*record.notices, *record.tables)
    ]


def _gravest(records: Sequence[ReviewRecord]) -> ReviewRecord:
    return max(records, key=lambda record: (None, *get_args(Action)).index(record.action))


@step("Write the report")
def report_recalibration(logged: Sequence[Handle[ReviewRecord]]) -> dict[str, Any]:
    records = [handle.value for handle in logged]
    job, day, several = records[0].job, records[0].day, len(records) > 1
    data = sample_over_time(next(iter(job.portfolio.samples.values())).as_of(day))
    report = Report(
        f"Recalibration as of {day}: {job.study.name}",
        job.study.data.simulated,
        [exhibit for record in records for exhibit in _opening(record)]
        + [exhibit for record in records for exhibit in _details(record, several)],
        [
            replace(part, title=_named(record, part.title, several), logged=False)
            for record in records
            for part in record.parts
        ]
        + ([Part("Data", data)] if data else []),
        provenance(job.portfolio, job.run_id),
    )
    job.tracker.log(job.run_id, params={"as_of": str(day), "action": _gravest(records).action})
    published = publish(job, report, findings=[f for r in records for f in r.data_findings])
    for record in records:
        announce_review(record)
    return published


def summarise(
    published: dict[str, Any], day: date, records: Sequence[ReviewRecord]
) -> dict[str, Any]:
    """Return the job's summary. `action` and `version` are those of the most urgent name."""
    keys = ("action", "status", "reason", "version", "champion", "run_id", "metrics", "outlook")
    summary = {
        **published,
        "action": _gravest(records).action,
        "version": _gravest(records).version,
        "as_of": str(day),
        "models": {record.name: {key: getattr(record, key) for key in keys} for record in records},
    }
    if failed := [failure for record in records for failure in record.failures]:
        message = " ".join(f"'{failure.name}' failed: {failure.error}" for failure in failed)
        raise PartialError(message, summary, any(failure.bad_input for failure in failed))
    return summary
