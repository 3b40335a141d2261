"""The rule of a second person, and what an auditor must be told about a name's champion."""

from dataclasses import dataclass
from typing import Literal

from mlflow.entities.model_registry import ModelVersion

from ...conf.errors import InputError
from .changes import unrecorded_changes
from .people import LOGIN, system_user
from .registry import CHAMPION, SECOND_PERSON, Registry


@dataclass(frozen=True)
class RegistryFinding:
    check: Literal["unrecorded-champion", "unrecorded-change", "approval-lifted"]
    status: Literal["amber", "red"]
    message: str


def require_second_person(registry: Registry, entry: ModelVersion) -> None:
    """Refuse the version's maker, and anybody who cannot be told from its maker."""
    person, maker = registry.person, registry.maker(entry)
    if maker is None:
        if int(entry.version) in (record.version for record in registry.promotions(entry.name)):
            return  # A champion of release 1 can still be rolled back to.
        why = "nothing says who made it. Develop it again"
    elif maker.name.casefold() == person.name.casefold() or maker == system_user():
        why = f"you made it, as {maker}. Ask a colleague to promote it"
    elif maker.identified_by == LOGIN != person.identified_by:
        why = f"{maker} made it, and you have no login. Promote it through the MLflow server"
    else:
        return
    raise InputError(f"{entry.name} version {entry.version} needs a second person, and {why}.")


def _named(version: int | None) -> str:
    return f"version {version}" if version else "none"


def registry_findings(registry: Registry, name: str) -> list[RegistryFinding]:
    """Return each change of champion that has no record, and any lifting of the rule."""
    entry, records = registry.find(name, CHAMPION), registry.promotions(name)
    champion, findings = int(entry.version) if entry else None, []
    changes = unrecorded_changes(records, champion)
    if champion != (records[-1].version if records else None):
        text = (
            f"The champion is {_named(champion)}, but by the record it is "
            f"{_named(changes.pop()[0])}: it was changed outside obligor. Find out who did that, "
            "and `obligor promote` the version that is meant, even if it is the champion now."
        )
        findings.append(RegistryFinding("unrecorded-champion", "red", text))
    for before, after in changes:
        text = f"The champion once went from {_named(before)} to {_named(after)} without a record."
        findings.append(RegistryFinding("unrecorded-change", "amber", text))
    ruled = registry.tagged(name, SECOND_PERSON, "true")
    if ruled and not registry.needs_second_person(name):
        text = f"Version {ruled.version} needed a second person, and that rule has been lifted."
        findings.append(RegistryFinding("approval-lifted", "amber", text))
    return findings
