"""Tests of a default-rate model, which has no obligors to rank and no grades."""

from dataclasses import replace

import numpy as np
import polars as pl

from ..assessment.rates.error_tests import (
    MEAN_ERROR,
    UsualErrors,
    error_findings,
    mean_error_test,
    naive_test,
    rmse_test,
)
from ..assessment.review import CHALLENGER, ChampionReview, Gate, LevelTest, too_low
from ..assessment.validation.book import PD, SCORE, Aspect, Findings, arrays
from ..checks.findings import gravest
from ..data.columns import PERIOD, where
from ..data.periods.calendar import period_starts
from ..exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ..families.rate.forecasts import latest_rates, rate_predictor
from ..families.rate.rate_predictor import MISSING
from ..model.outcome_kinds import NAIVE, RATE
from ..statistics.accuracy import rmse
from ..statistics.traffic_lights import StatisticalTest

_CHAMPION = "Champion"


def _usual(review: ChampionReview, scale: float = 1.0) -> UsualErrors:
    return UsualErrors(scale * (review.reference.rmse or 0), review.reference.autocorrelation)


def bias_test(review: ChampionReview, rows: pl.DataFrame) -> StatisticalTest:
    y, pd, _ = arrays(rows)
    # Errors grow with the level, so an earlier recalibration rescales them too.
    usual = _usual(review, pd.mean() / arrays(rows, SCORE)[1].mean())
    return mean_error_test(y, pd, usual, review.study.thresholds)


def bias_tests(review: ChampionReview) -> list[LevelTest]:
    return [
        LevelTest(bias_test(review, rows), review.book.span(rows), too_low(rows), rows)
        for rows in review.windows
    ]


def rmse_growth_test(review: ChampionReview, rows: pl.DataFrame) -> StatisticalTest:
    return rmse_test(*arrays(rows, SCORE)[:2], _usual(review), review.study.thresholds)


def fit_test(review: ChampionReview, rows: pl.DataFrame) -> tuple[StatisticalTest, str]:
    test, least = rmse_growth_test(review, rows), review.study.recalibration.min_rmse_rise
    slight = (test.statistic or 0) < 1 + least
    return test, f"the RMSE has risen by under {least:.0%}" if slight else ""


def rate_gates(review: ChampionReview, rows: pl.DataFrame) -> list[Gate]:
    old, new = (rmse(*arrays(rows, column)[:2]) for column in (PD, CHALLENGER))
    return [Gate("It errs less than the champion", new < old, f"RMSE {new:.5f} against {old:.5f}")]


def _input_tests(review: ChampionReview) -> list[StatisticalTest]:
    """Test the newest period's inputs: amber outside the training range, red where missing."""
    newest = where(review.sample.rows, pl.col(PERIOD) == pl.max(PERIOD))
    replaced = rate_predictor(review.champion).replaced_in(review.sample, newest)
    return [
        StatisticalTest(f"Range of {name}", None, None, "red" if rule == MISSING else "amber", rule)
        for name, rule in replaced
    ]


def rate_findings(review: ChampionReview) -> Findings:
    """Test the champion on its new periods, beside forecasts that need no model."""
    inputs = _input_tests(review)
    status = gravest(test.status for test in inputs)
    stability = StatisticalTest("Newest inputs within the training range", None, None, status)
    if review.new.is_empty():
        skipped = StatisticalTest.skipped(MEAN_ERROR, "there is no outcome to test")
        aspects: dict[Aspect, list[StatisticalTest]] = {
            "Calibration": [skipped],
            "Stability": [stability],
        }
        return Findings([skipped, stability], inputs=inputs, aspects=aspects)
    y, pd, _ = arrays(review.new)
    history = review.book.matured.sort(PERIOD)
    observed, predicted, _ = arrays(history)
    forecasts = {_CHAMPION: pd}
    if known := len(observed) - len(y):
        for key, level in RATE.naive_forecasts(history.head(known)).items():
            forecasts[NAIVE[key].capitalize()] = np.full(len(y), level)
    note = "A naive forecast is made from the rates known to the champion, and held."
    if (dynamics := rate_predictor(review.champion).dynamics) and dynamics.order:
        latest = review.new[PERIOD].to_numpy() - dynamics.back
        forecasts["Latest rate"] = latest_rates(review.sample, latest)
        note += " The latest rate is renewed each period, as the champion's own lags are."
    errors = {name: rmse(y, p) for name, p in forecasts.items()}
    table = pl.DataFrame({"Forecast": list(errors), "RMSE": list(errors.values())})
    x = period_starts(history[PERIOD], review.book.frequency).to_list()
    series = [
        Series("line", x, observed, "Default rate"),
        Series("line", x[-len(y) :], predicted[-len(y) :], "Champion, new periods"),
        Series("dashed", x[:known], predicted[:known], "Champion, fitted periods"),
    ]
    panel = Panel(series, Axis("Period"), Axis("Default rate", percent=True))
    exhibits: list[Exhibit] = [
        Table("Errors on the new periods", table, note, {"RMSE": ".5f"}),
        Chart("Predicted and observed default rates", [panel]),
    ]
    naive = {name.lower(): error for name, error in errors.items() if name != _CHAMPION}
    tests = bias_test(review, review.new), rmse_growth_test(review, review.new), stability
    findings = error_findings(y, pd, naive_test(errors[_CHAMPION], naive), *tests)
    return replace(findings, inputs=inputs, parts={"Accuracy": exhibits})
