"""Tasks and batches on Dask."""

import inspect
import logging
import pickle
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, TypeVar
from uuid import uuid4

from prefect import Task
from prefect.futures import PrefectFuture

from ...conf.errors import InputError, RunError
from ...models.parallel import cores, in_order, on_threads
from ..report import terminal
from ..storage.workspace import stay_offline
from .garbage import collect_rarely

T = TypeVar("T")
U = TypeVar("U")
_running: ContextVar[Any] = ContextVar("dask_runner", default=None)


def _result(future: PrefectFuture[T]) -> T:
    result = future.result()
    # A copy has come from the worker. Tasks that take it still follow from this one.
    try:
        from prefect.utilities.engine import link_state_to_task_run_result

        link_state_to_task_run_result(future.state, result)
    except (ImportError, TypeError):
        terminal.progress("with this version of Prefect, its graph lacks an edge from a Dask task")
    return result


@contextmanager
def dask_workers(where: str | int | None) -> Iterator[Any]:
    """Yield Prefect's runner for a study's `dask`, if any, or that of an enclosing block."""
    if not where or _running.get():
        yield _running.get()
        return
    try:
        from distributed import WorkerPlugin
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError(
            "The study sets dask, which needs obligor's `dask` extra: pip install '.[dask]'."
        ) from None

    is_local = where == "local" or isinstance(where, int)
    started = terminal.clock.started

    class Offline(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            stay_offline()
            if is_local:
                collect_rarely()
                terminal.clock.started = started

    if is_local:
        cluster = {
            "n_workers": where if isinstance(where, int) else cores(),
            "threads_per_worker": 1,
            "processes": True,
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "silence_logs": logging.CRITICAL,
            "memory_limit": 0,
        }
        runner = DaskTaskRunner(cluster_kwargs=cluster)
    else:
        runner = DaskTaskRunner(address=str(where))
    with runner:
        try:
            runner.client.register_plugin(Offline(), name="obligor-offline")
        except OSError as error:
            raise RunError(f"The Dask scheduler at {where} does not answer: {error}") from None
        token = _running.set(runner)
        try:
            yield runner
        finally:
            _running.reset(token)


@contextmanager
def on_dask(
    where: str | int, work: Task[..., Any], arguments: Sequence[tuple]
) -> Iterator[list[Callable[[], Any]]]:
    """Submit a task for each set of arguments, and yield the calls that wait for their results."""
    with dask_workers(where) as runner:
        bound = (inspect.signature(work.fn).bind(*given).arguments for given in arguments)
        yield [partial(_result, runner.submit(work, parameters)) for parameters in bound]


def _is_dask_worker() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, ValueError):
        return False


@lru_cache(maxsize=1)
def _unpickled(work: bytes) -> Callable[[Any], Any]:
    """Unpickle work. A worker keeps the latest, and with it the folds and bins that it has made."""
    return pickle.loads(work)


def _on_worker(work: bytes, batch: Any) -> Any:
    return _unpickled(work)(batch)


def each_batch(work: Callable[[U], T], batches: Iterable[U], ahead: int) -> Generator[T]:
    """Yield each batch's result, from the cluster on a Dask worker and from threads elsewhere."""
    if ahead < 2 or not _is_dask_worker():
        yield from on_threads(work, batches, ahead)
        return
    import cloudpickle
    from distributed import worker_client

    remote = partial(_on_worker, cloudpickle.dumps(work))
    # The worker gives up its slot while it waits, so the batches cannot starve.
    with worker_client() as client:
        yield from in_order(
            lambda batch: client.submit(remote, batch, key=f"batch-{uuid4().hex}").result,
            batches,
            ahead,
        )
