"""The margins of conservatism of each grade."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...conf.capital import YEAR, Capital
from ...conf.data import Frequency
from ...conf.thresholds import Thresholds
from ..data.periods.calendar import MONTHS
from ..model.calibration import log_odds
from ..model.capital import Cohorts
from ..statistics.accuracy import pools
from ..statistics.correlation import estimate_correlation
from ..statistics.cycle import Cycle, DefaultHistory
from ..statistics.long_run import MeanError, mean_rate
from ..stored import Floats

_LEAST_MARGIN = 1e-9


@dataclass(frozen=True)
class MarginCycle:
    correlation: float
    persistence: float
    """The cycle's autocorrelation from one year to the next."""
    source: str


def _history(cohorts: Cohorts, frequency: Frequency) -> DefaultHistory:
    """Return the history of how the grades' default rates swing about their own averages."""
    obligors, defaults, _ = cohorts.arrays
    counted, periods = cohorts.counted, np.array(cohorts.periods)[cohorts.counted]
    a_year = YEAR // MONTHS[frequency]
    step = int(np.gcd.reduce(np.r_[np.diff(periods), a_year]))
    place, overlap = (periods - periods[0]) // step, a_year // step
    consecutive = np.zeros((2, place[-1] + 1, obligors.shape[1]))
    consecutive[:, place] = obligors[counted], defaults[counted]
    years, failed = len(periods) / overlap, float(defaults[counted].sum()) / cohorts.effect
    history = DefaultHistory(periods=len(periods), years=years, windows=years, defaults=failed)
    return history.with_estimate(estimate_correlation(*consecutive, overlap=overlap))


def margin_cycle(
    cohorts: Cohorts, frequency: Frequency, settings: Capital, limits: Thresholds
) -> MarginCycle:
    """Return margin C's correlation and persistence: the study's, or estimated as for the tests."""
    correlation, persistence = settings.correlation, settings.persistence
    if correlation is not None and persistence is not None:
        return MarginCycle(correlation, persistence, "The study gives both.")
    history = _history(cohorts, frequency)
    cycle = Cycle.of(history, limits, YEAR, 1, fitted=False)
    source = f"The values of `thresholds` stand in, as {history.shortfall(limits)}."
    if cycle.estimate:
        source = (
            f"The cohorts give a correlation of {cycle.estimate}, which is averaged over its "
            f"interval, and a persistence of {history.persistence}, which is drawn towards "
            "thresholds.persistence and is never below it."
        )
    if correlation is not None or persistence is not None:
        source += f" The study sets the {'persistence' if correlation is None else 'correlation'}."
    return MarginCycle(
        cycle.correlation if correlation is None else correlation,
        cycle.persistence if persistence is None else persistence,
        source,
    )


def deficiency_margin(best: Floats, settings: Capital, category: str) -> Floats:
    own = [each for each in settings.deficiencies if each.category == category]
    return best * sum(each.relative for each in own) + sum(each.absolute for each in own)


def estimation_margin(
    cohorts: Cohorts,
    frequency: Frequency,
    calibrated: Floats,
    best: Floats,
    cycle: MarginCycle,
    settings: Capital,
    *,
    overfitted: bool,
) -> Floats:
    """Return margin C: the distance from each grade's calibrated PD up to the upper confidence
    bound of its long-run average.

    Thin grades share their neighbours' distance in log-odds, as their PDs rest on those defaults.
    The better of them also get their own bound, up to the joint one, which holds for them too.
    Where a curve passes below the observed average, the bound is that of the observed one, unless
    overfitting has made that untrustworthy. No margin is below a better grade's, so the sum rises.
    """
    obligors, defaults, weights = cohorts.arrays
    starts = np.array(cohorts.periods) * MONTHS[frequency] / YEAR
    expected = obligors[cohorts.counted].sum(axis=0) * calibrated / cohorts.effect

    def bound(rows: Floats, *means: float) -> float:
        error = MeanError.of(
            starts, rows, weights, cycle.correlation, cycle.persistence, cohorts.effect
        )
        return max(error.upper_bound(mean, settings.confidence) for mean in means)

    shifts = np.zeros(len(best))
    for pool in pools(expected, settings.min_defaults - 1e-9):
        rows = obligors[:, pool].sum(axis=1)
        fitted = mean_rate(rows, obligors[:, pool] @ calibrated[pool], weights)
        observed = mean_rate(rows, defaults[:, pool].sum(axis=1), weights)
        joint = bound(rows, fitted) if overfitted else bound(rows, fitted, observed)
        shifts[pool] = special.logit(joint) - special.logit(fitted)
        for grade in pool[:-1][(calibrated[pool[:-1]] < fitted) & (expected[pool[:-1]] > 0)]:
            # A few stray obligors would otherwise lift every grade of the pool to the joint bound.
            with_one_default = obligors[:, grade] / min(expected[grade], 1)
            own = min(bound(with_one_default, float(calibrated[grade])), joint)
            shifts[grade] = max(
                shifts[grade], special.logit(own) - special.logit(calibrated[grade])
            )
    margin = special.expit(log_odds(best) + shifts) - best
    return np.maximum.accumulate(np.maximum(margin, _LEAST_MARGIN))
