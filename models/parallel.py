"""Independent pieces of array work on several cores. NumPy and polars release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")
_MOST_THREADS = 8
_WORTH_THREADS = 100_000


def cores() -> int:
    """Return the number of cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_threads(work: Callable[[U], T], items: Iterable[U], rows: int | None = None) -> list[T]:
    """Map `work` over the items in threads, keeping their order so that sums repeat anywhere.

    Give the number of `rows` that the work covers, and small work stays in the calling thread.
    """
    items = list(items)
    threads = min(cores(), len(items), _MOST_THREADS)
    if threads < 2 or (rows is not None and rows < _WORTH_THREADS):
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def in_order(start: Callable[[U], Callable[[], T]], items: Iterable[U], ahead: int) -> Generator[T]:
    """Yield the results in order. `start` begins an item's work and returns the call to await it.

    Item n is drawn just after result n - `ahead` was taken, however fast the work is done. So an
    item may depend on those results, and still be the same on any machine.
    """
    waiting: deque[Callable[[], T]] = deque()
    for item in items:
        waiting.append(start(item))
        if len(waiting) >= ahead:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()


def on_threads(work: Callable[[U], T], items: Iterable[U], ahead: int) -> Generator[T]:
    """Yield the items' results as `in_order` does, with the work on this machine's cores."""
    threads = min(cores(), ahead, _MOST_THREADS)
    if threads < 2:
        yield from in_order(lambda item: partial(work, item), items, ahead)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from in_order(lambda item: pool.submit(work, item).result, items, ahead)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def prefetched(items: Generator[T]) -> Generator[T]:
    """Yield the same items, each made in another thread while the one before it is used."""
    with ThreadPoolExecutor(1) as pool:
        try:
            coming = pool.submit(list, islice(items, 1))
            while made := coming.result():
                coming = pool.submit(list, islice(items, 1))
                yield made.pop()
        finally:
            pool.submit(items.close)


class Runner:
    """Where a fit's batches run and its progress goes. Flows pass one that knows Dask."""

    def map(self, work: Callable[[U], T], batches: Sequence[U]) -> list[T]:
        """Run independent batches. They may run elsewhere, so `work` must be picklable."""
        return [work(batch) for batch in batches]

    def each(
        self, work: Callable[[U], T], batches: Iterable[U], count: int, ahead: int
    ) -> Generator[T]:
        """Run `count` batches that may depend on earlier results, as `in_order` describes."""
        return on_threads(work, batches, ahead)

    def say(self, text: str) -> None:
        """Tell the user of progress."""

    def trial_storage(self) -> Any:
        """Return where Optuna keeps trials so that a search can resume, or None for memory."""
        return None
