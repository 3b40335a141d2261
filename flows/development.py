"""The `develop` flow: fit, compare, log and report all specifications of a study."""

from typing import Any

from prefect import flow

from ..tasks.running import open_job
from ..tasks.steps.estimation import develop_each, register_best
from ..tasks.steps.preparation import read_data, read_study, split
from ..tasks.steps.reporting import conclude, report_development
from ..tasks.workspace import Workspace
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder


@flow(name="develop", persist_result=False)
def develop(
    study: StudyName,
    data: DataFile = "",
    data_dir: DataFolder = "",
    workspace: WorkspaceFolder = "",
) -> dict[str, Any]:
    """Fit and compare the study's specifications, and register the best on validation."""
    resolved = read_study(study, data, data_dir)
    read_data(resolved)
    split(resolved)
    with open_job(resolved, Workspace.at(workspace), "develop") as job:
        results = develop_each(job)
        registered = register_best(job, results)
        report = report_development(job, results, registered)
        return conclude(report, results)
