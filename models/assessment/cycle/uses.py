"""Tests of a model for its own use: early warning if point in time, else underwriting."""

import numpy as np
import polars as pl
from scipy import special

from ....conf.thresholds import Thresholds
from ...data.columns import ID, OBLIGOR, PERIOD, ROW, WEIGHT, Y, numbers
from ...model.family import Scored
from ...statistics.accuracy import Groups
from ...statistics.discrimination import Ranking
from ...statistics.power import (
    GROSS_AUC_FALL,
    GrossError,
    gross_rate,
    least_auc_variance,
    reversal_p_value,
)
from ...statistics.traffic_lights import StatisticalTest
from ...stored import Floats
from .ratings import Ratings, by_period

_MIN_PERIODS = 4
_MIN_DEFAULTS = 10
# Midway between a PD that ignores the cycle, 0, and one that passes all of it on, 1.
_MOST_PASS_THROUGH = 0.5


def _green_if_significant(
    name: str, statistic: float, p_value: float, limits: Thresholds, note: str
) -> StatisticalTest:
    """Return the result of a test in which a small p-value passes, as it shows a property."""
    status = "green" if p_value < limits.amber_p else "amber" if p_value < 0.5 else "red"
    return StatisticalTest(name, statistic, p_value, status, note)


def _pass_through(ratings: Ratings, null: float) -> tuple[float, float, float] | None:
    """Return the slope of mean PD on default rate, its p-value against `null`, and that of 1.

    Windows that overlap are not independent, so each counts by the part of it that is new.
    """
    pd, rate = (numbers(ratings.periods, name) for name in ("pd", "rate"))
    windows = len(pd) / ratings.overlap
    if windows < _MIN_PERIODS or np.ptp(rate) == 0:
        return None
    pd, rate = pd - pd.mean(), rate - rate.mean()
    slope = float(pd @ rate / (rate @ rate))
    error = np.sqrt(((pd - slope * rate) ** 2).sum() / (rate @ rate) / (windows - 2))
    tails = special.stdtr(windows - 2, (null - np.array([slope, 1])) / max(error, 1e-12))
    return slope, float(tails[0]), float(tails[1])


def _cycle(ratings: Ratings, limits: Thresholds, *, follows: bool) -> StatisticalTest:
    name = "Mean PD follows the cycle" if follows else "Mean PD looks through the cycle"
    slope_test = _pass_through(ratings, 0 if follows else _MOST_PASS_THROUGH)
    if slope_test is None:
        why = f"it needs {_MIN_PERIODS} separate outcome windows with varying default rates"
        return StatisticalTest.skipped(name, why)
    note = "slope of mean PD on the default rate, all periods; "
    slope, p_value, gross = slope_test
    if follows:
        return _green_if_significant(
            name, slope, p_value, limits, note + "green if significantly above 0"
        )
    test = StatisticalTest.of(
        name, slope, p_value, limits, note + "fails if significantly above 0.5"
    )
    return test.with_power(GrossError.CYCLE, gross, limits.amber_p)


def _level_by_period(test: Scored, overlap: float, limits: Thresholds) -> StatisticalTest:
    """Test the PD level in all test periods by chi-squared. Periods err alike as far as their
    windows overlap, so the sum is scaled (Satterthwaite)."""
    name, periods = "PD level holds in each test period", by_period(test.rows, test.pd)
    pd, rate, rows, variance = (numbers(periods, c) for c in ("pd", "rate", "rows", "variance"))
    if (variance <= 0).any():
        return StatisticalTest.skipped(name, "a period's PDs are all exactly 0 or 1")
    period = numbers(periods, PERIOD)
    shared = np.maximum(1 - np.abs(period[:, None] - period) / overlap, 0)
    scale = float((shared**2).sum()) / len(period)
    statistic, gross = (
        float((((own - pd) * rows) ** 2 / variance).sum()) / scale for own in (rate, gross_rate(pd))
    )
    freedom = len(period) / scale
    note = f"chi-squared over {len(pd)} periods, for independent defaults"
    judged = StatisticalTest.of(name, statistic, special.chdtrc(freedom, statistic), limits, note)
    return judged.with_power(
        GrossError.LEVEL, special.chdtrc(freedom, freedom + gross), limits.amber_p
    )


