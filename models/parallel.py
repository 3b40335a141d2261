"""Independent pieces of array work on several cores. NumPy and polars release the GIL."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")
_MOST_THREADS = 8
_WORTH_THREADS = 100_000


def cores() -> int:
    """The cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_threads(work: Callable[[U], T], items: Iterable[U], rows: int | None = None) -> list[T]:
    """Results come in the order of the items, so a sum of them is the same on any machine.

    Give the number of `rows` that the work covers, and small work stays in the calling thread.
    """
    items = list(items)
    threads = min(cores(), len(items), _MOST_THREADS)
    if threads < 2 or (rows is not None and rows < _WORTH_THREADS):
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


class Runner:
    """Where a fit's batches run and its progress goes. Flows pass one that knows Dask."""

    def map(self, work: Callable[[U], T], batches: Sequence[U]) -> list[T]:
        """Independent batches, which may run elsewhere: `work` must be picklable."""
        return [work(batch) for batch in batches]

    def say(self, text: str) -> None:
        """Tell the user of progress."""

    def trial_storage(self) -> Any:
        """Where Optuna keeps trials so that a search can resume; None keeps them in memory."""
        return None
