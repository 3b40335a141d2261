"""The `backtest` flow: refit at each origin on what was known then, and predict what followed."""

from typing import Annotated, Any

from prefect import flow
from pydantic import Field

from ..tasks.execution.runners import dask_workers
from ..tasks.serving.run_names import run_name
from ..tasks.steps.backtesting import (
    fit_first_origin,
    plan,
    pool_periods,
    refit_at,
    report_backtest,
)
from ..tasks.steps.preparation import read_data, read_study
from ..tasks.steps.reporting import concluded
from ..tasks.steps.running import open_job, run_each
from ..tasks.storage.workspace import Workspace
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder

_FORM = "such as 2015, 2015Q1 or 2015-03. Leave it empty for the study's own."
Start = Annotated[str, Field(description=f"The first period to predict, {_FORM}")]
End = Annotated[str, Field(description=f"The last period to predict, {_FORM}")]


@flow(name="backtest", flow_run_name=run_name, persist_result=False)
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
    files = read_data(resolved)
    with open_job(resolved, files, Workspace.at(workspace), "backtest") as job:
        plans = [plan(job, name) for name in resolved.specifications]
        with dask_workers(resolved.dask):
            firsts = run_each(job, fit_first_origin, [(planned,) for planned in plans])
            later = [
                (first, origin, job.portfolio.samples[first.name].label(origin[0]))
                for planned, first in zip(plans, firsts, strict=True)
                if not isinstance(first, Exception)
                for origin in planned.value[len(first.value) :]
            ]
            refits = run_each(job, refit_at, later, bar="refits")
        fits = {planned.name: [first] for planned, first in zip(plans, firsts, strict=True)}
        for (first, *_), fit in zip(later, refits, strict=True):
            fits[first.name].append(fit)
        records = [pool_periods(job, name, own) for name, own in fits.items()]
        return concluded(report_backtest(records), [record.value for record in records])
