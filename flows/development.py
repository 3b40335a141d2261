"""The `develop` flow: fit, compare, log and report all specifications of a study."""

from collections.abc import Sequence
from typing import Any

from prefect import flow

from ..conf.flag import FlagSpecification
from ..models.assessment.result import Result
from ..models.model.family import Choice
from ..models.pipeline.level_choice import is_level_open
from ..tasks.running import Handle, open_job, run_each
from ..tasks.serving.run_names import run_name
from ..tasks.steps.estimation import (
    calibrate,
    calibrate_steps,
    cross_validate,
    estimate,
    evaluate,
    fit_lifetime,
    search_settings,
    select_level,
    select_variables,
    set_capital,
)
from ..tasks.steps.preparation import (
    announce,
    bin_variables,
    read_data,
    read_study,
    split,
    undersample,
)
from ..tasks.steps.registration import failure, log_result, register_best, specification_run
from ..tasks.steps.reporting import concluded, report_development, require_models
from ..tasks.steps.reuse import earlier_result
from ..tasks.workspace import Workspace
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


def develop_each(splits: Sequence[Handle[Choice]]) -> list[Handle[Result]]:
    """One failed specification leaves the results of the others."""
    results = run_each(splits[0].job, develop_one, [(rows,) for rows in splits])
    return [
        rows.then(failure(rows.job, rows.name, done)) if isinstance(done, Exception) else done
        for rows, done in zip(splits, results, strict=True)
    ]


def develop_one(rows: Handle[Choice]) -> Handle[Result]:
    spec = rows.value.spec
    with specification_run(rows.job, rows.name) as run_id:
        if finished := earlier_result(rows):
            return log_result(rows.then(finished), run_id)
        announce(rows)
        if spec.is_undersampled:
            rows = undersample(rows)
        if spec.is_binned:
            rows = bin_variables(rows)
        chosen = select_variables(rows)
        if is_level_open(spec):
            chosen = select_level(chosen)
        if spec.trials:
            chosen = search_settings(chosen)
        calibrated = calibrate(estimate(chosen))
        if isinstance(spec, FlagSpecification) and spec.lifetime:
            calibrated = fit_lifetime(calibrated)
        elif spec.model in ("panel_probit", "panel_tobit"):
            calibrated = calibrate_steps(calibrated)
        validated = cross_validate(calibrated)
        if rows.job.study.capital:
            validated = set_capital(validated)
        return log_result(evaluate(validated), run_id)
