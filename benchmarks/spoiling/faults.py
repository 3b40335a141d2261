"""What a fault is, and the words in which the faults choose their rows."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from .books import QUARTER
from .extracts import Extract, Random

Spoiler = Callable[[Extract, Random], Extract]


@dataclass(frozen=True)
class Fault:
    spoil: Spoiler
    shapes: tuple[str, ...]
    """The shapes of extract that it can befall."""
    written: bool
    """Whether it lies in the written study, so that the short form cannot have it."""
    unseen: bool
    """Whether the spoiled extract could be a sound one of another book, so no check can tell."""


FAULTS: dict[str, Fault] = {}


def fault(
    *shapes: str, written: bool = False, unseen: bool = False
) -> Callable[[Spoiler], Spoiler]:
    def register(spoil: Spoiler) -> Spoiler:
        FAULTS[spoil.__name__] = Fault(spoil, shapes, written, unseen)
        return spoil

    return register


FLAG_PANELS = ("yearly flags", "quarterly flags")
FLAGS = (*FLAG_PANELS, "cross-section")
STATES = ("yearly states", "quarterly states")
PANELS = (*FLAG_PANELS, *STATES, "default dates", "ever failed")
"""The shapes with a row for each firm and period, and the ratios in the same file."""
SERIES = ("rates", "counts")

DEFAULT = pl.col("default")
LATE = QUARTER.max() * 0.6 // 4 < QUARTER // 4
"""The last three years of eight."""
EARLY = QUARTER // 4 < 3
ONE_YEAR = QUARTER // 4 == 3


def some_firms(share: float, random: Random) -> pl.Expr:
    """Return a condition that holds on all rows of a random share of the firms."""
    number = pl.col("firm").str.extract(r"(\d+)").cast(int)
    return (number * 7919 + int(random.integers(1009))) % 1009 < 1009 * share


def some_rows(share: float, extract: Extract, random: Random) -> pl.Expr:
    return pl.lit(pl.Series(random.random(extract.rows.height) < share))
