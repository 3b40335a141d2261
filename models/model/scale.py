"""The master scale: grades as PD ranges, best first."""

from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from ...conf.calibration import Scale
from ..statistics.quantiles import Sorted
from ..stored import Floats, Integers, Stored


class MasterScale(Stored):
    grades: list[str]
    upper: list[float]
    """A grade holds the PDs above the previous bound, up to and including its own."""
    floor: float = Field(ge=0, lt=1)
    mean_pd: list[float | None] = []
    """The mean PD of each grade's training rows; null for a grade without any."""
    shares: list[float] = []
    """Each grade's share of those rows."""

    def check(self) -> None:
        rising = all(low < high for low, high in pairwise([0, *self.upper]))
        if len(self.grades) != len(self.upper) or not rising or self.upper[-1:] != [1]:
            raise ValueError("each grade needs an upper bound, rising to 1")

    def position(self, pd: Floats) -> Integers:
        """Return each PD's grade, counted from 0."""
        return np.searchsorted(self.upper[:-1], pd, side="left")

    def with_means(self, pd: Floats, weight: Floats) -> Self:
        position, size = self.position(pd), len(self.grades)
        sums, totals = (np.bincount(position, w, size) for w in (weight * pd, weight))
        means = [float(s / total) if total else None for s, total in zip(sums, totals, strict=True)]
        return self.model_copy(
            update={"mean_pd": means, "shares": (totals / totals.sum()).tolist()}
        )

    def typical_pds(self) -> Floats:
        """Return each grade's mean PD, or the geometric mean of its bounds if it has no rows."""
        upper = np.array(self.upper)
        lower = np.r_[min(max(self.floor, upper[0] / 4), upper[0]), upper[:-1]]
        means = np.array(self.mean_pd or [None] * len(upper), float)
        return np.where(np.isnan(means), np.sqrt(lower * upper), means)

    def grade(self, pd: Floats) -> pl.Series:
        return pl.Series("grade", self.grades).gather(self.position(pd))


def even_bounds(pd: Floats, weight: Floats, tail: float, count: int) -> list[float]:
    """Return PDs of three digits, even in log-odds from one tail's quantile to the other's."""
    low, high = special.logit(Sorted(pd, weight).quantiles(np.array([tail, 1 - tail])))
    return [float(f"{bound:.3g}") for bound in special.expit(np.linspace(low, high, count))]


def numbered_scale(upper: list[float], floor: float) -> MasterScale:
    return MasterScale(grades=[str(n + 1) for n in range(len(upper))], upper=upper, floor=floor)


def fit_scale(pd: Floats, weight: Floats, settings: Scale) -> MasterScale:
    """Return the given scale, or grades equally wide in log-odds over the central 99% of PDs."""
    if isinstance(settings.grades, dict):
        names, upper = list(settings.grades), list(settings.grades.values())
        return MasterScale(grades=names, upper=upper, floor=settings.floor).with_means(pd, weight)
    upper = sorted({*even_bounds(pd, weight, 0.005, settings.grades + 1)[1:-1], 1.0})
    return numbered_scale(upper, settings.floor).with_means(pd, weight)
