"""How the quarterly job tells Prefect its result: an event, an alert, and its final state."""

from collections.abc import Sequence

from prefect.events import emit_event
from prefect.runtime import flow_run

from ...models.monitoring.outlook_exhibits import outlook_sentence
from ..serving.addresses import Addresses, is_served
from ..serving.automations import raise_alert, study_resource
from ..tracking.promotion import promote_command
from .review_record import ReviewRecord

REVIEWED = "obligor.review.finished"


def result_name(records: Sequence[ReviewRecord]) -> str:
    """Name a run by its worst colour and most urgent outcome, as in "Red: candidate waiting"."""
    outcomes = {
        "candidate waiting": any(record.candidate for record in records),
        "stale data": any(record.stale for record in records),
        "new champion": any(r.champion != r.reviewed and not r.repeated for r in records),
        "reviewed before": all(record.repeated for record in records),
        "kept": True,
    }
    outcome = next(name for name, holds in outcomes.items() if holds)
    statuses = {record.status for record in records}
    statuses |= {record.data.status for record in records} - {"green"}
    statuses |= {"red" for record in records if record.unrecorded}
    colour = next((colour for colour in ("red", "amber", "green") if colour in statuses), None)
    return (f"{colour}: {outcome}" if colour else outcome).capitalize()


def concerns(record: ReviewRecord) -> dict[str, str]:
    """Return what calls for a person, by subject, in only tests' names and portfolio figures."""
    said = {}
    if faults := record.data.named("red"):
        said["red data"] = f"The data check is red: {', '.join(faults)}. The PDs may be wrong."
    if record.unrecorded:
        said["unrecorded champion"] = record.unrecorded
    if record.status == "red" and (record.red_tests or record.action != "keep" or not said):
        tests = "; ".join(record.red_tests) or "those behind the decision"
        said["red finding"] = (
            f"Version {record.reviewed} has red tests: {tests}. The action is: {record.action}."
        )
    if record.stale:
        said["stale data"] = "The data is stale: the rows of a period are overdue."
    if record.candidate:
        change = record.metrics.get("candidate_pd_change")
        is_measured = change is not None and record.version == record.candidate
        effect = f" It moves the mean PD by {change:+.0%}." if is_measured else ""
        said["candidate waiting"] = (
            f"Version {record.candidate} waits for a decision.{effect} To accept it: "
            + promote_command(record.name, record.candidate)
        )
    return said


def announce_review(record: ReviewRecord) -> None:
    study, workspace = record.job.study, record.job.workspace
    keys = ("name", "action", "status", "stale", "champion", "candidate", "run_id", "outlook")
    payload = {key: getattr(record, key) for key in keys} | {"as_of": str(record.day)}
    payload["data_status"] = record.data.status
    labels = {f"obligor.{key}": getattr(record, key) or "none" for key in ("status", "action")}
    emit_event(REVIEWED, study_resource(study.name) | labels, payload=payload)
    if not (said := concerns(record)):
        return
    lines = list(said.values())
    if record.outlook:
        lines.append(outlook_sentence(record.outlook))
    if study.data.simulated:
        lines.append("These results are on simulated data.")
    if is_served(workspace):
        lines.append(f"{Addresses.last(workspace).dashboard}/v2/runs/flow-run/{flow_run.get_id()}")
    lines.append(f"The report is in {record.job.folder}")
    subject = f"obligor: {record.name} as of {record.day}: {', '.join(said)}"
    raise_alert(workspace, study.name, subject, "\n".join(lines))
