"""The `recalibrate` flow: the quarterly job."""

from typing import Annotated

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed
from pydantic import Field

from ..tasks.monitoring.announcement import result_name
from ..tasks.monitoring.conclusion import report_recalibration, summarise
from ..tasks.monitoring.dating import as_of_date
from ..tasks.monitoring.review_record import ReviewRecord
from ..tasks.monitoring.reviewing import (
    decide,
    find_champion,
    log_review,
    reviewing,
    score_champion,
    validate_champion,
)
from ..tasks.monitoring.successor import (
    Successor,
    choose_best,
    compare,
    level_refit,
    measure_shift,
    plan_refit,
    recalibrate_champion,
    register_successor,
)
from ..tasks.reading.portfolio import load_portfolio
from ..tasks.serving.run_names import run_name
from ..tasks.steps.preparation import read_data, read_study, split
from ..tasks.steps.running import Handle, open_job
from ..tasks.storage.workspace import Workspace
from .development import develop_each
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder

AsOf = Annotated[
    str, Field(description="A date or period, such as 2024-03-31; empty for the scheduled date.")
]


@flow(name="recalibrate", flow_run_name=run_name, persist_result=False)
def recalibrate(
    study: StudyName,
    data: DataFile = "",
    data_dir: DataFolder = "",
    workspace: WorkspaceFolder = "",
    as_of: AsOf = "",
) -> State:
    """Validate the champion on its new outcomes, then keep, recalibrate or redevelop it."""
    resolved = read_study(study, data, data_dir)
    files = read_data(resolved)
    day = as_of_date(load_portfolio(resolved), as_of, flow_run.get_scheduled_start_time())
    with open_job(resolved, files, Workspace.at(workspace), "recalibrate") as job:
        names = dict.fromkeys(map(resolved.registered_name, resolved.specifications.values()))
        records = {name: Handle(job, name, ReviewRecord(job, day, name)) for name in names}
        for name in names:
            with reviewing(record := records[name].value):
                records[name] = log_review(record, review_champion(record))
        report = report_recalibration(list(records.values()))
        reviews = [handle.value for handle in records.values()]
        return Completed(name=result_name(reviews), data=summarise(report, day, reviews))


def review_champion(record: ReviewRecord) -> Handle:
    champion = find_champion(record.job, record)
    if record.version:
        return champion
    if champion.value is None:
        return register_successor(record, redevelop(record, champion))
    decided = decide(record, validate_champion(record, score_champion(record, champion)))
    if record.action == "keep":
        return decided
    if record.action == "recalibrate":
        successor = recalibrate_champion(record, decided)
    else:
        levelled = level_refit(record, redevelop(record, decided), decided)
        successor = compare(record, levelled, decided)
    return register_successor(record, measure_shift(record, successor, decided))


def redevelop(record: ReviewRecord, cause: Handle) -> Handle[Successor]:
    """Develop a successor to the champion with the same tasks as `develop`."""
    job = plan_refit(record, cause)
    return choose_best(record, develop_each([split(job, name) for name in job.names]))
