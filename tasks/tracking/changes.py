"""The record of a name's champions, as tags of its registered model, and the gaps in it."""

import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from .logged import CONTENT
from .people import Person

MAKER, MAKER_IDENTIFIED_BY = "made_by", "maker_identified_by"
"""The tags of a version that say who registered it. Releases 1 and 2 did not set them."""


@dataclass(frozen=True)
class Promotion:
    at: str
    version: int
    over: int | None
    by: str
    reason: str
    user: str | None = None
    """Who ran the command, whatever name was typed. Releases 1 and 2 did not record it."""
    identified_by: str | None = None
    model_sha256: str | None = None


def record_promotion(
    client: MlflowClient, entry: ModelVersion, over: object, reason: str, by: str, user: Person
) -> dict[str, str]:
    """Add a change of champion to the record, and return the tags that describe it."""
    now = datetime.now(UTC)
    tags = {
        "promoted_by": by,
        "promoted_at": now.isoformat(timespec="seconds"),
        "promotion_reason": reason,
        "promoted_over": str(over or ""),
    }
    more = {
        "user": user.name,
        "identified_by": user.identified_by,
        CONTENT: entry.tags.get(CONTENT),
    }
    text = json.dumps({"version": str(entry.version)} | tags | more, ensure_ascii=False)
    client.set_registered_model_tag(entry.name, f"promotion.{now:%Y%m%dT%H%M%S.%fZ}", text)
    return tags


def recorded_promotions(registered: RegisteredModel) -> list[Promotion]:
    """Return the records, oldest first. One that cannot be read counts as missing."""
    records = []
    for key, text in sorted(registered.tags.items()):
        with suppress(ValueError, KeyError, TypeError):
            if key.startswith("promotion."):
                own = json.loads(text)
                over = int(own["promoted_over"]) if own["promoted_over"] else None
                said = own["promoted_by"], own["promotion_reason"]
                more = map(own.get, ("user", "identified_by", CONTENT))
                records.append(
                    Promotion(own["promoted_at"], int(own["version"]), over, *said, *more)
                )
    return records


def promotions(registered: RegisteredModel, first: ModelVersion | None) -> list[Promotion]:
    """Return the records, led by that of version 1 if an earlier release left it out."""
    records = recorded_promotions(registered)
    is_earlier = MAKER not in first.tags if first else bool(records)
    if not is_earlier or (records and records[0].over is None):
        return records
    at = datetime.fromtimestamp((registered.creation_timestamp or 0) / 1000, UTC)
    reason = "It was the first version, and an earlier release registered it."
    return [Promotion(at.isoformat(timespec="seconds"), 1, None, "automatic", reason), *records]


def unrecorded_changes(
    records: list[Promotion], champion: int | None
) -> list[tuple[int | None, int | None]]:
    """Return the champions before and after each change that the records do not account for."""
    left = [None, *(record.version for record in records)]
    found = [*(record.over for record in records), champion]
    return [(before, after) for before, after in zip(left, found, strict=True) if before != after]