def _excess(hits: Floats, rows: Floats) -> Floats:
    """Return the z-statistics by which each group's share exceeds that of the group after it."""
    pooled = (hits[:-1] + hits[1:]) / (rows[:-1] + rows[1:])
    variance = pooled * (1 - pooled) * (1 / rows[:-1] + 1 / rows[1:])
    return -np.diff(hits / rows) / np.sqrt(np.maximum(variance, 1e-300))


def _downgraded_first(ratings: Ratings, test: Scored, limits: Thresholds) -> StatisticalTest:
    name = "PDs rise before default"
    if ID not in ratings.rows.columns:
        return StatisticalTest.skipped(name, "it needs data.id")
    rows = ratings.rows.select(ROW, OBLIGOR, PERIOD, Y, WEIGHT, score=pl.Series(ratings.score))
    before = rows.group_by(OBLIGOR, pl.col(PERIOD) + ratings.per_year).agg(before=pl.max("score"))
    rows = rows.join(test.rows.select(ROW), on=ROW).join(before, on=[OBLIGOR, PERIOD])
    y, weight = numbers(rows, Y), numbers(rows, WEIGHT) / ratings.overlap
    rose = (rows["score"] > rows["before"]).to_numpy()
    counts = np.array([weight @ y, weight @ (1 - y)])
    if counts.min() < _MIN_DEFAULTS:
        return StatisticalTest.skipped(
            name, f"under {_MIN_DEFAULTS} test defaults have an earlier rating"
        )
    hits = np.array([(weight * y) @ rose, (weight * (1 - y)) @ rose])
    z, shares = float(_excess(hits, counts)[0]), hits / counts
    note = (
        f"over the past year it rose for {shares[0]:.0%} of the test defaults and "
        f"{shares[1]:.0%} of the others; green if significantly more"
    )
    return _green_if_significant(name, z, float(special.ndtr(-z)), limits, note)


def _ranking_lasts(
    train: Scored, test: Scored, overlap: float, limits: Thresholds
) -> StatisticalTest:
    name = "Ranking holds on the test rows"
    before, now = Ranking.of(*train.arrays), Ranking.of(*test.arrays)
    if not now.has_both_classes or not before.variance + now.variance > 0:
        return StatisticalTest.skipped(name, "there are too few defaults")
    z = (before.auc - now.auc) / np.sqrt((before.variance + now.variance) * overlap)
    note = f"AUC {now.auc:.3f} against {before.auc:.3f} in training"
    variance = max(now.variance, least_auc_variance(now.defaults.sum(), now.others.sum()))
    gross = special.ndtr(-GROSS_AUC_FALL / np.sqrt((before.variance + variance) * overlap))
    judged = StatisticalTest.of(name, z, float(special.ndtr(-z)), limits, note)
    return judged.with_power(GrossError.RANKING, gross, limits.amber_p)


def _grades_ordered(test: Scored, overlap: float, limits: Thresholds) -> StatisticalTest:
    name, groups = "Default rates rise with the PD", Groups.by_quantile(*test.arrays)
    if len(groups.rows) < 2 or groups.defaults.sum() / overlap < _MIN_DEFAULTS:
        return StatisticalTest.skipped(name, "there are too few test defaults or distinct PDs")
    z = _excess(groups.defaults / overlap, groups.rows / overlap)
    note = "the worst reversal between neighbouring test deciles, with Bonferroni's correction"
    gross = reversal_p_value((groups.defaults[:-1] + groups.defaults[1:]).max() / overlap)
    judged = StatisticalTest.of(name, z.max(), special.ndtr(-z.max()), limits, note)
    return judged.with_power(GrossError.GROUPS, gross, limits.amber_p).bonferroni(len(z), limits)


def early_warning(ratings: Ratings, test: Scored, limits: Thresholds) -> list[StatisticalTest]:
    return [
        _cycle(ratings, limits, follows=True),
        _level_by_period(test, ratings.overlap, limits),
        _downgraded_first(ratings, test, limits),
    ]


def underwriting(
    ratings: Ratings, train: Scored, test: Scored, limits: Thresholds
) -> list[StatisticalTest]:
    return [
        _cycle(ratings, limits, follows=False),
        _ranking_lasts(train, test, ratings.overlap, limits),
        _grades_ordered(test, ratings.overlap, limits),
    ]
