"""Python's garbage collector, in processes that are obligor's own.

The libraries' millions of objects are no garbage, and searching them takes seconds.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = (500_000, 20, 20)


def collect_rarely() -> None:
    gc.set_threshold(*_RARELY)
    atexit.register(gc.freeze)


@contextmanager
def importing() -> Iterator[None]:
    """Keep the collector off what the block loads, unless the process is a user's own program."""
    if gc.get_threshold() != _RARELY:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
