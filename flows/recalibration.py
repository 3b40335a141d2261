"""The `recalibrate` flow: the quarterly job."""

from typing import Annotated, Any

from prefect import flow
from prefect.runtime import flow_run
from pydantic import Field

from ..tasks.monitoring.conclusion import report_recalibration, summarise
from ..tasks.monitoring.dating import as_of_date
from ..tasks.monitoring.review import review_each
from ..tasks.reading.portfolio import load_portfolio
from ..tasks.running import open_job
from ..tasks.steps.preparation import read_data, read_study
from ..tasks.workspace import Workspace
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder

AsOf = Annotated[
    str, Field(description="A date or period, such as 2024-03-31; empty for the scheduled date.")
]


@flow(name="recalibrate", persist_result=False)
def recalibrate(
    study: StudyName,
    data: DataFile = "",
    data_dir: DataFolder = "",
    workspace: WorkspaceFolder = "",
    as_of: AsOf = "",
) -> dict[str, Any]:
    """Validate the champion on its new outcomes, then keep, recalibrate or redevelop it."""
    resolved = read_study(study, data, data_dir)
    read_data(resolved)
    day = as_of_date(load_portfolio(resolved), as_of, flow_run.get_scheduled_start_time())
    with open_job(resolved, Workspace.at(workspace), "recalibrate") as job:
        reviews = review_each(job, day)
        report = report_recalibration(job, day, reviews)
        return summarise(report, day, reviews)
