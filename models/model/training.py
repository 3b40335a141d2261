"""Everything a fit may see."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Self, TypeVar

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.sample import Sample
from ..parallel import Runner
from .predictor import Predictor
from .scale import MasterScale

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Training:
    study: Study
    history: Sample
    """The rows observed by `as_of`, with or without a known outcome, and no test obligor."""
    rows: pl.DataFrame
    """The rows to fit on."""
    as_of: date | None
    runner: Runner = field(default_factory=Runner)
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    """Results shared by every specification and trial that fits on these same rows."""
    start: Predictor | None = None
    """An earlier fit of the specification, whose estimates a slow optimiser may start from."""
    scale: MasterScale | None = None
    """An earlier model's, whose grades the fit keeps as they are."""
    is_fold: bool = False
    """Only the fit's PDs are read, so its standard errors need not be clustered."""

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        if key not in self.memo:
            self.memo[key] = work()
        return self.memo[key]

    def subset(self, rows: pl.DataFrame) -> Self:
        """Return a training with the same history, and fewer rows to fit on."""
        return type(self)(self.study, self.history, rows, self.as_of)

    def quietly(self) -> Self:
        """Return a copy that reports no progress, for repeated inner fits."""
        return replace(self, runner=Runner())

    def random(self, *purpose: int) -> np.random.Generator:
        """Return a generator that depends only on the study's seed and on what it is for."""
        return np.random.default_rng([self.study.seed, *purpose])
