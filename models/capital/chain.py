"""Give a finished model its long-run PDs, margins and capital PDs. Its own PDs do not change."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
from scipy import special

from ...conf.capital import YEAR, Capital
from ...conf.specification import Specification
from ...conf.thresholds import Thresholds
from ..data.columns import PERIOD, where
from ..data.records.doubt import prudent_rows, sure_rows
from ..exhibits import Notice
from ..model.calibration import EDGE, log_odds
from ..model.capital import CEILING, CapitalChain, Cohorts, Method, final_pd
from ..model.level import LevelRule
from ..model.reference import Reference
from ..model.scale import MasterScale
from ..model.training import Training
from ..pipeline.fitting import Fit
from ..statistics.accuracy import pools
from ..statistics.discrimination import Z95
from ..statistics.grade_curves import accuracy_ratio, intercept_for, line_for, survivor_index
from ..statistics.long_run import mean_rate
from ..stored import Floats, Integers
from .cohorts import GradedHistory, weighted_cohorts
from .margins import deficiency_margin, estimation_margin, margin_cycle

_LEAST_OPTIMISM = 0.01
_LEAST_STEP, _CERTAIN = 1e-6, 9.0
"""In log-odds: between two grades, and from where a grade holds nothing but defaults."""


@dataclass(frozen=True, eq=False)
class _Curve:
    method: Method
    odds: Floats
    """The log-odds of the grades that have obligors."""
    overfitted: bool = False
    own: np.ndarray | bool = False
    """Which of them have their own average."""


def _ratio_if_overfitted(ratio: float, reference: Reference | None) -> float | None:
    """Return the accuracy ratio on validation, if this one is clearly better, and so overfitted."""
    if reference is None or reference.auc is None:
        return None
    allowed = max(Z95 * np.sqrt(reference.auc_variance), _LEAST_OPTIMISM)
    return 2 * reference.auc - 1 if (ratio + 1) / 2 > reference.auc + allowed else None


def _shifted(odds: Floats, shares: Floats, mean: float, reference: Reference | None) -> _Curve:
    odds = odds + intercept_for(odds, shares, mean)
    validated = _ratio_if_overfitted(accuracy_ratio(shares, special.expit(odds)), reference)
    if validated is not None and (line := line_for(odds, shares, mean, validated)):
        return _Curve("portfolio", line[0] + line[1] * odds, overfitted=True)
    return _Curve("portfolio", odds)


def _by_grade(cohorts: Cohorts, curve: _Curve, fewest: float) -> _Curve:
    """Return a curve with each grade's own long-run average default rate. Grades with few defaults,
    or out of order, are pooled with their neighbours: a pool has the given curve's shape and its
    own joint average. A single pool of all grades gives back that curve."""
    used, (obligors, defaults, weights) = cohorts.shares > 0, cohorts.arrays
    obligors, defaults, shares = obligors[:, used], defaults[:, used], cohorts.shares[used]
    runs = pools(defaults[cohorts.counted].sum(axis=0) / cohorts.effect, fewest)

    def odds_of(run: Integers) -> Floats:
        rate = mean_rate(obligors[:, run].sum(axis=1), defaults[:, run].sum(axis=1), weights)
        return curve.odds[run] + intercept_for(curve.odds[run], shares[run], min(rate, CEILING))

    while True:
        odds = [odds_of(run) for run in runs]
        steps = [later[0] - earlier[-1] for earlier, later in pairwise(odds)]
        if min(steps, default=1) > _LEAST_STEP and (len(runs) == 1 or odds[-1][-1] < _CERTAIN):
            break
        at = int(np.argmin(steps)) if min(steps) <= _LEAST_STEP else len(steps) - 1
        runs[at : at + 2] = [np.concatenate(runs[at : at + 2])]
    alone = np.concatenate([np.full(len(run), len(run) == 1) for run in runs])
    return _Curve("grade" if alone.all() else curve.method, np.concatenate(odds), own=alone)


def _curve(
    cohorts: Cohorts, typical: Floats, mean: float, settings: Capital, reference: Reference | None
) -> _Curve:
    used = cohorts.shares > 0
    shares, rates = cohorts.shares[used], cohorts.grade_rates[used]
    curve = _shifted(typical[used], shares, mean, reference)
    if settings.calibration == "portfolio":
        return curve
    ratio = accuracy_ratio(shares, rates)
    validated = _ratio_if_overfitted(ratio, reference)
    index = survivor_index(cohorts.arrays[0][cohorts.counted].sum() * shares * (1 - rates))
    if line := line_for(index, shares, mean, ratio if validated is None else validated):
        curve = _Curve("quasi_moments", line[0] + line[1] * index, validated is not None)
    if validated is not None and curve.overfitted:
        return curve
    return _by_grade(cohorts, curve, settings.min_defaults)


def _on_every_grade(odds: Floats, used: np.ndarray, typical: Floats) -> Floats:
    """Return a PD for every grade. Empty ones follow the model's PDs from their neighbours."""
    beyond = typical - np.clip(typical, typical[used][0], typical[used][-1])
    pd = special.expit(np.interp(typical, typical[used], odds) + beyond)
    return np.clip(pd, EDGE, CEILING)


