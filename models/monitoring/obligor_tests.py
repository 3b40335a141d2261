"""Tests of a champion that rates obligors, and of its challenger."""

import numpy as np
import polars as pl
from scipy import special

from ..assessment.review import CHALLENGER, ChampionReview, Gate, SlopeTest
from ..assessment.validation.book import GRADE, PD, SCORE, Findings, arrays
from ..assessment.validation.calibration_tests import level_test
from ..assessment.validation.suite import run_suite
from ..capital.renewal import margin_findings
from ..data.columns import numbers
from ..statistics.cycle import sensitivity
from ..statistics.discrimination import Ranking
from ..statistics.paired import auc_difference
from ..statistics.power import GROSS_SLOPE, GrossError
from ..statistics.slope import within_slope
from ..statistics.traffic_lights import StatisticalTest
from .level import current_slope
from .sequential import PLANNED_YEARS

_LEAST_SLOPE = 0.1
"""Below this the ranking is gone, which no calibration mends."""


def obligor_findings(review: ChampionReview) -> Findings:
    suite = run_suite(review.book, review.new, review.reference, review.study.thresholds)
    return Findings.joined([suite, margin_findings(review)])


def _for_repeated_looks(review: ChampionReview, test: StatisticalTest) -> StatisticalTest:
    """Correct a test for five years of looks at both windows. Looks that share rows count once."""
    looks = max(12 * PLANNED_YEARS / review.study.recalibration.recent_months, PLANNED_YEARS)
    return test.bonferroni(looks + PLANNED_YEARS, review.study.thresholds)


def ranking_test(review: ChampionReview, rows: pl.DataFrame) -> tuple[StatisticalTest, str]:
    settings = review.study.recalibration
    test, fall = review.auc_against_development(rows, SCORE)
    test = _for_repeated_looks(review, test)
    if not review.has_enough_defaults(rows):
        return test, f"there are under {settings.min_defaults:g} defaults"
    if fall < settings.min_auc_drop:
        return test, f"the AUC has fallen by under {settings.min_auc_drop:g}"
    return test, ""


def _slope_test(review: ChampionReview, rows: pl.DataFrame) -> SlopeTest:
    """Test the calibration slope, two-sided. Its variance includes the development's and, for
    long-run PDs, the cycle's."""
    name, book, (y, score, weight) = "Calibration slope", review.book, arrays(rows, SCORE)
    if not review.has_enough_defaults(rows):
        return SlopeTest(StatisticalTest.skipped(name, "there are too few defaults"), rows)
    weight, period = weight / book.effect(rows), book.periods(rows)
    slope, variance = within_slope(y, special.logit(score.clip(1e-5, 1 - 1e-5)), weight, period)
    if np.isnan(slope):
        return SlopeTest(StatisticalTest.skipped(name, "the rows do not determine it"), rows)
    cycle, current = review.basis.cycle, current_slope(review.champion)
    variance *= cycle.fit_inflation(float(y @ weight))
    if review.basis.long_run:
        # A bad year flattens the log-odds: by this share for each unit that the threshold rises.
        typical = float(np.average(score, weights=weight * y))
        flattening = float(sensitivity(typical) + special.ndtri(typical)) * current
        share = cycle.share(np.bincount(period, weight).astype(float))
        variance += flattening**2 * cycle.correlation * share
    z = (slope - current) / np.sqrt(variance)
    note = f"slope {slope / current:.2f}, where 1 is right"
    test = StatisticalTest.of(name, z, 2 * special.ndtr(-abs(z)), review.study.thresholds, note)
    gross = 2 * special.ndtr(-(1 - GROSS_SLOPE) * current / np.sqrt(variance))
    test = test.with_power(GrossError.SHAPE, gross, review.study.thresholds.amber_p)
    test = _for_repeated_looks(review, test)
    large = abs(slope / current - 1) >= review.study.recalibration.min_slope_change
    moved = test.status == "red" and large and slope >= _LEAST_SLOPE
    if moved and slope < current:
        # A ranking that breaks flattens the slope first, and a new slope would put off its refit.
        ranking, fall = review.auc_against_development(rows, SCORE)
        moved = not ranking.failed or fall < review.study.recalibration.min_auc_drop
    return SlopeTest(test, rows, slope if moved else None)


def slope_tests(review: ChampionReview) -> list[SlopeTest]:
    return [_slope_test(review, rows) for rows in review.windows]


def _ranks_better(review: ChampionReview, rows: pl.DataFrame) -> Gate:
    name, (y, pd, weight) = "It ranks better than the champion", arrays(rows, CHALLENGER)
    weight = weight / review.book.effect(rows)
    old, new = (Ranking.of(y, p, weight) for p in (numbers(rows, SCORE), pd))
    if not new.has_both_classes:
        return Gate(name, False, "the held-out rows are of one class")
    gain, error = auc_difference(y, pd, numbers(rows, SCORE), weight)
    p_value = float(special.ndtr(-gain / error)) if error > 0 else 1.0
    note = f"AUC {new.auc:.3f} against {old.auc:.3f}, one-sided paired DeLong p = {p_value:.2g}"
    return Gate(name, p_value < review.study.thresholds.amber_p, note)


def _ranks_as_developed(review: ChampionReview, rows: pl.DataFrame) -> Gate:
    """Require about the champion's AUC at development: beating a broken one is not enough."""
    test, fall = review.auc_against_development(rows, CHALLENGER)
    # By the size of the fall: on a third of the new rows the test would miss a large one.
    passed = test.p_value is not None and fall <= review.study.recalibration.min_auc_drop
    hint = "" if passed else "; try a shorter recalibration.history_months, or other features"
    return Gate("It ranks about as well as the champion once did", passed, test.reason + hint)


def _not_too_low(review: ChampionReview, rows: pl.DataFrame) -> Gate:
    pd = numbers(rows, CHALLENGER)
    rated = rows.with_columns(
        pl.Series(PD, pd), pl.Series(GRADE, review.champion.scale.position(pd))
    )
    test = level_test(review.book, rated, review.basis, review.study.thresholds)
    name, evaluated = "Its PDs are not too low", test.status != "not evaluated"
    note = f"p = {test.p_value:.2g}" if evaluated else test.reason
    return Gate(name, test.status != "red", note, evaluated)


def obligor_gates(review: ChampionReview, rows: pl.DataFrame) -> list[Gate]:
    return [gate(review, rows) for gate in (_ranks_better, _not_too_low, _ranks_as_developed)]
