"""The population stability index, against a distribution small enough for a model file."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats, Stored
from .quantiles import Sorted
from .traffic_lights import StatisticalTest

_BINS = 10
_RARE = 0.01
_FEWEST_ROWS = 200


def _numbers(values: pl.Series) -> Floats:
    return values.cast(pl.Float64).fill_null(np.nan).to_numpy()


def _positions(values: pl.Series, cuts: list[float], categories: list[str] | None) -> np.ndarray:
    if categories is None:
        numbers = _numbers(values)
        size = len(cuts) + 2
        # A few vectorised comparisons beat a binary search on unsorted values.
        position = np.isnan(numbers) * np.min_scalar_type(size).type(size - 1)
        for cut in cuts:
            position += numbers >= cut
        return position
    size = len(categories) + 2
    text = values.cast(pl.String)
    known = text.cast(pl.Enum(categories), strict=False).to_physical().cast(pl.Int64)
    return np.where(text.is_null(), size - 1, known.fill_null(size - 2))


class Distribution(Stored):
    """Weighted counts in intervals, or in categories and "other"; missing values come last."""

    cuts: list[float] = []
    categories: list[str] | None = None
    counts: list[Annotated[float, Field(ge=0)]]
    usual_psi: float = Field(default=0, ge=0)
    """The highest PSI of one development period against them all."""

    def check(self) -> None:
        bins = len(self.cuts if self.categories is None else self.categories) + 2
        if len(self.counts) != bins or any(a >= b for a, b in pairwise(self.cuts)):
            raise ValueError("a distribution needs rising cuts and one count for each bin")

    @classmethod
    def of(cls, values: pl.Series, weight: Floats) -> Self:
        """Count the values by decile, or by the categories with at least 1% of the weight."""
        if values.dtype == pl.String:
            totals = pl.DataFrame({"value": values, "weight": weight}).group_by("value").sum()
            common = totals.drop_nulls().filter(pl.col("weight") >= _RARE * weight.sum())
            names = sorted(common["value"])
            counts = np.bincount(_positions(values, [], names), weight, len(names) + 2)
            return cls(categories=names, counts=counts.astype(float).tolist())
        numbers, cuts = _numbers(values), []
        ordered = Sorted(numbers, weight)
        if len(ordered.values):
            deciles = ordered.quantiles(np.arange(1, _BINS) / _BINS)
            # A value that fills a decile by itself gets a bin of its own.
            heavy = deciles[ordered.weight_at(deciles) >= ordered.total / _BINS]
            cuts = ordered.cuts_beside(deciles, heavy)
        missing = float(weight[np.isnan(numbers)].sum())
        return cls(cuts=cuts, counts=[*ordered.counts(cuts).tolist(), missing])

    def positions(self, values: pl.Series) -> np.ndarray:
        """Return the number of each value's bin."""
        return _positions(values, self.cuts, self.categories)

    def count(self, values: pl.Series, weight: Floats | None = None) -> Floats:
        """Return the weight of other rows in the same bins."""
        return np.bincount(self.positions(values), weight, len(self.counts)).astype(float)

    def with_usual_psi(self, periods: Iterable[tuple[pl.Series, Floats]]) -> Self:
        """Return a copy with the highest PSI of these periods, bar thin ones and blank values."""
        whole = np.array(self.counts[:-1])
        counts = [self.count(*period)[:-1] for period in periods]
        reached = [psi(whole, own) for own in counts if own.sum() >= _FEWEST_ROWS]
        return self.model_copy(update={"usual_psi": max(reached, default=0.0)})


def psi(before: Floats, now: Floats) -> float:
    """Return the PSI, sum (a - b) ln(a / b), over the shares of two sets of counts.

    A bin that is empty on one side only gets half a row there, which keeps the index finite.
    """
    used = (before > 0) | (now > 0)
    a, b = (np.where(n[used] > 0, n[used], 0.5) / n.sum() for n in (now, before))
    return float((a - b) @ np.log(a / b))


def psi_test(name: str, before: Floats, now: Floats, limits: Thresholds) -> StatisticalTest:
    """Judge the PSI by its size, unless so few rows could reach that size by chance.

    Without a shift, PSI / (1 / n + 1 / m) is about chi-squared on one less than the bins.
    """
    if not now.sum() or not before.sum():
        return StatisticalTest.skipped(name, "there are no rows to compare")
    index, bins = psi(before, now), int(((before > 0) | (now > 0)).sum())
    freedom, noise = max(bins - 1, 1), 1 / before.sum() + 1 / now.sum()
    p_value = float(special.chdtrc(freedom, index / noise))
    gross = special.chdtrc(freedom, freedom + limits.red_psi / noise)
    return StatisticalTest.by_size(
        name, index, (limits.amber_psi, limits.red_psi), p_value, gross, limits
    )
