"""Map a model's raw probability to a PD of the real population."""

import math
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
import polars as pl
import scipy  # It loads `optimize` on first use, which scoring does without.
from pydantic import Field
from scipy import special

from ...conf.calibration import Calibration
from ...conf.errors import RunError
from ..estimators.links import LOGIT
from ..exhibits import Table
from ..statistics.discrimination import Ranking
from ..statistics.grade_curves import intercept_for
from ..statistics.quantiles import Sorted
from ..stored import Floats, Stored

EDGE = 1e-12
CENTRAL_TENDENCY = "central tendency"
"""The purpose of the step that moves the mean PD to a rate that the study gives."""
RECALIBRATION = "recalibration"
"""The purpose of the calibration steps that a recalibration adds, or its first word."""


def log_odds(p: Floats) -> Floats:
    return special.logit(np.clip(p, EDGE, 1 - EDGE))


class Affine(Stored):
    """log-odds of the PD = intercept + slope * log-odds of the input."""

    kind: Literal["affine"] = "affine"
    purpose: str
    intercept: float
    slope: float = 1.0

    def apply(self, p: Floats) -> Floats:
        return special.expit(self.intercept + self.slope * log_odds(p))

    def table(self) -> Table:
        frame = pl.DataFrame({"Intercept": [self.intercept], "Slope": [self.slope]})
        note = "Log-odds of the PD = intercept + slope times the log-odds before this step."
        return Table(f"Calibration: {self.purpose}", frame, note, folded=True, topic="parameters")


class Steps(Stored):
    """An input in [cuts[i - 1], cuts[i]) gets rates[i]."""

    kind: Literal["steps"] = "steps"
    purpose: str
    cuts: list[float]
    rates: list[Annotated[float, Field(ge=0, le=1)]]

    def check(self) -> None:
        if len(self.rates) != len(self.cuts) + 1 or any(a >= b for a, b in pairwise(self.cuts)):
            raise ValueError("steps need rising cuts and one more rate than cuts")

    def apply(self, p: Floats) -> Floats:
        return np.array(self.rates)[np.searchsorted(self.cuts, p, side="right")]

    def table(self) -> Table:
        frame = pl.DataFrame({"Input from": [0.0, *self.cuts], "PD": self.rates})
        note = "An input from one bound up to the next gets this PD."
        return Table(f"Calibration: {self.purpose}", frame, note, folded=True, topic="parameters")


Adjustment = Annotated[Affine | Steps, Field(discriminator="kind")]


def is_recalibration(step: Adjustment) -> bool:
    return step.purpose.startswith(RECALIBRATION)


def calibrated(raw: Floats, adjustments: list[Adjustment], floor: float) -> Floats:
    for adjustment in adjustments:
        raw = adjustment.apply(raw)
    return np.clip(raw, max(floor, EDGE), 1 - EDGE)


def slope_of(adjustments: list[Adjustment]) -> float:
    """Return the steps' factor on the log-odds. A negative one reverses the ranking."""
    return math.prod(step.slope for step in adjustments if isinstance(step, Affine))


def shift_to(p: Floats, weight: Floats, rate: float, floor: float, purpose: str) -> Affine:
    """Return the shift in log-odds after which the mean PD, floor included, equals `rate`."""
    if not floor < rate < 1:
        raise RunError(f"The mean PD cannot be {rate:g}: it must lie between {floor:g} and 1.")
    return Affine(purpose=purpose, intercept=intercept_for(log_odds(p), weight, rate, floor))


def with_slope(p: Floats, weight: Floats, slope: float) -> Affine:
    """Return the step that multiplies the log-odds by a slope and keeps the mean PD."""
    intercept = intercept_for(slope * log_odds(p), weight, float(np.average(p, weights=weight)))
    return Affine(purpose="slope", intercept=intercept, slope=slope)


def _platt(y: Floats, raw: Floats, weight: Floats) -> Affine:
    from ..estimators.single_index import fit_index  # Scoring need not import pandas.

    # A prediction clipped to 0 or 1 has no log-odds, and any stand-in would decide the slope.
    inside = (raw > 0) & (raw < 1)
    if len(np.unique(y[inside])) == 2:
        raw, y, weight = raw[inside], y[inside], weight[inside]
    fit = fit_index(LOGIT, log_odds(raw)[:, None], y, weight, ["score"])
    if not fit.converged:
        raise RunError("Platt scaling has no solution: the score separates the training rows.")
    return Affine(purpose="Platt scaling", intercept=fit.intercept, slope=float(fit.slopes[0]))


def _steps(ranking: Ranking, starts: np.ndarray, purpose: str) -> Steps:
    """Pool the distinct scores from each start to the next.

    Cuts lie midway between scores, so that rounding cannot move a training row across one.
    A step of defaults alone joins the one below: a PD of 1 would mean that default has happened.
    """
    scores = ranking.scores
    starts = starts[(starts > 0) & (starts < len(scores))]
    starts = np.r_[0, np.unique(starts[scores[starts] > scores[starts - 1] * (1 + 1e-9)])]
    starts = starts[(starts == 0) | (np.add.reduceat(ranking.others, starts) > 0)]
    defaults, others = (np.add.reduceat(w, starts) for w in (ranking.defaults, ranking.others))
    cuts = (scores[starts[1:] - 1] + scores[starts[1:]]) / 2
    return Steps(
        purpose=purpose, cuts=cuts.tolist(), rates=(defaults / (defaults + others)).tolist()
    )


def _pd_bins(ranking: Ranking, settings: Calibration) -> Steps:
    shares = np.arange(1, settings.bins) / settings.bins
    if settings.spacing == "width":
        starts = np.searchsorted(ranking.scores, shares * ranking.scores[-1])
    else:
        tops = Sorted(ranking.scores, ranking.defaults + ranking.others).quantiles(shares)
        starts = np.searchsorted(ranking.scores, tops, side="right")
    return _steps(ranking, starts, f"PD bins of equal {settings.spacing}")


def _isotonic(ranking: Ranking) -> Steps:
    rows = ranking.defaults + ranking.others
    blocks = scipy.optimize.isotonic_regression(ranking.defaults / rows, weights=rows).blocks
    return _steps(ranking, blocks, "isotonic regression")


def fit_calibration(
    raw: Floats,
    y: Floats,
    weight: Floats,
    kept_share: float,
    settings: Calibration,
    held_out: tuple[Floats, Floats, Floats] | None = None,
) -> list[Adjustment]:
    """Fit on all training rows, not the undersample, so every method undoes undersampling.

    `held_out` is their outcome, raw probability and weight from fits that did not see them. A
    curve is fitted to these where they are given. The level and any central tendency come after.
    """
    curve = held_out or (y, raw, weight)
    if settings.method == "platt":
        return [_platt(*curve)]
    if settings.method == "bins":
        return [_pd_bins(Ranking.of(*curve), settings)]
    if settings.method == "isotonic":
        return [_isotonic(Ranking.of(*curve))]
    if kept_share == 1:
        return []
    prior = Affine(purpose="prior correction", intercept=float(np.log(kept_share)))
    if settings.method == "prior":
        return [prior]
    rate = float(np.average(y, weights=weight))
    return [prior, shift_to(calibrated(raw, [prior], 0), weight, rate, 0, "training default rate")]
