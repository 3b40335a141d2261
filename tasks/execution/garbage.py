"""Python's garbage collector, in processes that are obligor's own."""

import atexit
import gc


def collect_rarely() -> None:
    """The libraries' millions of objects are no garbage, and searching them takes seconds."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
