"""Tests of a champion that rates obligors, and of its challenger."""

import numpy as np
import polars as pl
from scipy import special

from ..assessment.validation.book import SCORE, Findings, arrays
from ..assessment.validation.suite import run_suite
from ..data.columns import numbers
from ..statistics.discrimination import Ranking
from ..statistics.grades import jeffreys
from ..statistics.paired import auc_difference
from ..statistics.verdict import Verdict
from ..stored import Floats
from .review import CHALLENGER, ChampionReview, Gate


def obligor_findings(review: ChampionReview) -> Findings:
    return run_suite(review.book, review.new, review.reference, review.study.thresholds)


def has_enough_defaults(review: ChampionReview, rows: pl.DataFrame) -> bool:
    y, _, weight = arrays(rows)
    return float(y @ weight) / review.book.effect(rows) >= review.study.recalibration.min_defaults


def ranking_test(review: ChampionReview, rows: pl.DataFrame) -> tuple[Verdict, str]:
    settings = review.study.recalibration
    test, fall = review.auc_against_development(rows, SCORE)
    if not has_enough_defaults(review, rows):
        return test, f"there are under {settings.min_defaults:g} defaults"
    if fall < settings.min_auc_drop:
        return test, f"the AUC has fallen by under {settings.min_auc_drop:g}"
    return test, ""


def jeffreys_test(review: ChampionReview, rows: pl.DataFrame) -> Verdict:
    y, pd, weight = arrays(rows)
    weight, limits = weight / review.book.effect(rows), review.study.thresholds
    rate, mean_pd = (float(np.average(values, weights=weight)) for values in (y, pd))
    one_sided = jeffreys("", weight.sum(), float(y @ weight), mean_pd, limits).p_value or 0
    note = f"mean PD {mean_pd:.2%}, default rate {rate:.2%}"
    return Verdict.of("Jeffreys, two-sided", rate, 2 * min(one_sided, 1 - one_sided), limits, note)


def _ranks_better(review: ChampionReview, rows: pl.DataFrame, weight: Floats) -> Gate:
    name, (y, pd, _) = "It ranks better than the champion", arrays(rows, CHALLENGER)
    old, new = (Ranking.of(y, p, weight) for p in (numbers(rows, SCORE), pd))
    if not new.has_both_classes:
        return Gate(name, False, "the held-out rows are of one class")
    gain, error = auc_difference(y, pd, numbers(rows, SCORE), weight)
    p_value = float(special.ndtr(-gain / error)) if error > 0 else 1.0
    note = f"AUC {new.auc:.3f} against {old.auc:.3f}, one-sided paired DeLong p = {p_value:.2g}"
    return Gate(name, p_value < review.study.thresholds.amber_p, note)


def _ranks_as_developed(review: ChampionReview, rows: pl.DataFrame) -> Gate:
    """Whether the challenger nears the champion's first AUC. Beating a broken one is not enough."""
    test, fall = review.auc_against_development(rows, CHALLENGER)
    # By the size of the fall: on a third of the new rows the test would miss a large one.
    passed = test.p_value is not None and fall <= review.study.recalibration.min_auc_drop
    hint = "" if passed else "; try a shorter recalibration.history_months, or other features"
    return Gate("It ranks about as well as the champion once did", passed, test.reason + hint)


def obligor_gates(review: ChampionReview, rows: pl.DataFrame) -> list[Gate]:
    y, pd, weight = arrays(rows, CHALLENGER)
    mean_pd, weight = float(np.average(pd, weights=weight)), weight / review.book.effect(rows)
    level = jeffreys("", weight.sum(), float(y @ weight), mean_pd, review.study.thresholds)
    prudent = Gate("Its PDs are not too low", level.status != "red", f"p = {level.p_value:.2g}")
    return [_ranks_better(review, rows, weight), prudent, _ranks_as_developed(review, rows)]
