"""Time and peak memory of a piece of work, and findings against targets."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from obligor.models.parallel import cores

T = TypeVar("T")


@dataclass(frozen=True)
class Measured(Generic[T]):
    result: T
    seconds: float
    gigabytes: float
    """The peak resident memory of this process and its children, data included."""

    def without_result(self) -> "Measured[None]":
        """Lets a bulky result be freed before the next measurement."""
        return Measured(None, self.seconds, self.gigabytes)


def _resident(children_only: bool) -> int:
    own, total = psutil.Process(), 0
    for process in [*([] if children_only else [own]), *own.children(recursive=True)]:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def measure(work: Callable[[], T], repeats: int = 1, children_only: bool = False) -> Measured[T]:
    """The fastest of some runs. `children_only` counts just the memory of commands it starts."""
    peak, done = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.1):
            peak = max(peak, _resident(children_only))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    runs = []
    try:
        for _ in range(repeats):
            start = time.perf_counter()
            result = work()
            runs.append(time.perf_counter() - start)
    finally:
        done.set()
        watcher.join()
    return Measured(result, min(runs), max(peak, _resident(children_only)) / 1e9)


def measure_peer(work: Callable[[], T], repeats: int = 1) -> Measured[T]:
    """A peer at the better of one thread and all cores, for BLAS and OpenMP alike."""
    tried = []
    for threads in sorted({1, cores()}):
        with threadpool_limits(threads):
            tried.append(measure(work, repeats))
    return min(tried, key=lambda measured: measured.seconds)


@dataclass(frozen=True)
class Finding:
    what: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return (
                f"at least {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
            )
        if self.at_most is not None:
            return f"at most {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return ""


def speedup(what: str, ours: Measured, peer: Measured, at_least: float | None = None) -> Finding:
    detail = (
        f"{ours.seconds:.3g} s and {ours.gigabytes:.1f} GB against "
        f"{peer.seconds:.3g} s and {peer.gigabytes:.1f} GB"
    )
    return Finding(what, peer.seconds / ours.seconds, "times as fast", detail, at_least)
