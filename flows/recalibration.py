"""The `recalibrate` flow: the quarterly job."""

from typing import Annotated, Any

from prefect import flow
from prefect.runtime import flow_run
from pydantic import Field

from ..tasks.monitoring.conclusion import report_recalibration, summarise
from ..tasks.monitoring.dating import as_of_date
from ..tasks.monitoring.record import Review
from ..tasks.monitoring.review import decide, find_champion, log_review, reviewing, score, validate
from ..tasks.monitoring.successor import (
    Successor,
    choose_best,
    compare,
    measure_shift,
    plan_refit,
    recalibrate_champion,
    register,
    set_level,
)
from ..tasks.reading.portfolio import load_portfolio
from ..tasks.running import Handle, open_job
from ..tasks.steps.preparation import read_data, read_study, split
from ..tasks.workspace import Workspace
from .development import develop_each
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
    files = read_data(resolved)
    day = as_of_date(load_portfolio(resolved), as_of, flow_run.get_scheduled_start_time())
    with open_job(resolved, files, Workspace.at(workspace), "recalibrate") as job:
        names = dict.fromkeys(map(resolved.registered_name, resolved.specifications.values()))
        reviews = {name: Handle(job, name, Review(job, day, name)) for name in names}
        for name in names:
            with reviewing(review := reviews[name].value):
                reviews[name] = log_review(review, review_champion(review))
        report = report_recalibration(list(reviews.values()))
        return summarise(report, day, [handle.value for handle in reviews.values()])


def review_champion(review: Review) -> Handle:
    champion = find_champion(review.job, review)
    if review.version:
        return champion
    if champion.value is None:
        return register(review, redevelop(review, champion))
    decided = decide(review, validate(review, score(review, champion)))
    if review.action == "keep":
        return decided
    if review.action == "recalibrate":
        successor = recalibrate_champion(review, decided)
    else:
        levelled = set_level(review, redevelop(review, decided), decided)
        successor = compare(review, levelled, decided)
    return register(review, measure_shift(review, successor, decided))


def redevelop(review: Review, cause: Handle) -> Handle[Successor]:
    """By the very tasks of `develop`."""
    job = plan_refit(review, cause)
    return choose_best(review, develop_each([split(job, name) for name in job.names]))
