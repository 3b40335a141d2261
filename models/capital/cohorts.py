"""Count a graded history by start date and grade, and weigh its periods for the long run."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ...conf.capital import YEAR, Capital
from ...conf.data import Frequency
from ...conf.errors import InputError
from ..data.columns import PERIOD, outcome_and_weight
from ..data.overlap import design_effect
from ..data.periods.calendar import MONTHS, parse_period, period_label, period_number
from ..model.capital import Cohorts
from ..model.level import well_filled
from ..model.scale import MasterScale
from ..statistics.grade_tests import GroupCounts
from ..statistics.long_run import REFERENCE_YEARS, with_bad_share
from ..stored import Floats, Integers


@dataclass(frozen=True, eq=False)
class GradedHistory:
    periods: Integers
    """The periods that have rows, in order."""
    counts: GroupCounts
    frequency: Frequency
    effect: float = 1.0

    @classmethod
    def of(cls, rows: pl.DataFrame, pd: Floats, scale: MasterScale, frequency: Frequency) -> Self:
        periods, place = np.unique(rows[PERIOD].to_numpy().astype(int), return_inverse=True)
        counts = GroupCounts.of(
            place, scale.position(pd), len(scale.grades), *outcome_and_weight(rows)
        )
        return cls(periods, counts, frequency, design_effect(rows, pd, YEAR, frequency))

    def joined(self, periods: Integers, counts: GroupCounts) -> Self:
        """Return the history with these periods added, in order of time."""
        order = np.argsort(every := np.r_[self.periods, periods])
        rows = np.vstack([self.counts.rows, counts.rows])[order]
        defaults = np.vstack([self.counts.defaults, counts.defaults])[order]
        return type(self)(every[order], GroupCounts(rows, defaults), self.frequency, self.effect)


def years_of(periods: Integers | list[int], frequency: Frequency) -> Integers:
    return np.asarray(periods) * MONTHS[frequency] // YEAR


def bad_share(settings: Capital, last_year: int) -> float:
    """Return the share of bad years among the 20 years up to the last cohort."""
    recent = [year for year in set(settings.bad_years) if 0 <= last_year - year < REFERENCE_YEARS]
    return len(recent) / REFERENCE_YEARS


def weighted_cohorts(history: GradedHistory, settings: Capital) -> Cohorts:
    periods, counts, frequency = history.periods, history.counts, history.frequency
    counted, effect = well_filled(counts.rows.sum(axis=1)), history.effect
    last = int(periods[counted][-1])
    if settings.since:
        start = parse_period(settings.since, "capital.since", frequency).first
        counted &= periods >= pl.select(period_number(pl.lit(start), frequency)).item()
    if settings.windows == "separate":
        counted, effect = counted & ((last - periods) * MONTHS[frequency] % YEAR == 0), 1.0
    if not 0 < counts.defaults[counted].sum() < counts.rows[counted].sum():
        first, latest = (period_label(int(period), frequency) for period in (periods[0], last))
        raise InputError(
            "capital: the long-run average needs defaults and survivors in the periods that it "
            f"counts. The outcomes known at the fit are of {first} to {latest}. Check "
            "capital.since and capital.windows."
        )
    years = years_of(periods, frequency)
    share = bad_share(settings, int(years[counted][-1]))
    return Cohorts(
        periods=periods.tolist(),
        obligors=counts.rows.tolist(),
        defaults=counts.defaults.tolist(),
        weights=with_bad_share(counted, np.isin(years, settings.bad_years), share).tolist(),
        effect=effect,
    )
