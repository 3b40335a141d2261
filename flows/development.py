"""The `develop` flow: fit, compare, log and report all specifications of a study."""

from collections.abc import Sequence
from typing import Any

from prefect import flow

from ..models.assessment.result import Result
from ..models.recipe import Draft, steps_of
from ..tasks.serving.run_names import run_name
from ..tasks.steps.estimation import TASKS, evaluate
from ..tasks.steps.preparation import announce, read_data, read_study, split
from ..tasks.steps.registration import log_result, logged_failure, register_best, specification_run
from ..tasks.steps.reporting import concluded, report_development, require_models
from ..tasks.steps.reuse import earlier_result
from ..tasks.steps.running import Handle, open_job, run_each
from ..tasks.storage.workspace import Workspace
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder


@flow(name="develop", flow_run_name=run_name, persist_result=False)
def develop(
    study: StudyName,
    data: DataFile = "",
    data_dir: DataFolder = "",
    workspace: WorkspaceFolder = "",
) -> dict[str, Any]:
    """Fit and compare the study's specifications, and register the best on validation."""
    resolved = read_study(study, data, data_dir)
    files = read_data(resolved)
    with open_job(resolved, files, Workspace.at(workspace), "develop") as job:
        results = develop_each([split(job, name) for name in resolved.specifications])
        summary = report_development(results, register_best(results))
        developed = [result.value for result in results]
        require_models(concluded(summary, developed), developed)
        return summary


def develop_each(splits: Sequence[Handle[Draft]]) -> list[Handle[Result]]:
    """Develop each specification. One that fails leaves the results of the others."""
    results = run_each(splits[0].job, develop_one, [(rows,) for rows in splits])
    return [
        rows.then(logged_failure(rows.job, rows.name, done))
        if isinstance(done, Exception)
        else done
        for rows, done in zip(splits, results, strict=True)
    ]


def develop_one(draft: Handle[Draft]) -> Handle[Result]:
    """Run each step of the recipe as a task, unless an earlier run's result still holds."""
    with specification_run(draft.job, draft.name) as run_id:
        if finished := earlier_result(draft):
            return log_result(draft.then(finished), run_id)
        announce(draft)
        for step in steps_of(draft.name, draft.job.study):
            draft = TASKS[step.name](draft)
        return log_result(evaluate(draft), run_id)
