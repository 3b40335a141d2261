"""Sort a long vector of floats by whichever library does it faster on this processor.

NumPy's vectorised sort is usually the fastest by far. On AMD's Zen 4 it relies on an instruction
that is emulated, and takes more than twice as long as polars'. Both give the same numbers.
"""

import timeit
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import polars as pl

from ..stored import Floats

_LONG = 2**16


def _by_polars(values: Floats) -> Floats:
    return pl.Series(values).sort(multithreaded=False).to_numpy()


@cache
def _fastest() -> Callable[[Floats], Floats]:
    trial = np.random.default_rng(0).random(_LONG)
    sorts = (np.sort, _by_polars)
    return min(sorts, key=lambda sort: min(timeit.repeat(partial(sort, trial), number=1, repeat=3)))


def sorted_floats(values: Floats) -> Floats:
    """Return the values in rising order, with NaN last. The result must not be written to."""
    return np.sort(values) if len(values) < _LONG else _fastest()(values)
