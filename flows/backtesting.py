"""The `backtest` flow: refit at each origin on what was known then, and predict what followed."""

from typing import Annotated, Any

from prefect import flow
from pydantic import Field

from ..tasks.running import open_job
from ..tasks.steps.backtesting import backtest_each, report_backtest
from ..tasks.steps.preparation import read_data, read_study
from ..tasks.workspace import Workspace
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder

_FORM = "such as 2015, 2015Q1 or 2015-03. Leave it empty for the study's own."
Start = Annotated[str, Field(description=f"The first period to predict, {_FORM}")]
End = Annotated[str, Field(description=f"The last period to predict, {_FORM}")]


@flow(name="backtest", persist_result=False)
def backtest(
    study: StudyName,
    start: Start = "",
    end: End = "",
    data: DataFile = "",
    data_dir: DataFolder = "",
    workspace: WorkspaceFolder = "",
) -> dict[str, Any]:
    """Refit every specification period by period, each time on what was known then."""
    resolved = read_study(study, data, data_dir)
    resolved = resolved.replace(backtest=resolved.backtest.between(start, end))
    read_data(resolved)
    with open_job(resolved, Workspace.at(workspace), "backtest") as job:
        return report_backtest(job, backtest_each(job))
