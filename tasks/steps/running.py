"""How work becomes a Prefect task, and what every task of one flow run shares."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run, task_run

from ...conf.errors import RunError
from ...conf.settings import TrackingSettings
from ...conf.study import Study
from ...models.parallel import Runner
from ..execution.checkpoints import claimed_folder, digest_of, read_checkpoint, write_checkpoint
from ..execution.recovery import close_abandoned, watched
from ..execution.runners import each_batch, on_dask
from ..machine.faults import machine_fault
from ..reading.portfolio import Portfolio, load_portfolio, release_portfolio
from ..report.progress_bar import with_bar
from ..report.terminal import progress
from ..storage.workspace import Workspace
from ..tracking.lineage import datasets, origin_tags
from ..tracking.tracker import Tracker
from ..tracking.views import save_views

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")

# The graph shows which tasks completed. In the log these lines would bury the progress.
logging.getLogger("prefect.task_runs").addFilter(
    lambda line: line.getMessage() != "Finished in state Completed()"
)


def step(name: str, run_name: str | None = None) -> Callable[[Callable[P, T]], Task[P, T]]:
    """Make a Prefect task that neither hashes its inputs nor stores its result: both may be bulky.

    By default its runs are named after the handle that they are given.
    """

    def named() -> str:
        handles = (
            value for value in task_run.get_parameters().values() if isinstance(value, Handle)
        )
        return next((f"{name}: {handle.name}" for handle in handles), name)

    return task(
        name=name, task_run_name=run_name or named, cache_policy=NO_CACHE, persist_result=False
    )


@dataclass(frozen=True, eq=False)
class Job:
    """One run of a study. It holds paths and ids only, so it can be sent to any worker."""

    study: Study
    command: str
    workspace: Workspace
    tracking: TrackingSettings
    folder: Path
    run_id: str
    """The parent run in MLflow."""
    fingerprints: dict[str, str]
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

    @contextmanager
    def child_run(self, name: str, tags: Mapping[str, str]) -> Iterator[str]:
        """Open an MLflow run under the job's own, with the same origin and datasets."""
        tracker = self.tracker
        with tracker.run(self.study, name, origin_tags() | dict(tags), self.run_id) as run_id:
            tracker.client.log_inputs(run_id, datasets(self.portfolio))
            yield run_id

    def recall(self, key: str) -> Any:
        """Return what a killed run had finished under this key, or None."""
        if (result := read_checkpoint(self.checkpoints, key)) is not None:
            progress(f"{key}: resumed from an unfinished run")
        return result

    def remember(self, key: str, result: T) -> T:
        """Keep finished work until the run succeeds. The key must tell it from all other work."""
        write_checkpoint(self.checkpoints, key, result)
        return result


class Handle(Generic[T]):
    """A value that one task hands the next, from which Prefect draws the edge between them.

    Not a dataclass, which Prefect would search through for futures.
    """

    def __init__(self, job: Job, name: str, value: T) -> None:
        self.job, self.name, self.value = job, name, value

    def then(self, value: U) -> "Handle[U]":
        return Handle(self.job, self.name, value)


@contextmanager
def open_job(
    study: Study, fingerprints: dict[str, str], workspace: Workspace, command: str
) -> Iterator[Job]:
    """Open the parent run in MLflow and record what it takes to repeat it."""
    tracker = Tracker(workspace)
    if closed := close_abandoned(tracker):
        progress(f"closed {closed} unfinished run{'s' if closed > 1 else ''}")
    digest = digest_of(study, fingerprints)
    save_views(tracker.client, tracker.experiment(study.name), study)
    name = command + (flow_run.get_name() or "").removeprefix(study.name)
    try:
        with (
            claimed_folder(workspace, f"{command}-{digest[:24]}") as checkpoints,
            tracker.run(study, name, origin_tags() | {"command": command}) as run_id,
            watched(tracker, run_id),
        ):
            tracker.log_provenance(run_id, study, fingerprints)
            tracker.client.log_inputs(run_id, datasets(load_portfolio(study)))
            folder = workspace.new_run_folder(study.name, command)
            yield Job(
                study,
                command,
                workspace,
                tracker.settings,
                folder,
                run_id,
                fingerprints,
                digest,
                checkpoints,
            )
    finally:
        release_portfolio()


def run_each(
    job: Job, work: Callable[..., U], arguments: Sequence[tuple], bar: str = ""
) -> list[U | Exception]:
    """Return each call's result or error, running them in turn or on the study's Dask.

    A fault of the machine, such as a full disk, is raised: it would fail the others too.
    `bar` labels a progress bar, for calls that take about equally long.
    """
    results: list[U | Exception] = []
    with ExitStack() as stack:
        calls = [partial(work, *given) for given in arguments]
        if arguments and job.study.dask:
            remote = work if isinstance(work, Task) else step("Run on a Dask worker")(work)
            calls = stack.enter_context(on_dask(job.study.dask, remote, arguments))
        for call in with_bar(calls, len(calls), bar) if bar else calls:
            try:
                results.append(call())
            except Exception as error:
                if machine_fault(error):
                    raise
                results.append(error)
    return results


@dataclass(frozen=True)
class JobRunner(Runner):
    """A runner that spreads a fit's batches, checkpoints its trials and reports its progress."""

    job: Job
    label: str

    def map(self, work: Callable[[U], T], batches: Sequence[U]) -> list[T]:
        return list(self.each(work, batches, len(batches), len(batches)))

    def each(
        self, work: Callable[[U], T], batches: Iterable[U], count: int, ahead: int
    ) -> Generator[T]:
        return with_bar(each_batch(work, batches, ahead), count, self.label)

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
