"""Tasks that develop one specification, and register the best."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from prefect import get_run_logger

from ...conf.errors import InputError, RunError
from ...conf.specification import Specification
from ...models.assessment.comparison import best, by_group
from ...models.assessment.development_reference import with_reference
from ...models.assessment.performance import assess
from ...models.assessment.result import Result
from ...models.data.columns import ID, PREFIX, TIME, Y
from ...models.model.family import Scored
from ...models.pipeline.choosing import choose, validate
from ...models.pipeline.fitting import fit
from ..export.results import write_results
from ..files import write_text
from ..running import Job, TaskRunner, prefect_tags, run_each, step
from ..tracking.registry import CHAMPION, Registry


def _log(job: Job, result: Result, settings: dict[str, object]) -> None:
    assert result.model and result.test
    tracker = job.tracker
    tags = {
        "converged": str(result.model.converged).lower(),
        "data_sha256": next(iter(job.portfolio.fingerprints.values())),
    }
    params = settings | {
        "horizon_months": result.model.horizon_months,
        "variables_used": result.model.predictor.features,
        "seed": job.study.seed,
    }
    tracker.log(result.run_id, params=params, metrics=result.metrics, tags=tags)
    tracker.log_exhibits(result.run_id, result.exhibits)
    Registry(tracker).log_model(result.run_id, result.model)
    findings = write_results(Path(result.path), result.model, result.metrics, result.exhibits)
    tracker.client.log_artifact(result.run_id, str(findings))
    if job.study.log_predictions:
        names = {ID: "id", TIME: "time", Y: "outcome"}
        rows = result.test.rows.rename(names, strict=False)
        rows = rows[[name for name in names.values() if name in rows.columns]]
        tracker.log_table(result.run_id, rows.with_columns(pd=result.test.pd), "predictions.csv")


def _develop(job: Job, name: str) -> tuple[Specification, Result]:
    """The specification as it was chosen, and its result."""
    spec, runner = job.study.specifications[name], TaskRunner(job, name)
    holdout = job.portfolio.holdout(name)
    training = replace(holdout.training, runner=runner)
    runner.say(f"fitting on {training.rows.height:,} rows")
    choice = runner.step("Select and tune", lambda: choose(spec, training))
    fitted = fit(name, choice.spec, training)
    folds = runner.step("Cross-validate", lambda: validate(spec, choice, training))
    fitted = with_reference(fitted, folds, job.study.outcome.kind)
    found = runner.step("Evaluate", lambda: assess(choice.spec, fitted, folds, holdout))
    keys = [column for column in found.test.rows.columns if column.startswith(PREFIX)]
    return choice.spec, Result(
        name,
        job.study.registered_name(spec),
        fitted.model,
        found.metrics | choice.metrics,
        found.exhibits + choice.exhibits,
        Scored(found.test.rows[keys], found.test.pd),
    )


@step("Develop a specification", "Develop {name}")
def develop_specification(job: Job, name: str) -> Result:
    group = job.study.registered_name(job.study.specifications[name])
    tags = prefect_tags() | {"specification": name, "registered_as": group}
    with job.tracker.run(job.study, name, tags, parent=job.run_id) as run_id:
        spec, result = job.remembered(name, lambda: _develop(job, name))
        assert result.model
        path = write_text(job.folder / f"{name}.json", result.model.to_json())
        result = replace(result, run_id=run_id, path=str(path))
        settings = spec.model_dump(mode="json")
        TaskRunner(job, name).step("Log to MLflow", lambda: _log(job, result, settings))
    return result


def failure(job: Job, name: str, error: Exception) -> Result:
    """What stands for a specification that failed, so that the others keep their results."""
    expected = isinstance(error, InputError | RunError)
    reason = str(error) if expected else f"{type(error).__name__}: {error}"
    get_run_logger().error("%s failed: %s", name, reason)
    group = job.study.registered_name(job.study.specifications[name])
    return Result(name, group, error=reason, bad_input=isinstance(error, InputError))


def develop_each(job: Job) -> list[Result]:
    names = list(job.study.specifications)
    return [
        failure(job, name, found) if isinstance(found, Exception) else found
        for name, found in zip(names, run_each(develop_specification, job, names), strict=True)
    ]


@step("Register the best on validation")
def register_best(job: Job, results: Sequence[Result]) -> dict[str, str]:
    """Returns a sentence for each registered name."""
    registry, said = Registry(job.tracker), {}
    for group, members in by_group(results).items():
        winner = best(members)
        if winner and winner.model:
            version = registry.register(group, winner.run_id, winner.model, {"origin": "develop"})
            champion = registry.require(group, CHAMPION).version
            role = (
                "champion" if str(champion) == version else f"candidate; {champion} stays champion"
            )
            said[group] = f"It is registered as {group} version {version}, the {role}."
    return said
