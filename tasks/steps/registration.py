"""Tasks that log each specification to MLflow, and register the best."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from pathlib import Path

from prefect import get_run_logger

from ...models import recipe
from ...models.assessment.comparison import best, by_group
from ...models.assessment.result import Result
from ...models.data.columns import ID, TIME, Y
from ...models.export.results import Results
from ...models.model.model import Model
from ...models.monitoring.succession import impact
from ..export.results import write_results
from ..monitoring.champion import champion_review_of
from ..report.document import Report
from ..report.findings import own_findings, worst
from ..storage.files import write_text
from ..tracking.promotion import role_of
from ..tracking.registry import CHAMPION, Registry
from .running import Handle, Job, step


def specification_run(job: Job, name: str) -> AbstractContextManager[str]:
    """Open the MLflow run of a specification, which also records its failure."""
    group = job.study.registered_name(job.study.specifications[name])
    return job.child_run(name, {"specification": name, "registered_as": group})


@step("Log to MLflow")
def log_result(evaluated: Handle[Result], run_id: str) -> Handle[Result]:
    job, result, tracker = evaluated.job, evaluated.value, evaluated.job.tracker
    assert result.model and result.test
    path = write_text(job.folder / f"{result.name}.json", result.model.to_json())
    data = job.portfolio.verdict()
    notices = [*data.notices, *own_findings(result)]
    tags = {
        "status": worst(notices, result.findings),
        "data_status": data.status,
        "reused": str(result.reused).lower(),
        "converged": str(result.model.converged).lower(),
        "data_sha256": next(iter(job.fingerprints.values())),
    }
    params = result.choice.spec.model_dump(mode="json") | {
        "horizon_months": result.model.horizon_months,
        "variables_used": result.model.predictor.features,
        "seed": job.study.seed,
    }
    tracker.log(run_id, params=params, tags=tags)
    tracker.describe(run_id, notices, result.model.simulated)
    tracker.log_exhibits(run_id, result.exhibits)
    findings = write_results(path, result.model, Results(result.metrics, result.exhibits))
    Registry(tracker).log_model(
        run_id, result.model, result.metrics, params=params, results=findings
    )
    if job.study.log_predictions:
        names = {ID: "id", TIME: "time", Y: "outcome"}
        rows = result.test.rows.rename(names, strict=False)
        rows = rows[[name for name in names.values() if name in rows.columns]]
        tracker.log_table(run_id, rows.with_columns(pd=result.test.pd), "predictions.csv")
    return evaluated.then(replace(result, run_id=run_id, path=str(path)))


def complete_results(job: Job, results: Sequence[Result], report: Report) -> None:
    """Add to each model's results what the rest of the report says, for its document."""
    registry = Registry(job.tracker)
    for result in results:
        if model := result.model:
            file = write_results(Path(result.path), model, report.results[result.name])
            registry.replace_results(result.run_id, model, file)


def logged_failure(job: Job, name: str, error: Exception) -> Result:
    """Log why a specification failed, and return what stands in for its result."""
    result = recipe.failure(name, job.study, error)
    get_run_logger().error("%s failed: %s", name, result.error)
    return result


def _effect(job: Job, registry: Registry, group: str, model: Model) -> dict[str, str]:
    """Return as tags what a model would change against the champion on the newest rows."""
    champion = registry.find(group, CHAMPION)
    if champion is None or model.as_of is None:
        return {}
    portfolio, today = job.portfolio, date.today()
    try:
        review, _ = champion_review_of(portfolio, group, registry.load(champion), today)
        shift = impact(review, model, portfolio.samples[model.specification].as_of(today))
    except Exception as error:
        # A champion that cannot score today's data is a reason to register its successor.
        get_run_logger().warning("The effect against the champion is not measured: %s", error)
        return {}
    figures = {key: f"{value:.6g}" for key, value in shift.metrics.items()}
    return {"compared_with": str(champion.version)} | figures


@step("Register the best on validation")
def register_best(results: Sequence[Handle[Result]]) -> dict[str, str]:
    """Register each group's best model, and return a sentence for each registered name."""
    job, said = results[0].job, {}
    registry = Registry(job.tracker)
    for group, members in by_group([handle.value for handle in results]).items():
        winner = best(members)
        if winner and winner.model:
            tags = {"origin": "develop"} | _effect(job, registry, group, winner.model)
            ruled = job.study.approval.second_person
            version = registry.register(group, winner.run_id, winner.model, tags, ruled)
            role = role_of(version, registry.champion_number(group))
            said[group] = f"It is registered as {group} version {version}, {role}."
            if change := tags.get("candidate_rwa_change"):
                said[group] += f" It would change risk-weighted assets by {float(change):+.1%}."
    return said
