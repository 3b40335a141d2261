"""The deployments of the served studies, and the runner that executes them."""

import asyncio
import json
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from uuid import UUID
from zoneinfo import ZoneInfo

from cronsim import CronSim
from prefect import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from ..conf.errors import InputError
from ..conf.study import Study
from ..models.model.outcome_kinds import kind_of
from ..tasks.execution.recovery import close_abandoned
from ..tasks.machine.faults import machine_fault
from ..tasks.serving.addresses import Addresses
from ..tasks.serving.alerts import ALERTS, destinations
from ..tasks.serving.automations import automate_alerts, delete_address_blocks, relay_alerts
from ..tasks.serving.children import stop_on_break
from ..tasks.serving.schedules import for_prefect, latest_time
from ..tasks.serving.studies import StudyLocation, noted_studies
from ..tasks.storage.workspace import Workspace
from ..tasks.tracking.tracker import Tracker
from ..tasks.tracking.views import save_views, view_link
from .backtesting import backtest
from .commands import escape_unprintable
from .development import develop
from .projection import project
from .recalibration import recalibrate

_POLL_SECONDS = 3
_SLUG = "study"
"""Tells the study's schedule from any that people add in the dashboard."""
_CUT_SHORT = "cut short"


class TaggingRunner(Runner):
    """A runner that tags the runs which it cancels as it stops, so that they are caught up."""

    deployed: Sequence[UUID] = ()

    async def cancel_all(self) -> None:
        active = {
            "deployment_id": {"any_": list(self.deployed)},
            "state": {"type": {"any_": ["PENDING", "RUNNING"]}},
        }
        with suppress(Exception):  # The runs must be stopped even if the server has gone.
            async with get_client() as client:
                ours = FlowRunFilter.model_validate(active)
                for run in await client.read_flow_runs(flow_run_filter=ours):
                    await client.update_flow_run(run.id, tags=[*run.tags, _CUT_SHORT])
        await super().cancel_all()


def _existing(name: str) -> DeploymentResponse | None:
    with get_client(sync_client=True) as client:
        try:
            return client.read_deployment_by_name(name)
        except ObjectNotFound:
            return None


def _was_cut_short(run: FlowRun) -> bool:
    """Return whether a crash or the end of `serve` stopped a run, rather than a person."""
    if run.state is None:
        return False
    stopped = run.state.is_cancelled() or run.state.is_cancelling()
    # Release 2 tagged no run, so Prefect's words are the only sign on those that it stopped.
    by_serve = _CUT_SHORT in run.tags or "shutting down" in (run.state.message or "")
    return run.state.is_crashed() or (stopped and by_serve)


def missed_time(before: DeploymentResponse, now: datetime) -> datetime | None:
    """Return the schedule's latest time, if it passed while the schedule was on and has no finished
    run.

    Prefect keeps the runs it had planned and starts them late, but it plans only 100 days ahead.
    """
    for entry in before.schedules:
        schedule = entry.schedule
        if (
            before.paused
            or not entry.active
            or not isinstance(schedule, CronSchedule | RRuleSchedule)
        ):
            continue
        if (latest := latest_time(schedule, now)) is None:
            continue
        due = latest.astimezone(UTC)
        same_time = FlowRunFilter.model_validate(
            {
                "deployment_id": {"any_": [before.id]},
                "expected_start_time": {"after_": due, "before_": due},
            }
        )
        with get_client(sync_client=True) as client:
            runs = client.read_flow_runs(flow_run_filter=same_time)
        was_on = bool(runs) or due > (entry.updated or entry.created or now)
        if was_on and all(map(_was_cut_short, runs)):
            return latest
    return None


