"""Gauss-Hermite rules, and the threads on which blocks of obligors are integrated."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numba
import numpy as np
from scipy import special

from ..stored import Floats

T = TypeVar("T")
U = TypeVar("U")


@cache
def rule(nodes: int) -> tuple[Floats, Floats]:
    """Points a and log-weights w with E f(v) = sum exp(w - a^2 / 2) f(a) for a normal v."""
    points, weights = special.roots_hermitenorm(nodes)
    return points, np.log(weights / np.sqrt(2 * np.pi)) + points**2 / 2


def in_threads(work: Callable[[U], T], blocks: Sequence[U]) -> list[T]:
    """The results in order, so that their sum is the same for any number of threads.

    Numba's own parallel loops are avoided: its default layer aborts if two threads enter it.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, len(blocks))  # pyright: ignore[reportAttributeAccessIssue]
    if threads <= 1:
        return [work(block) for block in blocks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, blocks))
