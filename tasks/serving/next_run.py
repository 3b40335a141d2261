"""When a study is next recalibrated: by its deployment if a server answers, else by its file."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from cronsim import CronSim

from ...conf.errors import InputError
from ..storage.workspace import Workspace
from .access import credentials
from .addresses import Addresses, is_served, reply_of
from .studies import noted_studies, read_note


@dataclass(frozen=True)
class NextRun:
    at: str | None
    """In ISO 8601."""
    scheduled: bool
    """Whether a Prefect server has it planned."""
    note: str


def _deployment(workspace: Workspace, study: str) -> dict[str, Any] | None:
    shared = os.environ.get("PREFECT_API_URL", "").rstrip("/")
    if not shared and not is_served(workspace):
        return None
    api = shared or Addresses.last(workspace).prefect_api
    login = os.environ.get("PREFECT_API_AUTH_STRING", "") or ("" if shared else credentials())
    reply = reply_of(f"{api}/deployments/name/recalibrate/{quote(study)}", login, direct=not shared)
    try:
        return reply.json() if reply and reply.is_success else None
    except ValueError:
        return None


def _due(due: datetime, scheduled: bool, caveat: str = "") -> NextRun:
    return NextRun(due.isoformat(), scheduled, f"{due:%Y-%m-%d at %H:%M} {due.tzinfo}{caveat}.")


def _planned(schedule: dict[str, Any]) -> NextRun:
    from .schedules import next_time  # It imports Prefect, which takes seconds.

    due = next_time(schedule, datetime.now(UTC))
    return _due(due, True) if due else NextRun(None, False, "none, as its schedule has ended.")


def next_run(workspace: Workspace, study: str) -> NextRun:
    deployed = _deployment(workspace, study) or {}
    if own := [e for e in deployed.get("schedules", []) if "interval" not in e["schedule"]]:
        active = [entry["schedule"] for entry in own if entry["active"]]
        if deployed["paused"] or not active:
            return NextRun(None, False, "none, as the schedule is paused in Prefect.")
        return _planned(active[0])
    notes = [note for note in noted_studies(workspace) if note.stem == study]
    if not notes:
        return NextRun(None, False, "unknown, as the study was not run in this workspace.")
    try:
        schedule = read_note(workspace, notes[0]).load().schedule
    except InputError as error:
        return NextRun(None, False, f"unknown, as the study cannot be read. {error}")
    if schedule.cron is None:
        return NextRun(None, False, "none, as the study has no schedule.")
    due = next(CronSim(schedule.cron, datetime.now(ZoneInfo(schedule.timezone))))
    caveat = "Prefect does not confirm it" if is_served(workspace) else "it is not running"
    return _due(due, False, f", if `obligor serve` runs the study; {caveat}")
