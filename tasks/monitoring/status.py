"""A registered name at a glance: champion, candidate, promotions, findings and the next run."""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import polars as pl
from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from ...conf.errors import InputError
from ...models.checks.findings import DATA_LINE, gravest
from ...models.exhibits import Notice, Table
from ...models.model.model import Model
from ...models.monitoring.outlook_exhibits import outlook_in, outlook_sentence
from ...models.monitoring.quarters import Quarter, quarter_table
from ..serving.next_run import next_run
from ..tracking.approval import registry_findings
from ..tracking.descriptions import FIGURES, ORIGINS
from ..tracking.promotion import promote_command
from ..tracking.registry import CANDIDATE, CHAMPION, Registry
from .history import past_quarters

_SHOWN_QUARTERS = 8


def _leading(registry: Registry, name: str) -> ModelVersion | None:
    """Return the champion, or where there is none another version that tells whose name it is."""
    return next(filter(None, (registry.find(name, a) for a in (CHAMPION, CANDIDATE, "1"))), None)


def registered_models(registry: Registry, name: str | None) -> list[RegisteredModel]:
    """Return the named model, or all that obligor registered: a shared registry has others too."""
    client = registry.client
    if name:
        if _leading(registry, name) is None:
            registry.require(name, CHAMPION)  # This says what is registered instead.
        return [client.get_registered_model(name)]
    page = client.search_registered_models()
    names = [entry.name for entry in page]
    while page.token:
        page = client.search_registered_models(page_token=page.token)
        names += [entry.name for entry in page]
    champions = filter(None, (_leading(registry, each) for each in sorted(names)))
    if ours := [
        client.get_registered_model(v.name) for v in champions if "specification" in v.tags
    ]:
        return ours
    raise InputError(
        f"No model is registered in {registry.tracker.workspace.root}. Run `obligor develop`, or "
        "give --workspace."
    )


def _version(registry: Registry, entry: ModelVersion, model: Model) -> dict[str, Any]:
    results = registry.results(entry, model)
    # A model with a new level has no results of its own: its run's are the old champion's.
    metrics = results.metrics if results and results.exhibits else {}
    return {
        "version": int(entry.version),
        "specification": model.specification,
        "origin": entry.tags.get("origin"),
        "registered": str(datetime.fromtimestamp(entry.creation_timestamp / 1000, UTC).date()),
        "outcomes_until": model.as_of and str(model.as_of),
        "metrics": {key: metrics[key] for key in FIGURES if key in metrics},
    }


def _candidate(registry: Registry, entry: ModelVersion) -> dict[str, Any]:
    tags, prefix = entry.tags, "candidate_"
    return _version(registry, entry, registry.load(entry)) | {
        "compared_with": int(tags["compared_with"]) if tags.get("compared_with") else None,
        "effect": {
            k.removeprefix(prefix): float(v) for k, v in tags.items() if k.startswith(prefix)
        },
        "failed_gates": tags.get("failed_gates", ""),
    }


def _described(role: str, version: dict[str, Any]) -> str:
    made = ORIGINS.get(version["origin"], "registered").lower()
    text = f"{role}: version {version['version']}, '{version['specification']}', {made} on "
    text += version["registered"]
    if version["outcomes_until"]:
        text += f" with outcomes up to {version['outcomes_until']}"
    figures = ", ".join(FIGURES[key].format(value) for key, value in version["metrics"].items())
    return f"{text} ({figures})." if figures else f"{text}."


def _effect(candidate: dict[str, Any]) -> str:
    effect = candidate["effect"]
    if "pd_change" not in effect:
        return "Its effect on the PDs was not measured."
    text = (
        f"Against version {candidate['compared_with']} it moves the mean PD by "
        f"{effect['pd_change']:+.0%}, to {effect['mean_pd']:.2%}"
    )
    if "downgraded" in effect:
        text += f", downgrades {effect['downgraded']:.0%} of obligors and upgrades "
        text += f"{effect['upgraded']:.0%}"
    gates = f" Gates that it failed: {candidate['failed_gates']}."
    return f"{text}.{gates}" if candidate["failed_gates"] else f"{text}."


def _verdict(name: str, status: dict[str, Any], quarters: list[Quarter]) -> list[Notice | Table]:
    shown: list[Notice | Table] = [Notice(f["message"], f["status"]) for f in status["findings"]]
    champion = status["champion"]
    shown.append(Notice(_described("Champion", champion) if champion else "Champion: none."))
    if status["second_person"]:
        shown.append(Notice("Approval: nobody may promote a version that they made."))
    if candidate := status["candidate"]:
        accept = f"To accept it: {promote_command(name, candidate['version'])}"
        text = f"{_described('Candidate', candidate)} {_effect(candidate)} {accept}"
        shown.append(Notice(text, "amber"))
    else:
        shown.append(Notice("Candidate: none waits."))
    if quarters:
        last = quarters[-1]
        whose = f" of version {last.champion}" if last.champion else ""
        text = f"Latest review{whose}, as of {last.as_of}: {last.status}, {last.action}. "
        shown.append(Notice(text + last.reason, "red" if last.status == "red" else "info"))
        if outlook := outlook_in(last.metrics):
            shown.append(Notice(outlook_sentence(outlook)))
        if colour := last.data_status:
            text = f"{DATA_LINE}{colour} in that review."
            shown.append(Notice(text, gravest([colour])))
    else:
        shown.append(Notice("Latest review: none yet. `obligor recalibrate` makes one."))
    shown.append(Notice(f"Next run: {status['next_run']['note']}"))
    if status["promotions"]:
        frame = pl.DataFrame(status["promotions"], infer_schema_length=None).drop("model_sha256")
        names = {"at": "on", "over": "in place of", "identified_by": "identified by"}
        frame = frame.with_columns(pl.col("at").str.head(10)).rename(names).rename(str.capitalize)
        shown.append(Table("Promotions", frame))
    return [*shown, quarter_table(quarters[-_SHOWN_QUARTERS:])] if quarters else shown


def status_of(
    registry: Registry, registered: RegisteredModel
) -> tuple[dict[str, Any], list[Notice | Table]]:
    """Return a name's status as `--json` prints it, and as the terminal shows it."""
    name = registered.name
    champion, waiting = registry.find(name, CHAMPION), registry.waiting(name)
    model = registry.load(_leading(registry, name) or registry.require(name, CHAMPION))
    quarters = past_quarters(registry.tracker, model.study, name)
    status = {
        "simulated": model.simulated,
        "champion": _version(registry, champion, model) if champion else None,
        "candidate": _candidate(registry, waiting) if waiting else None,
        "promotions": [asdict(record) for record in registry.promotions(name)],
        "second_person": registry.needs_second_person(name),
        "findings": [asdict(finding) for finding in registry_findings(registry, name)],
        "reviews": [asdict(quarter) | {"as_of": str(quarter.as_of)} for quarter in quarters],
        "outlook": outlook_in(quarters[-1].metrics) if quarters else None,
        "next_run": asdict(next_run(registry.tracker.workspace, model.study)),
    }
    return status, _verdict(name, status, quarters)