def capital_chain(
    history: GradedHistory,
    scale: MasterScale,
    settings: Capital,
    limits: Thresholds,
    reference: Reference | None = None,
    central_tendency: float | None = None,
) -> CapitalChain:
    """Return each grade's long-run PD, margins of conservatism and capital PD. `history` is graded
    on `scale`, and holds only outcomes known at the model's date."""
    cohorts, frequency = weighted_cohorts(history, settings), history.frequency
    shares, typical = cohorts.shares, log_odds(scale.typical_pds())
    average = float(cohorts.rates @ np.array(cohorts.weights))
    curve = _curve(cohorts, typical, average, settings, reference)
    best = calibrated = _on_every_grade(curve.odds, shares > 0, typical)
    factor = 1 + sum(each.adjustment for each in settings.deficiencies)
    if central_tendency or factor != 1:
        mean = min(factor * (central_tendency or float(shares @ calibrated)), CEILING)
        odds = log_odds(calibrated)
        best = np.clip(special.expit(odds + intercept_for(odds, shares, mean)), EDGE, CEILING)
    cycle = margin_cycle(cohorts, frequency, settings, limits)
    own = np.zeros(len(shares), bool)
    own[shares > 0] = curve.own
    a, b = (deficiency_margin(best, settings, category) for category in "AB")
    c = estimation_margin(
        cohorts, frequency, calibrated, best, cycle, settings, overfitted=curve.overfitted
    )
    return CapitalChain(
        settings=settings,
        cohorts=cohorts,
        observed_average=float(cohorts.rates[cohorts.counted].mean()),
        long_run_average=average,
        central_tendency=central_tendency,
        method=curve.method,
        overfitted=curve.overfitted,
        own_average=own.tolist(),
        calibrated_pd=calibrated.tolist(),
        long_run_pd=best.tolist(),
        correlation=cycle.correlation,
        persistence=cycle.persistence,
        cycle_source=cycle.source,
        margin_a=a.tolist(),
        margin_b=b.tolist(),
        margin_c=c.tolist(),
        capital_pd=final_pd(np.array([best, a, b, c]), settings.floor).tolist(),
    )


def long_run_tendency(spec: Specification) -> float | None:
    """Return the central tendency as a long-run average, unless it is set for the latest rows."""
    calibration = spec.calibration
    return None if calibration.level == "point_in_time" else calibration.central_tendency


def _closed_rows(training: Training) -> pl.DataFrame:
    """Return all rows with a known outcome, even if the fit took only the latest.

    Periods whose windows may be open are left out if they would lower the average.
    """
    sample = training.history
    rows, frequency = sample.eligible, sample.inputs.frequency
    doubtful = where(rows, ~sure_rows(rows, sample.records))[PERIOD].unique()
    sure = ~rows[PERIOD].is_in(doubtful.implode()).to_numpy()

    def average(used: np.ndarray) -> float:
        return LevelRule("long_run").target(where(rows, used), frequency).rate

    return where(rows, prudent_rows(sure, average))


def with_capital(fit: Fit, spec: Specification, training: Training) -> Fit:
    """Return the fit with its capital chain. Validate first: that shows if the grades overfit."""
    model, study, sample = fit.model, training.study, training.history
    assert study.capital
    if sample.horizon != YEAR:
        return fit.amended([Notice(f"It has no capital PDs, as these are for {YEAR} months.")])
    rows = _closed_rows(training)
    history = GradedHistory.of(rows, model.pd(rows, sample), model.scale, sample.inputs.frequency)
    limits, tendency = study.thresholds, long_run_tendency(spec)
    chain = capital_chain(history, model.scale, study.capital, limits, model.reference, tendency)
    return fit.amended(capital=chain)
