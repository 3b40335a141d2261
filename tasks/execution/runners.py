"""Prefect task runners: this process, or Dask."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ...conf.errors import InputError, RunError
from ...models.parallel import cores, in_threads
from ..workspace import stay_offline

T = TypeVar("T")
U = TypeVar("U")


@contextmanager
def _in_process() -> Iterator[TaskRunner[Any]]:
    # One task at a time: a fit spreads over the cores itself, and two would double the memory.
    with ExitStack() as stack:
        runner = stack.enter_context(ThreadPoolTaskRunner(max_workers=1))
        try:
            yield runner
        except BaseException as error:
            if not isinstance(error, Exception):
                stack.pop_all()  # Ctrl-C does not wait for the running fit.
            raise


@contextmanager
def _on_dask(where: str | int) -> Iterator[TaskRunner[Any]]:
    try:
        from distributed import WorkerPlugin
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError(
            "The study sets dask, which needs obligor's `dask` extra: pip install '.[dask]'."
        ) from None

    class Offline(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            stay_offline()

    if where == "local" or isinstance(where, int):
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
        runner = DaskTaskRunner(address=where)
    with runner:
        try:
            runner.client.register_plugin(Offline(), name="obligor-offline")
        except OSError as error:
            raise RunError(f"The Dask scheduler at {where} does not answer: {error}") from None
        yield runner


def task_runner(dask: str | int | None) -> AbstractContextManager[TaskRunner[Any]]:
    """A context that yields the started runner for a study's `dask` setting."""
    return _in_process() if dask is None else _on_dask(dask)


def _is_dask_worker() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, ValueError):
        return False


def map_batches(work: Callable[[U], T], batches: Sequence[U]) -> list[T]:
    """On a Dask worker, spread the batches over its cluster; elsewhere, over threads."""
    if not _is_dask_worker():
        return in_threads(work, batches)
    from distributed import worker_client

    # The worker gives up its slot while it waits, so the batches cannot starve.
    with worker_client() as client:
        futures = [client.submit(work, batch, pure=False) for batch in batches]
        return [future.result() for future in futures]
