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
    """What the block loads is never searched. A user's own program keeps its collector as it is."""
    if gc.get_threshold() != _RARELY:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
