"""Raw encoding: numbers are winsorised and imputed, categories become dummies."""

from typing import Literal

import numpy as np
import polars as pl

from ..estimators.binning.cutting import BinningOutcome
from ..estimators.binning.evidence import critical, likelihood_ratio
from ..statistics.quantiles import Sorted
from ..stored import Floats, Stored

# A dummy with fewer defaults or non-defaults than this would (nearly) separate the outcome.
MIN_OF_EACH = 5
_MAX_DUMMIES = 50


class Capped(Stored):
    kind: Literal["capped"] = "capped"
    name: str
    low: float
    high: float
    fill: float
    """The training median, which stands in for a missing value."""
    flag_missing: bool
    special: list[float] = []
    """Codes that count as missing."""

    def check(self) -> None:
        if not self.low <= self.fill <= self.high:
            raise ValueError("the median must lie between the caps")

    def terms(self) -> list[str]:
        return [self.name, f"{self.name} is missing"] if self.flag_missing else [self.name]

    def _numbers(self, values: pl.Series) -> Floats:
        x = values.to_numpy()
        return np.where(np.isin(x, self.special), np.nan, x) if self.special else x

    def columns(self, values: pl.Series) -> list[Floats]:
        x = self._numbers(values)
        missing = np.isnan(x)
        capped = np.where(missing, self.fill, np.clip(x, self.low, self.high))
        return [capped, missing.astype(float)] if self.flag_missing else [capped]

    def without_term(self, values: pl.Series) -> np.ndarray:
        """Mark the missing values that are scored just as the median is."""
        return np.isnan(self._numbers(values)) & (not self.flag_missing)

    def replaced(self, values: pl.Series) -> dict[str, int]:
        x = self._numbers(values)
        return {
            "missing: replaced by the training median": int(np.isnan(x).sum()),
            "beyond the training caps: winsorised": int(((x < self.low) | (x > self.high)).sum()),
        }


class Dummies(Stored):
    kind: Literal["dummies"] = "dummies"
    name: str
    reference: str | None
    levels: list[str | None]
    """One column each; null stands for missing. Any other value is scored as the reference."""

    def terms(self) -> list[str]:
        return [
            f"{self.name} is missing" if level is None else f"{self.name} = {level}"
            for level in self.levels
        ]

    def columns(self, values: pl.Series) -> list[Floats]:
        return [values.eq_missing(level).cast(pl.Float64).to_numpy() for level in self.levels]

    def without_term(self, values: pl.Series) -> np.ndarray:
        """Mark the values that are scored as the reference category without being it."""
        known = pl.Series([self.reference, *self.levels], dtype=pl.String).implode()
        return ~values.is_in(known, nulls_equal=True).to_numpy()

    def replaced(self, values: pl.Series) -> dict[str, int]:
        count = int(self.without_term(values).sum())
        return {"rare or unseen category: scored as the commonest": count}


def _estimable(rows: float, defaults: float) -> bool:
    return min(defaults, rows - defaults) >= MIN_OF_EACH


def _tails_at_widest_gap(values: Sorted) -> tuple[float, float]:
    """Choose for each tail the cap of 1%, 5% or 10% with the widest gap to the next one out.

    The outermost gap ends at 0.1%, so that one wild value cannot hide a cluster of bad ones.
    A tie goes to the mildest cap.
    """
    shares = np.array([0.001, 0.01, 0.05, 0.10])
    lower, upper = (np.abs(np.diff(values.quantiles(q))) for q in (shares, 1 - shares))
    return float(shares[1 + lower.argmax()]), float(shares[1 + upper.argmax()])


def fit_capped(
    values: pl.Series, target: BinningOutcome, tail: float | Literal["gap"], special: list[float]
) -> Capped:
    x = values.to_numpy()
    missing = np.isnan(x) | np.isin(x, special)
    finite = Sorted(np.where(missing | np.isinf(x), np.nan, x), target.uneven_weight)
    low = fill = high = 0.0
    if finite.total:
        lower, upper = _tails_at_widest_gap(finite) if tail == "gap" else (tail, tail)
        low, fill, high = finite.quantiles(np.array([lower, 0.5, 1 - upper])).tolist()
        if low == high:
            # A rare indicator would be capped out of existence.
            low, high = float(finite.values[0]), float(finite.values[-1])
    weight = target.weight * missing
    flag = _estimable(float(weight.sum()), float(weight @ target.y))
    return Capped(
        name=values.name, low=low, high=high, fill=fill, flag_missing=flag, special=special
    )


def fit_dummies(
    values: pl.Series, target: BinningOutcome, without_defaults: bool = False
) -> Dummies:
    """Give a dummy to each category with enough defaults, or a rate proven unlike the reference's.

    `without_defaults` is for models that can fit a category with no default at all.
    """
    levels = (
        pl.DataFrame({"name": values, "rows": target.weight, "defaults": target.weight * target.y})
        .group_by("name")
        .sum()
        .sort("rows", "name", descending=[True, False])
        .rows()
    )
    _, common_rows, common_defaults = levels[0]
    needed = critical(len(levels) - 1) * target.repeats

    def proven(rows: float, defaults: float) -> bool:
        if rows - defaults < MIN_OF_EACH or not (defaults or without_defaults):
            return False
        both = rows + common_rows, defaults + common_defaults
        return bool(likelihood_ratio(np.array(rows), np.array(defaults), *both) > needed)

    kept = [name for name, *counts in levels[1:] if _estimable(*counts) or proven(*counts)]
    return Dummies(name=values.name, reference=levels[0][0], levels=kept[:_MAX_DUMMIES])
