"""A model's ratings of the whole population over time: how they move, and follow the cycle."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from ...data.columns import (
    EXCLUDED,
    ID,
    OBLIGOR,
    PERIOD,
    WEIGHT,
    Y,
    numbers,
    where,
    without_features,
)
from ...data.outcomes.labelling import OUTCOME_MISSING, WITHIN_GAP
from ...data.periods.calendar import MONTHS
from ...data.records.ending import OPEN_WINDOW
from ...data.sample import Sample
from ...model.calibration import calibrated
from ...model.model import Model
from ...statistics.accuracy import rmse
from ...statistics.hazards import at_horizon
from ...statistics.migration import Migration
from ...statistics.quantiles import Sorted
from ...stored import Floats, Integers

PD_SCALE = 0.001 * 2.0 ** np.arange(7)
"""The upper bounds of a common scale of one-year PDs, from 0.1% to 6.4%; one grade lies above."""


def by_period(rows: pl.DataFrame, pd: Floats) -> pl.DataFrame:
    """Return each PERIOD's mean `pd`, default `rate`, weighted `rows` and defaults' `variance`."""
    weight, own = pl.col(WEIGHT), pl.col("pd")
    return (
        rows.select(PERIOD, WEIGHT, Y, pd=pl.Series(pd))
        .group_by(PERIOD)
        .agg(
            rows=weight.sum(),
            pd=own.dot(weight) / weight.sum(),
            rate=pl.col(Y).dot(weight) / weight.sum(),
            variance=(own * (1 - own)).dot(weight),
        )
        .sort(PERIOD)
    )


def tracking(pd: Floats, rate: Floats) -> dict[str, float]:
    """Return measures of how closely the periods' mean PDs follow their default rates."""
    metrics = {"cycle_rmse": rmse(rate, pd)}
    if len(pd) >= 3 and min(np.ptp(pd), np.ptp(rate)) > 1e-12:
        metrics["cycle_correlation"] = float(np.corrcoef(pd, rate)[0, 1])
    return metrics


@dataclass(frozen=True, eq=False)
class Ratings:
    """Every performing row of the population, whether or not its outcome is known.

    Models of different horizons are thus compared on the same rows.
    """

    rows: pl.DataFrame
    pd: Floats
    score: Floats
    """The probability before calibration and floor, which would tie many rows."""
    horizon: int
    per_year: int

    @classmethod
    def of(cls, model: Model, sample: Sample) -> Self:
        unlabelled = [OPEN_WINDOW, OUTCOME_MISSING, WITHIN_GAP]
        rows = where(sample.rows, pl.col(EXCLUDED).is_null() | pl.col(EXCLUDED).is_in(unlabelled))
        score = model.predictor.predict(rows, sample)
        pd = calibrated(score, model.calibration, model.scale.floor)
        per_year = 12 // MONTHS[sample.inputs.frequency]
        return cls(without_features(rows), pd, score, model.horizon_months, per_year)

    @property
    def overlap(self) -> float:
        """Return the number of an obligor's outcome windows in which one default falls."""
        return max(self.horizon * self.per_year / 12, 1)

    @cached_property
    def periods(self) -> pl.DataFrame:
        """Return the table of `by_period` for the rows that have an outcome."""
        known = self.rows[EXCLUDED].is_null().to_numpy()
        return by_period(where(self.rows, known), self.pd[known])

    @cached_property
    def decile(self) -> Integers:
        """Return each row's decile, from 0. Bounds are fixed, so a downturn moves obligors."""
        weight = numbers(self.rows, WEIGHT)
        scores = Sorted(self.score, weight)
        return np.searchsorted(scores.quantiles(np.arange(1, 10) / 10), self.score)

    def _migration(self, grade: Integers, size: int) -> Migration | None:
        if ID not in self.rows.columns:
            return None
        obligor, period = (self.rows[name].to_numpy() for name in (OBLIGOR, PERIOD))
        weight = numbers(self.rows, WEIGHT)
        migration = Migration.of(obligor, period, grade, size, self.per_year, weight=weight)
        return None if migration.mobility is None else migration

    def on_deciles(self) -> Migration | None:
        """Return the moves between deciles in a year, or None if too few are seen a year apart."""
        return self._migration(self.decile, 10)

    def on_pd_scale(self) -> Migration | None:
        grade = np.searchsorted(PD_SCALE, at_horizon(self.pd, 12 / self.horizon))
        return self._migration(grade, len(PD_SCALE) + 1)
