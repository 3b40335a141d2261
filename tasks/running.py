"""How work becomes a Prefect task, and what every task of one flow run shares."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run, task_run

from ..conf.study import Study
from ..models.training import Runner
from .reading.portfolio import Portfolio, load_portfolio, release_portfolio
from .report.terminal import progress
from .tracking.tracker import Tracker
from .workspace import Workspace

P = ParamSpec("P")
T = TypeVar("T")


def step(name: str, run_name: str | None = None) -> Callable[[Callable[P, T]], Task[P, T]]:
    """A task whose inputs are not hashed and whose result is not stored: both may be bulky."""
    return task(
        name=name, task_run_name=run_name or name, cache_policy=NO_CACHE, persist_result=False
    )


def prefect_tags() -> dict[str, str]:
    """Ties an MLflow run to the Prefect run that made it."""
    tags = {
        "prefect.flow_run_id": flow_run.get_id(),
        "prefect.flow_run_name": flow_run.get_name(),
        "prefect.task_run_id": task_run.get_id(),
    }
    return {key: str(value) for key, value in tags.items() if value}


@dataclass(frozen=True, eq=False)
class Job:
    """One run of a study. It holds paths and ids only, so it can be sent to any worker."""

    study: Study
    workspace: Workspace
    folder: Path
    run_id: str
    """The parent run in MLflow."""

    @property
    def portfolio(self) -> Portfolio:
        return load_portfolio(self.study)

    @property
    def tracker(self) -> Tracker:
        return Tracker(self.workspace)


@contextmanager
def open_job(study: Study, workspace: Workspace, command: str) -> Iterator[Job]:
    """Open the parent run in MLflow and record what it takes to repeat it."""
    tracker = Tracker(workspace)
    try:
        with tracker.run(study, command, prefect_tags() | {"command": command}) as run_id:
            tracker.log_provenance(run_id, study, load_portfolio(study).fingerprints)
            yield Job(study, workspace, workspace.new_run_folder(study.name, command), run_id)
    finally:
        release_portfolio()


@dataclass(frozen=True)
class TaskRunner(Runner):
    """Shows each step of a fit as a task of its own."""

    job: Job
    label: str

    def step(self, name: str, work: Callable[[], T]) -> T:
        def run() -> T:
            return work()

        return step(name, f"{name}: {self.label}")(run)()

    def say(self, text: str) -> None:
        progress(f"{self.label}: {text}")
