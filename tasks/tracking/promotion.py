"""Move the champion alias, and keep a record of who did, when and why."""

from contextlib import suppress

from mlflow.exceptions import MlflowException

from ...conf.errors import InputError, RunError
from .approval import require_second_person
from .changes import record_promotion
from .people import LOGIN
from .registry import CANDIDATE, CHAMPION, SECOND_PERSON, Registry


def promote_command(name: str, version: object) -> str:
    quoted = f'"{name}"' if " " in name else name
    return f"obligor promote {quoted} {version} --reason TEXT"


def role_of(version: str, champion: int | None) -> str:
    """Return what a version is once it is registered, as the end of a sentence."""
    if champion is None:
        return "the candidate; there is no champion until a second person promotes one"
    return (
        "the champion" if champion == int(version) else f"the candidate; {champion} stays champion"
    )


def promote(
    registry: Registry, name: str, version: str, reason: str, by: str = "", over: str | None = None
) -> str:
    """Make a version the champion, and say what happened.

    `by` is a name that was typed. The quarterly job gives `over`, the version that must still be
    the champion, and is recorded as automatic.
    """
    client, person = registry.client, registry.person
    with registry.tracker.workspace.lock("registry"):
        chosen = registry.require(name, version)
        number = str(chosen.version)
        # Loading proves that the model can score before anybody depends on it.
        if not registry.load(chosen).converged:
            raise InputError(f"Version {number} did not converge and cannot become champion.")
        before, waiting = (registry.find(name, alias) for alias in (CHAMPION, CANDIDATE))
        previous = str(before.version) if before else ""
        records = registry.promotions(name)
        recorded = str(records[-1].version) if records else ""
        if previous == number == recorded:
            return f"{name} version {number} is the champion already."
        if is_ruled := registry.needs_second_person(name) or SECOND_PERSON in chosen.tags:
            require_second_person(registry, chosen)
        if over is not None and previous != over:
            raise RunError(
                f"Version {previous} became champion during the run, so version {number}, which "
                f"was compared with version {over}, stays a candidate."
            )
        if previous == number:
            previous, reason = recorded, f"{reason} (It was made champion outside obligor before.)"
        if by and (is_ruled or person.identified_by == LOGIN):
            by, reason = "", f"{reason} (On behalf of {by}.)"
        by = "automatic" if over else by or person.name
        # The record comes first and the alias moves in one step: no move goes unrecorded.
        entry = registry.require(name, number)  # Loading may have recorded its hash.
        record = record_promotion(client, entry, previous, reason, by, person)
        for key, value in record.items():
            client.set_model_version_tag(name, number, key, value)
        client.set_registered_model_alias(name, CHAMPION, number)
        if waiting and str(waiting.version) == number:
            # A server lets only those delete an alias who may delete the whole model.
            with suppress(MlflowException):
                client.delete_registered_model_alias(name, CANDIDATE)
    replaced = f", in place of version {previous}" if previous else ""
    return f"{name} version {number} is now the champion{replaced}. The record names {person}."
