"""Register a successor exactly once, and promote it if the study allows."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from ...conf.study import Study
from ...models.assessment.review import Gate
from ...models.checks.findings import DataFinding
from ...models.exhibits import Notice
from ...models.model.model import Model
from ..steps.running import Job
from ..tracking.logged import CONTENT, content_of
from ..tracking.promotion import promote, promote_command, role_of
from ..tracking.registry import Registry
from .review_record import ReviewRecord

_OCCASION = "recalibration_sha256"
_BREAKS = "extract_findings"
"""The tag with the findings against the champion's data, which a repeated run cannot redo."""


def _occasion_hash(study: Study, fingerprints: Mapping[str, str], day: date) -> str:
    """Hash the date, the data and the study, wherever they lie and whatever runs them."""
    each = {"__all__": {"path"}}
    paths = {"data": {"path"}, "macro": each, "join": each, "accounts": {"path"}}
    settings = study.model_dump(mode="json", exclude={"dask": True, "schedule": True} | paths)
    return content_of(json.dumps([str(day), list(fingerprints.values()), settings]))


def _logged_occasion(job: Job, run_id: str, day: date) -> str | None:
    """Return the occasion of an earlier run from its logged study, if that can still be read."""
    with TemporaryDirectory() as folder, suppress(MlflowException, OSError, ValueError):
        study, provenance = (
            Path(job.tracker.client.download_artifacts(run_id, name, folder)).read_text("utf-8")
            for name in ("study.yaml", "provenance.json")
        )
        fingerprints = json.loads(provenance)["sha256"]
        return _occasion_hash(Study.model_validate(yaml.safe_load(study)), fingerprints, day)
    return None


def _earlier_version(record: ReviewRecord, registry: Registry) -> ModelVersion | None:
    """Return the version that this date, data and study have registered, if any."""
    job, day = record.job, record.day
    occasion = _occasion_hash(job.study, job.fingerprints, day)
    if tagged := registry.tagged(record.name, _OCCASION, occasion):
        return tagged
    # An earlier release hashed a study that had fewer keys, so its tags match no hash of today.
    query = f"name = '{record.name}' and tags.recalibrated_on = '{day}'"
    versions = sorted(registry.client.search_model_versions(query), key=lambda v: int(v.version))
    same = (v for v in versions if _logged_occasion(job, v.tags["report_run"], day) == occasion)
    return next(same, None)


def repeats(record: ReviewRecord) -> bool:
    """Return whether this date, data and study have registered a version, and record which."""
    registry = Registry(record.job.tracker)
    if not (earlier := _earlier_version(record, registry)):
        return False
    registry.settle(record.name, str(earlier.version))
    record.action = "recalibrate" if earlier.tags["origin"] == "recalibrate" else "redevelop"
    record.reason, record.version = earlier.tags["reason"], int(earlier.version)
    record.champion = registry.champion_number(record.name)
    record.repeated = True
    record.data_findings += [DataFinding(**f) for f in json.loads(earlier.tags.get(_BREAKS, "[]"))]
    text = (
        f"This date, data and study were run before and gave version {record.version}. Nothing "
        f"new is registered. The full report is in MLflow run {earlier.tags['report_run']}."
    )
    record.notices.insert(0, Notice(text))
    return True


def note_waiting(record: ReviewRecord) -> None:
    if waiting := Registry(record.job.tracker).waiting(record.name):
        record.notices.append(Notice(f"Version {waiting.version} is still a candidate."))


def propose(record: ReviewRecord, model: Model, run_id: str, gates: Sequence[Gate]) -> None:
    """Register the model that `run_id` holds, which was compared with `record.champion`."""
    job, day = record.job, record.day
    registry, name, say = Registry(job.tracker), record.name, record.notices.append
    content = content_of(model.to_json())
    if same := registry.tagged(name, CONTENT, content):
        record.version = int(same.version)
        say(Notice(f"The result is the same as version {same.version}: nothing is registered."))
        return
    unmet = [f"{g.name[0].lower()}{g.name[1:]}" for g in gates if not g.passed]
    failed = "; ".join(unmet + ["the champion has a record"] * bool(record.unrecorded))
    tags = {
        "origin": record.action or "",
        "reason": record.reason,
        "recalibrated_on": str(day),
        "compared_with": str(record.champion or ""),
        "failed_gates": failed,
        "report_run": job.run_id,
        _OCCASION: _occasion_hash(job.study, job.fingerprints, day),
        CONTENT: content,
    }
    if record.data_findings:
        tags[_BREAKS] = json.dumps([asdict(finding) for finding in record.data_findings])
    tags |= {k: f"{v:.6g}" for k, v in record.metrics.items() if k.startswith("candidate_")}
    version = registry.register(name, run_id, model, tags, job.study.approval.second_person)
    record.version = int(version)
    if record.champion is None:
        record.champion = registry.champion_number(name)
        role = role_of(version, record.champion)
        say(Notice(f"It is registered as {name} version {version}, {role}.", "green"))
    elif job.study.recalibration.auto_promote and registry.needs_second_person(name):
        text = f"{name} needs a second person, so auto_promote does not apply to version {version}."
        say(Notice(text, "amber"))
    elif job.study.recalibration.auto_promote and not failed:
        reason = f"Passed every gate on {day}. {record.reason}"
        done = promote(registry, name, version, reason, over=str(record.champion))
        record.champion = record.version
        say(Notice(f"The candidate passed every gate: {done}", "green"))
    else:
        text = (
            f"Version {version} is the candidate, and version {record.champion} stays champion "
            f"until: {promote_command(name, version)}"
        )
        say(Notice(text))
