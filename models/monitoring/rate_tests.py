"""Tests of a default-rate model, which has no obligors to rank and no grades."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ..assessment.validation.book import PD, SCORE, Findings, arrays
from ..data.columns import PERIOD, where
from ..data.overlap import effective_periods
from ..data.periods import period_starts
from ..exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ..families.rate.forecasts import latest_rates, rate_predictor
from ..families.rate.rate_predictor import MISSING
from ..model.outcome_kinds import NAIVE, RATE
from ..statistics.accuracy import rmse
from ..statistics.verdict import Verdict
from .review import CHALLENGER, ChampionReview, Gate, LevelTest, too_low

_FEWEST_PERIODS = 4
_CHAMPION = "Champion"
_NO_REFERENCE = "the development errors are not known"


def bias_test(review: ChampionReview, rows: pl.DataFrame) -> Verdict:
    """Two-sided: the mean error against the size and persistence of the validation errors."""
    name, reference = "Mean error", review.reference
    if not reference.rmse:
        return Verdict.skipped(name, _NO_REFERENCE)
    y, pd, _ = arrays(rows)
    # Errors grow with the level, so an earlier recalibration rescales them too.
    usual = reference.rmse * pd.mean() / arrays(rows, SCORE)[1].mean()
    error = usual / np.sqrt(effective_periods(len(y), reference.autocorrelation))
    z, limits = float((y - pd).mean() / error), review.study.thresholds
    note = (
        f"predicted {pd.mean():.2%}, observed {y.mean():.2%}, red from a gap of "
        f"{-100 * special.ndtri(limits.red_p / 2) * error:.2f} points"
    )
    return Verdict.of(name, z, 2 * float(special.ndtr(-abs(z))), limits, note)


def bias_tests(review: ChampionReview) -> list[LevelTest]:
    return [
        LevelTest(bias_test(review, rows), review.book.span(rows), too_low(rows), rows)
        for rows in review.windows
    ]


def shape_test(review: ChampionReview, rows: pl.DataFrame) -> Verdict:
    """The RMSE that a new level would leave, as a multiple of the RMSE at development."""
    name, reference = "RMSE against development", review.reference
    y, predicted, _ = arrays(rows, SCORE)
    if not reference.rmse:
        return Verdict.skipped(name, _NO_REFERENCE)
    if len(y) < _FEWEST_PERIODS or not y.any():
        return Verdict.skipped(name, f"it needs {_FEWEST_PERIODS} periods, and defaults")
    left = rmse(y * predicted.mean() / y.mean(), predicted)
    # The squares of AR(1) errors have the square of their autocorrelation.
    periods = effective_periods(len(y), reference.autocorrelation**2)
    ratio = left / reference.rmse
    note = f"RMSE {left:.5f} apart from the level, {reference.rmse:.5f} at development"
    p_value = float(special.chdtrc(periods, periods * ratio**2))
    return Verdict.of(name, ratio, p_value, review.study.thresholds, note)


def fit_test(review: ChampionReview, rows: pl.DataFrame) -> tuple[Verdict, str]:
    test, least = shape_test(review, rows), review.study.recalibration.min_rmse_rise
    slight = (test.statistic or 0) < 1 + least
    return test, f"the RMSE has risen by under {least:.0%}" if slight else ""


def rate_gates(review: ChampionReview, rows: pl.DataFrame) -> list[Gate]:
    old, new = (rmse(*arrays(rows, column)[:2]) for column in (PD, CHALLENGER))
    return [Gate("It errs less than the champion", new < old, f"RMSE {new:.5f} against {old:.5f}")]


def _input_tests(review: ChampionReview) -> list[Verdict]:
    """The newest period's inputs: amber outside the training range, and red where missing."""
    newest = where(review.sample.rows, pl.col(PERIOD) == pl.max(PERIOD))
    replaced = review.champion.predictor.replaced_in(replace(review.sample, rows=newest))
    return [
        Verdict(f"Range of {name}", None, None, "red" if rule == MISSING else "amber", rule)
        for name, rule in replaced
    ]


def _naive_test(errors: dict[str, float]) -> Verdict:
    """A model that erred widely in development passes the other tests by erring as widely."""
    name, naive = (
        "RMSE against naive forecasts",
        {k: v for k, v in errors.items() if k != _CHAMPION},
    )
    if not naive:
        return Verdict.skipped(name, "the file has no rate from before the champion")
    best = min(naive, key=naive.__getitem__)
    own = errors[_CHAMPION]
    note = f"{own:.5f}, against {naive[best]:.5f} for the {best.lower()}"
    return Verdict(name, own, None, "amber" if naive[best] < own else "green", note)


def rate_findings(review: ChampionReview) -> Findings:
    """The champion's new periods, beside forecasts that need no model."""
    inputs = _input_tests(review)
    status = "red" if any(t.status == "red" for t in inputs) else "amber" if inputs else "green"
    stability = Verdict("Newest inputs within the training range", None, None, status)
    if review.new.is_empty():
        skipped = Verdict.skipped("Mean error", "there is no outcome to test")
        return Findings([skipped, stability], inputs=inputs)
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
    metrics = {
        "rows": float(len(y)),
        "default_rate": float(y.mean()),
        "mean_pd": float(pd.mean()),
        "rmse": errors[_CHAMPION],
    }
    verdicts = [bias_test(review, review.new), shape_test(review, review.new), _naive_test(errors)]
    verdicts.append(stability)
    return Findings(verdicts, [], inputs, metrics, {"Accuracy": exhibits})
