"""How work becomes a Prefect task, and what every task of one flow run shares."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Task, task, unmapped
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run, task_run

from ..conf.errors import RunError
from ..conf.settings import TrackingSettings
from ..conf.study import Study
from ..models.model.training import Runner
from .execution.checkpoints import claimed_folder, digest_of, remembered
from .execution.recovery import close_abandoned, watched
from .execution.runners import map_batches, task_runner
from .faults import machine_fault
from .reading.portfolio import Portfolio, load_portfolio, release_portfolio
from .report.terminal import progress
from .tracking.tracker import Tracker
from .workspace import Workspace

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")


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
    tracking: TrackingSettings
    folder: Path
    run_id: str
    """The parent run in MLflow."""
    digest: str
    """A hash of the data, the study and the code."""
    checkpoints: Path
    """A folder that only this run writes to, and that its rerun finds if it does not succeed."""

    @property
    def portfolio(self) -> Portfolio:
        portfolio = load_portfolio(self.study)
        if digest_of(self.study, portfolio.fingerprints) != self.digest:
            raise RunError(
                "The data changed during the run, or a worker has other files or versions than "
                "the machine that started it. Run it again."
            )
        return portfolio

    @property
    def tracker(self) -> Tracker:
        return Tracker(self.workspace, self.tracking)

    def remembered(self, key: object, work: Callable[[], T]) -> T:
        """Do some work, unless a killed run has. The key must tell it from all other work."""
        result, resumed = remembered(self.checkpoints, key, work)
        if resumed:
            label = " ".join(map(str, key)) if isinstance(key, tuple) else key
            progress(f"{label}: resumed from an unfinished run")
        return result


@contextmanager
def open_job(study: Study, workspace: Workspace, command: str) -> Iterator[Job]:
    """Open the parent run in MLflow and record what it takes to repeat it."""
    tracker = Tracker(workspace)
    if closed := close_abandoned(tracker):
        progress(f"closed {closed} unfinished run{'s' * (closed > 1)}")
    fingerprints = load_portfolio(study).fingerprints
    digest = digest_of(study, fingerprints)
    try:
        with (
            claimed_folder(workspace, f"{command}-{digest[:24]}") as checkpoints,
            tracker.run(study, command, prefect_tags() | {"command": command}) as run_id,
            watched(tracker, run_id),
        ):
            tracker.log_provenance(run_id, study, fingerprints)
            folder = workspace.new_run_folder(study.name, command)
            yield Job(study, workspace, tracker.settings, folder, run_id, digest, checkpoints)
    finally:
        release_portfolio()


def run_each(work: Task[..., T], job: Job, items: Sequence[Any]) -> list[T | Exception]:
    """Map the task `work(job, item)` over the items: each one's result, or its error.

    A fault of the machine, such as a full disk, is raised: it would fail the others too.
    """
    first, second = list(inspect.signature(work.fn).parameters)[:2]
    results: list[T | Exception] = []
    with task_runner(job.study.dask) as runner:
        parameters = {first: unmapped(job), second: list(items)}
        for future in runner.map(cast(Task[..., Any], work), parameters):
            try:
                results.append(future.result())
            except Exception as error:
                if machine_fault(error):
                    raise
                results.append(error)
    return results


@dataclass(frozen=True)
class TaskRunner(Runner):
    """Shows each step of a fit as a task of its own."""

    job: Job
    label: str

    def step(self, name: str, work: Callable[[], T]) -> T:
        def run() -> T:
            return work()

        return step(name, f"{name}: {self.label}".replace("{", "{{").replace("}", "}}"))(run)()

    def map(self, name: str, work: Callable[[U], T], batches: Sequence[U]) -> list[T]:
        return self.step(name, lambda: map_batches(work, batches))

    def trial_storage(self) -> Any:
        from optuna.storages import RDBStorage
        from sqlalchemy.pool import NullPool

        # Without a pool no connection stays open, so the folder can be removed on Windows too.
        engine = {"poolclass": NullPool, "connect_args": {"timeout": 60}}
        # The first connection creates the tables, and two at once would race.
        with self.job.workspace.lock("optuna"):
            return RDBStorage(f"sqlite:///{self.job.checkpoints / 'trials.db'}", engine)

    def say(self, text: str) -> None:
        progress(f"{self.label}: {text}")
