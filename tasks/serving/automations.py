"""The Prefect automations that decide on the alerts of a served study's runs.

An automation only fires, and the runner then sends the alert. So Prefect, where every user may
read every block and where a failed delivery is logged with its address, never sees an address.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from itertools import count
from uuid import UUID

from prefect import get_client
from prefect.events import Event, emit_event
from prefect.events.clients import get_events_subscriber
from prefect.events.filters import EventFilter
from prefect.events.schemas.automations import AutomationCore
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment

from ..report.terminal import progress
from ..storage.workspace import Workspace
from .alerts import destinations, send, send_again
from .artifacts import slug

ALERT = "obligor.alert"
_FAILURES = ["prefect.flow-run.Failed", "prefect.flow-run.Crashed"]
_BLOCK_TYPES = ("custom-webhook", "slack-webhook")
_RESEND_SECONDS, _RECONNECT_SECONDS = 600, 10


def study_resource(study: str) -> dict[str, str]:
    return {"prefect.resource.id": f"obligor.study.{study}", "prefect.resource.name": study}


def raise_alert(workspace: Workspace, study: str, subject: str, body: str) -> None:
    """Emit an alert for any automation, and send it unless ours will, as for a deployment."""
    emit_event(ALERT, study_resource(study), payload={"subject": subject, "body": body})
    if not deployment.get_id():
        send(workspace, subject, body)


def delete_address_blocks(study: str) -> None:
    """Delete the blocks in which release 2 stored the addresses of a study's alerts."""
    with get_client(sync_client=True) as client:
        for position in count(1):
            name, stored = f"obligor-alerts-{slug(study)}-{position}", []
            for block_type in _BLOCK_TYPES:
                with suppress(ObjectNotFound):
                    stored.append(client.read_block_document_by_name(name, block_type, False))
            for document in stored:
                client.delete_block_document(document.id)
            if not stored:
                return


def automate_alerts(study: str, deployments: Iterable[UUID]) -> list[UUID]:
    """Write the study's automations anew, or remove them if there is no address. Return the ids."""
    ours = {
        "prefect.resource.role": "deployment",
        "prefect.resource.id": [f"prefect.deployment.{key}" for key in deployments],
    }
    ids = []
    with get_client(sync_client=True) as client:
        for topic, events in {"findings": [ALERT], "failures": _FAILURES}.items():
            name = f"{study}: alert on {topic}"
            before = client.read_automations_by_name(name)
            for old in before:
                client.delete_automation(old.id)
            if not destinations():
                continue
            trigger = {"type": "event", "posture": "Reactive", "threshold": 1, "within": 0}
            automation = {
                "name": name,
                "description": "`obligor serve` sends an alert when this fires. It may be paused.",
                "enabled": all(old.enabled for old in before),
                "trigger": trigger | {"expect": events, "match_related": ours},
                "actions": [{"type": "do-nothing"}],
            }
            ids.append(client.create_automation(AutomationCore.model_validate(automation)))
    return ids


def _message(cause: Event, dashboard: str) -> tuple[str, str]:
    """Return an alert's subject and body. A state's message stays out, as it may quote a row."""
    if cause.event == ALERT:
        return cause.payload["subject"], cause.payload["body"]
    run, names = cause.resource, {each.role: each.name for each in cause.related}
    return (
        f"obligor: {names.get('flow', 'a run')} of {names['deployment']} failed",
        f"The run '{run.name}' ended as {cause.event.rpartition('.')[2]}. Its log says why: "
        f"{dashboard}/v2/runs/flow-run/{run.id.rpartition('.')[2]}",
    )


async def relay_alerts(workspace: Workspace, automations: Iterable[UUID], dashboard: str) -> None:
    """Send an alert whenever one of the automations fires, and the waiting ones now and then."""
    ours = {
        "event": {"name": ["prefect.automation.triggered"]},
        "resource": {"id": [f"prefect.automation.{key}" for key in automations]},
    }
    # One subscriber throughout: on a new connection it catches up, and repeats no event.
    subscriber = get_events_subscriber(EventFilter.model_validate(ours))

    async def listen() -> None:
        async with subscriber:
            async for fired in subscriber:
                cause = Event.model_validate(fired.payload["triggering_event"])
                await asyncio.to_thread(send, workspace, *_message(cause, dashboard))

    async def repeat(work: Callable[[], Awaitable[None]], seconds: int) -> None:
        while True:
            try:
                await work()
            except Exception as error:
                progress(f"Warning: alerts are interrupted ({type(error).__name__}).")
            await asyncio.sleep(seconds)

    await asyncio.gather(
        repeat(listen, _RECONNECT_SECONDS),
        repeat(lambda: asyncio.to_thread(send_again, workspace), _RESEND_SECONDS),
    )
