"""The default rate that a model's mean PD is set to: that of the latest periods, or of all."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from ...conf.calibration import Level
from ...conf.data import Frequency
from ...conf.specification import Specification
from ..data.columns import PERIOD, outcome_and_weight
from ..data.periods.calendar import MONTHS, period_end
from ..stored import Floats, Integers

MIN_DEFAULTS = 10
"""A point-in-time window is extended until it holds this many independent defaults."""
_WINDOW_MONTHS = 12
_THIN_SHARE, _THIN_ROWS = 0.1, 100


def well_filled(sizes: np.ndarray) -> np.ndarray:
    """Mark the periods that count in a long-run average. One default among strays is no crisis."""
    return (sizes > 0) & (sizes >= min(_THIN_SHARE * np.median(sizes), _THIN_ROWS))


@dataclass(frozen=True, eq=False)
class Target:
    """The rows whose mean PD is to meet their default rate."""

    rows: pl.DataFrame
    weight: Floats
    """Each row's weight, which is 0 if it does not count."""
    rate: float
    periods: Integers
    """The periods that count, in order."""
    extended: bool = False
    """Whether the window had too few defaults, and reaches further back than was asked."""
    thin: int = 0
    """How many periods have too few rows to count in a long-run average."""


@dataclass(frozen=True)
class LevelRule:
    level: Level = "pooled"
    window_months: int | None = None

    def __str__(self) -> str:
        name = self.level.replace("_", " ")
        months = self.window_months
        return f"{name}, {months} month{'s' if months > 1 else ''}" if months else name

    def target(self, rows: pl.DataFrame, frequency: Frequency, effect: float = 1.0) -> Target:
        """Return the rows and rate that set the level. One default marks `effect` rows."""
        y, weight = outcome_and_weight(rows)
        periods, place = np.unique(rows[PERIOD].to_numpy(), return_inverse=True)
        sizes, defaults = np.bincount(place, weight), np.bincount(place, weight * y)
        factor, extended, thin = np.ones(len(periods)), False, 0
        if self.level == "long_run":
            filled = well_filled(sizes)
            factor = np.divide(1, sizes, out=np.zeros(len(sizes)), where=filled)
            thin = int((~filled).sum())
        elif self.level == "point_in_time":
            count = -(-(self.window_months or _WINDOW_MONTHS) // MONTHS[frequency])
            asked = periods > periods[-1] - count
            later = defaults.sum() - np.cumsum(defaults)
            needed = later < MIN_DEFAULTS * effect
            factor, extended = (asked | needed).astype(float), bool((needed & ~asked).any())
        rate = float(factor @ defaults / (factor @ sizes))
        return Target(
            rows.select(PERIOD), weight * factor[place], rate, periods[factor > 0], extended, thin
        )


def period_shares(rows: pl.DataFrame, weight: Floats, frequency: Frequency) -> dict[date, float]:
    """Return each period's share of some rows' weight, under the period's last day."""
    if PERIOD not in rows.columns:
        return {}
    totals = rows.select(PERIOD, share=weight / weight.sum()).group_by(PERIOD).sum()
    totals = totals.filter(pl.col("share") > 0).sort(PERIOD)
    return dict(
        totals.select(period_end(pl.col(PERIOD), frequency), pl.col("share").round(9)).rows()
    )


def implied_level(spec: Specification) -> Level | None:
    """Return the level that a specification names or implies, or None if validation chooses."""
    if spec.calibration.level != "auto":
        return spec.calibration.level
    if spec.calibration.central_tendency or spec.philosophy == "ttc":
        return "long_run"
    tuned = "calibration.window_months" in spec.search
    return "point_in_time" if spec.philosophy == "pit" or tuned else None


def level_rule(spec: Specification, has_time: bool) -> LevelRule:
    """Return a fit's rule. Until validation chooses, it is pooled or a window of 12 months."""
    level = (implied_level(spec) if has_time else None) or "pooled"
    if level != "point_in_time":
        return LevelRule(level)
    return LevelRule(level, spec.calibration.window_months or _WINDOW_MONTHS)
