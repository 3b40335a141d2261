"""The report and the summary of the quarterly job."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, get_args

from ...conf.errors import PartialError
from ...models.exhibits import Level, Notice, Table
from ...models.monitoring.decision import Action
from ..report.development import provenance
from ..report.document import Part, Report
from ..running import Handle, step
from ..steps.reporting import publish
from .record import Review

_LEVELS: dict[Action, Level] = {"recalibrate": "amber", "redevelop": "red"}


def _level(review: Review, action: Action) -> Level:
    if action == "keep":
        return review.status or "info"
    return "info" if review.version == review.champion else _LEVELS[action]


def _verdict(review: Review) -> list[Notice | Table]:
    said = [Notice(f"'{found.name}' failed: {found.error}", "red") for found in review.failures]
    if review.action:
        level = _level(review, review.action)
        said.append(Notice(f"{review.name}: {review.action}. {review.reason}", level))
    return [*said, *review.notices, *review.tables]


def _gravest(reviews: Sequence[Review]) -> Review:
    return max(reviews, key=lambda review: (None, *get_args(Action)).index(review.action))


@step("Write the report")
def report_recalibration(logged: Sequence[Handle[Review]]) -> Path:
    reviews = [handle.value for handle in logged]
    job, day, several = reviews[0].job, reviews[0].day, len(reviews) > 1
    report = Report(
        f"Recalibration as of {day}: {job.study.name}",
        job.study.data.simulated,
        [exhibit for review in reviews for exhibit in _verdict(review)],
        [
            Part(f"{review.name}: {part.title}" if several else part.title, part.exhibits, False)
            for review in reviews
            for part in review.parts
        ],
        provenance(job.portfolio, job.run_id),
    )
    job.tracker.log(job.run_id, params={"as_of": str(day), "action": _gravest(reviews).action})
    return publish(job, report)


def summarise(report: Path, day: date, reviews: Sequence[Review]) -> dict[str, Any]:
    """`action` and `version` are those of the name that needs the most; `models` has them all."""
    keys = ("action", "status", "reason", "version", "champion", "run_id", "metrics")
    summary = {
        "report": str(report),
        "action": _gravest(reviews).action,
        "version": _gravest(reviews).version,
        "as_of": str(day),
        "models": {review.name: {key: getattr(review, key) for key in keys} for review in reviews},
    }
    if failed := [found for review in reviews for found in review.failures]:
        message = " ".join(f"'{found.name}' failed: {found.error}" for found in failed)
        raise PartialError(message, summary, any(found.bad_input for found in failed))
    return summary
