"""Move the champion alias, and keep a record of who did, when and why."""

import json
from datetime import UTC, datetime

from ...conf.errors import InputError, RunError
from .registry import CANDIDATE, CHAMPION, Registry


def promote_command(name: str, version: object) -> str:
    quoted = f'"{name}"' if " " in name else name
    return f"obligor promote {quoted} {version} --reason TEXT"


def promote(
    registry: Registry, name: str, version: str, reason: str, by: str, over: str | None = None
) -> str:
    """Make a version the champion, and say what happened.

    With `over`, only if that version is still the champion.
    """
    client = registry.client
    with registry.tracker.workspace.lock("registry"):
        chosen = registry.require(name, version)
        number = str(chosen.version)
        # Loading proves that the model can score before anybody depends on it.
        if not registry.load(chosen).converged:
            raise InputError(f"Version {number} did not converge and cannot become champion.")
        before, waiting = (registry.find(name, alias) for alias in (CHAMPION, CANDIDATE))
        previous = str(before.version) if before else ""
        if previous == number:
            return f"{name} version {number} is the champion already."
        if over is not None and previous != over:
            raise RunError(
                f"Version {previous} became champion during the run, so version {number}, which "
                f"was compared with version {over}, stays a candidate."
            )
        now = datetime.now(UTC)
        record = {
            "promoted_by": by,
            "promoted_at": now.isoformat(timespec="seconds"),
            "promotion_reason": reason,
            "promoted_over": previous,
        }
        # The record comes first and the alias moves in one step: no move goes unrecorded.
        entry = json.dumps({"version": number} | record, ensure_ascii=False)
        client.set_registered_model_tag(name, f"promotion.{now:%Y%m%dT%H%M%S.%fZ}", entry)
        for key, value in record.items():
            client.set_model_version_tag(name, number, key, value)
        client.set_registered_model_alias(name, CHAMPION, number)
        if waiting and str(waiting.version) == number:
            client.delete_registered_model_alias(name, CANDIDATE)
    replaced = f", in place of version {previous}" if previous else ""
    return f"{name} version {number} is now the champion{replaced}."