def deploy(
    runner: Runner, study: Study, reference: StudyLocation, workspace: Workspace, now: datetime
) -> dict[str, UUID]:
    """Create or update a study's deployments, by flow. What was paused stays paused."""
    cron, timezone, ids = study.schedule.cron, study.schedule.timezone, {}
    own = (
        [DeploymentScheduleCreate(schedule=for_prefect(cron, timezone), slug=_SLUG)] if cron else []
    )
    flows = [develop, backtest, recalibrate]
    for flow in flows if kind_of(study).has_obligors else [*flows, project]:
        before = _existing(f"{flow.name}/{study.name}")
        scheduled = cron and flow is recalibrate
        deployment = RunnerDeployment.from_flow(
            flow,
            study.name,
            schedules=own if scheduled else [],
            paused=bool(before and before.paused),
            parameters=asdict(reference) | {"workspace": str(workspace.root)},
            tags=[study.name, "simulated"] if study.data.simulated else [study.name],
            version="1",
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        missed = missed_time(before, now) if before and scheduled else None
        ids[flow.name] = runner.add_deployment(deployment)
        with get_client(sync_client=True) as client:
            if missed:
                print(f"Catching up on {study.name}'s run of {missed:%Y-%m-%d}.", file=sys.stderr)
                late = Scheduled(scheduled_time=missed)
                client.create_flow_run_from_deployment(ids[flow.name], state=late)
            # An empty list of schedules leaves the old ones in place.
            for entry in before.schedules if before and not scheduled else []:
                if entry.slug == _SLUG:
                    client.delete_deployment_schedule(ids[flow.name], entry.id)
    return ids


def _links(study: Study, experiment: str, deployments: dict[str, UUID], at: Addresses) -> str:
    lines = {"data": study.data.path + (" (simulated)" if study.data.simulated else "")}
    if at.mlflow:
        views = {"runs": "specifications", "backtests": "backtests", "reviews": "reviews"}
        lines |= {label: view_link(at.mlflow, experiment, view) for label, view in views.items()}
    for flow, key in deployments.items():
        lines[flow] = f"{at.dashboard}/v2/deployments/deployment/{key}/run"
    if cron := study.schedule.cron:
        due = next(CronSim(cron, datetime.now(ZoneInfo(study.schedule.timezone))))
        lines["schedule"] = f"'{cron}': next on {due:%Y-%m-%d at %H:%M} {study.schedule.timezone}"
    alerted = len(destinations())
    where = f"the {alerted} addresses" if alerted > 1 else "the address"
    lines["alerts"] = f"to {where} in {ALERTS}" if alerted else f"off: {ALERTS} is not set"
    return "\n".join([study.name, *(f"  {key:<12} {text}" for key, text in lines.items())])


def run(workspace: Workspace, references: Sequence[StudyLocation]) -> None:
    """Deploy the studies, say where they are, and execute their runs until stopped."""
    # One run at a time, so that missed quarters follow in order and fits do not share the memory.
    runner = TaggingRunner("obligor", query_seconds=_POLL_SECONDS, limit=1, pause_on_shutdown=False)
    tracker, addresses, blocks = Tracker(workspace), Addresses.last(workspace), []
    close_abandoned(tracker)
    for note in noted_studies(workspace):
        delete_address_blocks(note.stem)
    automations: list[UUID] = []
    for reference in references:
        study = reference.load()
        deployments = deploy(runner, study, reference, workspace, datetime.now(UTC))
        runner.deployed = [*runner.deployed, *deployments.values()]
        automations += automate_alerts(study.name, deployments.values())
        save_views(tracker.client, experiment := tracker.experiment(study.name), study)
        blocks.append(_links(study, experiment, deployments, addresses))
    if automations:
        # In a thread of its own, so that a slow address does not hold the runner up.
        relay = relay_alerts(workspace, automations, addresses.dashboard)
        threading.Thread(target=asyncio.run, args=[relay], daemon=True).start()
    blocks.append(f"All deployments: {addresses.dashboard}/v2/deployments\nPress Ctrl-C to stop.")
    print("\n" + "\n\n".join(blocks), flush=True)
    asyncio.run(runner.start())


if __name__ == "__main__":
    escape_unprintable()
    stop_on_break()
    try:
        run(Workspace.at(sys.argv[1]), [StudyLocation(**each) for each in json.loads(sys.argv[2])])
    except Exception as error:
        if not (message := str(error) if isinstance(error, InputError) else machine_fault(error)):
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
