"""A bar with the time that is left, for long steps. Only a terminal ever gets one."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

T = TypeVar("T")
_PATIENCE = 1.0
"""The seconds for which a step runs before its bar appears."""
_showing: list["Progress"] = []
_one_at_a_time = threading.Lock()


def bar_console() -> "Console | None":
    """Return the showing bar's console, through which lines must go to appear above it."""
    return next((bar.console for bar in _showing), None)


def has_terminal() -> bool:
    """Return whether to draw bars. Dask's workers share a terminal, so they draw none."""
    return bool(sys.stderr and sys.stderr.isatty()) and multiprocessing.parent_process() is None


def _start_bar(stack: ExitStack) -> "Progress":
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    bar = progress.Progress(
        progress.TextColumn("        {task.description}", style="dim", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left", style="dim"),
        console=console,
        transient=True,
        refresh_per_second=2,
        speed_estimate_period=3600,
        redirect_stdout=False,
        disable=not console.is_interactive,
    )
    _showing.append(bar)
    stack.callback(_showing.clear)
    return stack.enter_context(bar)


def with_bar(
    items: Iterable[T], total: int | None, label: str, size: Callable[[T], int] = lambda _: 1
) -> Generator[T]:
    """Yield items whose sizes add up to about `total`, with a bar unless one is showing."""
    if not has_terminal() or not _one_at_a_time.acquire(blocking=False):
        yield from items
        return
    started, done, shown = time.monotonic(), 0, None
    with ExitStack() as stack:
        stack.callback(_one_at_a_time.release)
        for item in items:
            yield item
            done += size(item)
            if shown:
                shown[0].update(shown[1], completed=done)
            elif time.monotonic() - started >= _PATIENCE and done != total:
                bar = _start_bar(stack)
                shown = bar, bar.add_task(label, total=total, completed=done)
