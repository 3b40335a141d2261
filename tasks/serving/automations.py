"""The Prefect automations that send the alerts of a served study's runs."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from uuid import UUID

from prefect import get_client
from prefect.events import emit_event
from prefect.events.schemas.automations import AutomationCore
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment

from .alerts import block_of, destinations, send
from .artifacts import slug

ALERT = "obligor.alert"
_FAILURES = ["prefect.flow-run.Failed", "prefect.flow-run.Crashed"]
_BLOCK_TYPES = ("custom-webhook", "slack-webhook")


def study_resource(study: str) -> dict[str, str]:
    return {"prefect.resource.id": f"obligor.study.{study}", "prefect.resource.name": study}


def raise_alert(study: str, subject: str, body: str) -> None:
    """The event is there for anybody's automations. Ours take only those of deployments."""
    emit_event(ALERT, study_resource(study), payload={"subject": subject, "body": body})
    if not deployment.get_id():
        send(subject, body)


def _renew_blocks(study: str) -> list[UUID]:
    """Exactly the environment's addresses, so that a secret that was withdrawn is not kept."""
    urls, saved = destinations(), []
    with get_client(sync_client=True) as client:
        for position in count():
            name, stored = f"obligor-alerts-{slug(study)}-{position + 1}", []
            for block_type in _BLOCK_TYPES:
                with suppress(ObjectNotFound):
                    stored.append(client.read_block_document_by_name(name, block_type, False))
            for document in stored:
                client.delete_block_document(document.id)
            if position < len(urls):
                saved.append(block_of(urls[position]).save(name, overwrite=True))
            elif not stored:
                break
    return saved


def automate_alerts(study: str, deployments: Iterable[UUID], dashboard: str) -> int:
    """Create, update or remove the study's automations. Returns the number of addresses."""
    blocks = _renew_blocks(study)
    ours = {
        "prefect.resource.role": "deployment",
        "prefect.resource.id": [f"prefect.deployment.{key}" for key in deployments],
    }
    # The state's message stays out: an error may quote a row.
    failure = (
        f"obligor: {{{{ flow.name }}}} of {study} failed",
        "The run '{{ flow_run.name }}' ended as {{ flow_run.state.name }}. Its log says why: "
        f"{dashboard}/v2/runs/flow-run/{{{{ flow_run.id }}}}",
    )
    messages = {
        "findings": ([ALERT], "{{ event.payload.subject }}", "{{ event.payload.body }}"),
        "failures": (_FAILURES, *failure),
    }
    with get_client(sync_client=True) as client:
        for topic, (events, subject, body) in messages.items():
            name = f"{study}: alert on {topic}"
            before = client.read_automations_by_name(name)
            for old in before:
                client.delete_automation(old.id)
            if not blocks:
                continue
            action = {"type": "send-notification", "subject": subject, "body": body}
            trigger = {"type": "event", "posture": "Reactive", "threshold": 1, "within": 0}
            automation = {
                "name": name,
                "description": "Written by `obligor serve` at each start. It may be paused.",
                "enabled": all(old.enabled for old in before),
                "trigger": trigger | {"expect": events, "match_related": ours},
                "actions": [action | {"block_document_id": block} for block in blocks],
            }
            client.create_automation(AutomationCore.model_validate(automation))
    return len(blocks)
