"""Each calendar quarter's new defaults, beside those that a champion's PDs expected.

They are read from the dates of default, so they include windows that are still open. They never
become outcomes, and no fit sees them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import polars as pl
from scipy import special

from ...conf.study import Study
from ..data.columns import DEFAULTS_ON, PERIOD, TIME, WEIGHT, numbers, where
from ..data.periods.calendar import MONTHS, period_end, period_label, period_number
from ..data.records.ending import Records
from ..statistics.hazards import at_horizon
from ..statistics.level_filter import SEASONS
from ..stored import Floats, Integers
from .validation.book import PD, SCORE, Book

_QUARTER_MONTHS, _YEAR_DAYS = 3, 366
_LONG_WEEKEND = timedelta(4)
"""An extract that is dated on a quarter's last working day covers the quarter."""
_BY_CHANCE, _SHORTFALL = 0.05, 0.75
"""A count looks incomplete below this share of the usual one, unless chance explains it."""
_PRIOR_DEFAULTS = 10
"""A season's factor is drawn towards 1 by so many defaults, as a few prove no season."""


def quarter_of(day: date) -> int:
    return (12 * day.year + day.month - 1) // _QUARTER_MONTHS


def quarter_end(quarter: int) -> date:
    return pl.select(period_end(pl.lit(quarter), "quarter")).item()


def ended_by(day: date) -> int:
    """Return the last quarter that has ended by a day."""
    return quarter_of(day + timedelta(1)) - 1


@dataclass(frozen=True, eq=False)
class NewDefaults:
    """Weighted sums for consecutive quarters, over those who performed as each quarter began."""

    quarters: Integers
    obligors: Floats
    defaults: Floats
    developed: Floats
    """The defaults that the PDs as developed expect, at a constant hazard."""
    expected: Floats
    """The same of the champion's PDs, with any recalibration."""
    year_pd: Floats
    """The sum of the developed 12-month PDs of the rows that are dated in the quarter before."""
    year_defaults: Floats
    """How many of those rows have defaulted within 12 months so far."""

    def __getitem__(self, chosen: np.ndarray | slice) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    @property
    def span(self) -> str:
        ends = (period_label(int(self.quarters[end]), "quarter") for end in (0, -1))
        return " to ".join(dict.fromkeys(ends))

    def as_reported(self, shares: Sequence[float]) -> Self:
        """Return the counts with the latest quarters' exposure cut to the shares reported."""
        factor = np.r_[shares, np.ones(len(self.quarters))][: len(self.quarters)][::-1]
        cut = {name: getattr(self, name) * factor for name in ("obligors", "developed", "expected")}
        return replace(self, **cut)

    def season_factors(self) -> Floats:
        """Return the factor on each season's expected defaults. The four average 1."""
        season, level = self.quarters % SEASONS, self.defaults.sum() / self.developed.sum()
        seen, due = (np.bincount(season, v, SEASONS) for v in (self.defaults, self.developed))
        factors = (seen + _PRIOR_DEFAULTS) / (level * due + _PRIOR_DEFAULTS)
        return factors / factors.mean()

    def coverage(self) -> float:
        """Return the quarters' defaults as a share of those that right 12-month PDs imply.

        It is near 1, and lower if obligors lose their rows some time before they default. Each
        closed window is set against its own four quarters, so that a cycle cancels out.
        """
        seen, due = (
            np.convolve(v, np.ones(SEASONS), "valid") for v in (self.defaults, self.developed)
        )
        implied = self.year_pd[: len(due)] @ np.divide(seen, due, np.zeros(len(due)), where=due > 0)
        failed = self.year_defaults[: len(due)].sum()
        return float(implied / failed) if failed else 0.0

    def looks_incomplete(self, latest: int) -> bool:
        """Return whether so many latest quarters hold too few defaults, by the year before them."""
        past = self[:-latest]
        if len(past.quarters) < SEASONS or not past.defaults.any():
            return False
        due = self.developed * past.season_factors()[self.quarters % SEASONS]
        before = slice(-latest - SEASONS, -latest)
        seen, usual = self.defaults[-latest:].sum(), self.defaults[before].sum()
        share = due[-latest:].sum() / max(due[-latest - SEASONS :].sum(), 1e-300)
        if seen * (1 - share) >= _SHORTFALL * usual * share:
            return False
        # The binomial chance that so few of both spans' defaults fall in the latest.
        return bool(special.betainc(usual, seen + 1, 1 - share) < _BY_CHANCE)


def rating_quarters(book: Book) -> int:
    """Return for how many quarters a row stands. Half-yearly rows may be counted in quarters."""
    step = np.gcd.reduce(np.diff(np.unique(book.rows[PERIOD].to_numpy()))) or 1
    return int(np.clip(step * MONTHS[book.frequency] // _QUARTER_MONTHS, 1, SEASONS))


def _counted(book: Book, last: int) -> NewDefaults:
    rows, reach = (
        book.rows.select(TIME, PERIOD, DEFAULTS_ON, WEIGHT, PD, SCORE),
        rating_quarters(book),
    )
    if book.frequency == "month":
        rows = where(rows, pl.col(PERIOD) % _QUARTER_MONTHS == _QUARTER_MONTHS - 1)
    rated, fails, within_a_year = rows.select(
        period_number(pl.col(TIME), "quarter"),
        period_number(pl.col(DEFAULTS_ON), "quarter").fill_null(last + 1),
        ((pl.col(DEFAULTS_ON) - pl.col(TIME)).dt.total_days() <= _YEAR_DAYS)
        .fill_null(False)
        .alias("y"),
    )
    rated, fails, weight = rated.to_numpy(), fails.to_numpy(), numbers(rows, WEIGHT)
    first = int(rated.min(initial=last)) + 1
    quarters = np.arange(first, min(last, rated.max(initial=0) + reach) + 1)

    def total(values: Floats, ahead: int) -> Floats:
        return np.bincount(rated + ahead - first, weight * values, len(quarters))[: len(quarters)]

    def while_performing(values: Floats) -> Floats:
        steps = range(1, reach + 1)
        return np.sum([total(values * (fails >= rated + step), step) for step in steps], axis=0)

    pds = [numbers(rows, column) for column in (SCORE, PD)]
    return NewDefaults(
        quarters,
        while_performing(np.ones(len(rated))),
        np.sum([total(fails == rated + step, step) for step in range(1, reach + 1)], axis=0),
        *(while_performing(at_horizon(pd, _QUARTER_MONTHS / book.horizon)) for pd in pds),
        total(at_horizon(pds[0], 12 / book.horizon), 1),
        total(within_a_year.to_numpy(), 1),
    )


def count_new_defaults(book: Book, records: Records, study: Study, day: date) -> NewDefaults:
    """Return the counts of the quarters that have ended by a day.

    The last of them may reach beyond the sure end of the records, which is often just the last date
    of default. They count unless they look incomplete.
    """
    counts = _counted(book, min(quarter_of(records.until), ended_by(day)))
    shares = study.recalibration.reported
    doubtful = int((counts.quarters > ended_by(records.sure_until + _LONG_WEEKEND)).sum())
    if doubtful and (
        not counts.defaults[-doubtful:].any()
        or counts.as_reported(shares).looks_incomplete(doubtful)
    ):
        counts, shares = counts[:-doubtful], shares[doubtful:]
    return counts.as_reported(shares)
