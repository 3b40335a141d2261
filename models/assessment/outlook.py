"""The book's mean PD for the next 12 months, from each calendar quarter's new defaults.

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
from ..data.periods.calendar import MONTHS, months_after, period_number, span_label
from ..data.records.ending import Records
from ..data.sample import Sample
from ..statistics.hazards import at_horizon
from ..statistics.level_filter import SEASONS, forecast_multiple
from ..stored import Floats, Integers
from .validation.book import PD, SCORE, Book

_QUARTER_MONTHS, _YEAR_DAYS = 3, 366
_LONG_WEEKEND = timedelta(4)
"""An extract that is dated on a quarter's last working day covers the quarter."""
_INCOMPLETE = ((SEASONS, 0.75, 0.05), (1, 0.5, 0.01))
"""A count looks incomplete by so many earlier quarters, under this share of theirs and this p.

While defaults rise, the year before is too low a standard, so the quarter before is a second one.
"""
_PRIOR_DEFAULTS = 10
"""A season's factor is drawn towards 1 by so many defaults, as a few prove no season."""
_LEAST_QUARTERS = 2 * SEASONS
"""With less history than two years, a season cannot be told from a change of level."""
_LEAST_SEASONS = 3
"""Defaults that are dated by year or half-year fall in fewer of the four quarters than this."""
_LEAST_COVERAGE = 0.5
"""The quarterly counts must hold at least this share of the defaults to speak for the book."""


def quarter_of(day: date) -> int:
    return (12 * day.year + day.month - 1) // _QUARTER_MONTHS


def ended_by(day: date) -> int:
    """Return the last quarter that has ended by a day."""
    return quarter_of(day + timedelta(1)) - 1


@dataclass(frozen=True, eq=False)
class NewDefaults:
    """Weighted counts for consecutive quarters, of the obligors that performed as each began."""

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
        return span_label(self.quarters, "quarter")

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
        year = np.ones(SEASONS)
        seen, due = (np.convolve(v, year, "valid") for v in (self.defaults, self.developed))
        implied = self.year_pd[: len(due)] @ np.divide(seen, due, np.zeros(len(due)), where=due > 0)
        failed = self.year_defaults[: len(due)].sum()
        return float(implied / failed) if failed else 0.0

    def looks_incomplete(self, latest: int) -> bool:
        """Return whether so many latest quarters hold too few defaults, by those before them."""
        past = self[:-latest]
        if len(past.quarters) < SEASONS or not past.defaults.any():
            return False
        due = self.developed * past.season_factors()[self.quarters % SEASONS]
        seen = self.defaults[-latest:].sum()
        for quarters, shortfall, by_chance in _INCOMPLETE:
            usual = past.defaults[-quarters:].sum()
            share = due[-latest:].sum() / max(due[-latest - quarters :].sum(), 1e-300)
            is_short = seen * (1 - share) < shortfall * usual * share
            # The binomial chance that so few of both spans' defaults fall in the latest.
            if is_short and special.betainc(usual, seen + 1, 1 - share) < by_chance:
                return True
        return False


@dataclass(frozen=True, eq=False)
class BookOutlook:
    figures: dict[str, float]
    """The mean `pd`, and the `lower` and `upper` end of its 90% interval."""
    rows: pl.DataFrame
    """Today's book, to which the figures refer."""
    counts: NewDefaults
    history: NewDefaults
    """The quarters that fix the seasons and the scale: those before the fit, or else all."""
    since_fit: NewDefaults | None
    """The later quarters; None if there are too few before the fit to judge them by."""


def _counted(book: Book, reach: int, last: int) -> NewDefaults:
    """Count up to the `last` quarter. Each row stands for the `reach` quarters after its own."""
    rows = book.rows.select(TIME, PERIOD, DEFAULTS_ON, WEIGHT, PD, SCORE)
    if book.frequency == "month":
        rows = where(rows, pl.col(PERIOD) % _QUARTER_MONTHS == _QUARTER_MONTHS - 1)
    rated, fails, days = rows.select(
        period_number(pl.col(TIME), "quarter"),
        period_number(pl.col(DEFAULTS_ON), "quarter").fill_null(last + 1),
        days=(pl.col(DEFAULTS_ON) - pl.col(TIME)).dt.total_days(),
    )
    rated, fails, weight = rated.to_numpy(), fails.to_numpy(), numbers(rows, WEIGHT)
    first = int(rated.min(initial=last)) + 1
    quarters = np.arange(first, min(last, rated.max(initial=0) + reach) + 1)

    def total(values: np.ndarray, ahead: int) -> np.ndarray:
        return np.bincount(rated + ahead - first, weight * values, len(quarters))[: len(quarters)]

    def while_performing(values: Floats) -> Floats:
        steps = range(1, reach + 1)
        return np.sum([total(values * (fails >= rated + step), step) for step in steps], axis=0)

    developed, own = numbers(rows, SCORE), numbers(rows, PD)
    return NewDefaults(
        quarters,
        while_performing(np.ones(len(rated))),
        np.sum([total(fails == rated + step, step) for step in range(1, reach + 1)], axis=0),
        while_performing(at_horizon(developed, _QUARTER_MONTHS / book.horizon)),
        while_performing(at_horizon(own, _QUARTER_MONTHS / book.horizon)),
        total(at_horizon(developed, 12 / book.horizon), 1),
        total(days.to_numpy() <= _YEAR_DAYS, 1),
    )


def _recorded(counts: NewDefaults, records: Records, shares: Sequence[float]) -> NewDefaults:
    """Leave out the quarters beyond the sure end of the records, if they look incomplete."""
    doubtful = int((counts.quarters > ended_by(records.sure_until + _LONG_WEEKEND)).sum())
    whole = counts.as_reported(shares)
    if doubtful and (not counts.defaults[-doubtful:].any() or whole.looks_incomplete(doubtful)):
        return whole[:-doubtful]
    return whole


def mean_year_pd(rows: pl.DataFrame, column: str, horizon: int) -> float:
    """Return the mean of a column of PDs over 12 months, at a constant hazard."""
    pd = at_horizon(numbers(rows, column), 12 / horizon)
    return float(np.average(pd, weights=numbers(rows, WEIGHT)))


def book_outlook(
    book: Book, sample: Sample, study: Study, fitted_until: date, day: date
) -> BookOutlook | str:
    """Return the outlook on a day, or else the reason why there is none."""
    # Half-yearly rows may be counted in quarters, so the step between the rows decides.
    step = np.gcd.reduce(np.diff(np.unique(book.rows[PERIOD].to_numpy()))) or 1
    reach = int(np.clip(step * MONTHS[book.frequency] // _QUARTER_MONTHS, 1, SEASONS))
    if reach > 1 and not (study.outcome.default_date or study.data.carry_forward):
        span = "year" if reach == SEASONS else "half-year"
        return f"defaults are known only by {span}; outcome.default_date would date them"
    if DEFAULTS_ON not in book.rows.columns or sample.records is None or not book.horizon:
        return "the outcome does not date defaults, as outcome.default_date and in_default do"
    counts = _counted(book, reach, min(quarter_of(sample.records.until), ended_by(day)))
    counts = _recorded(counts, sample.records, study.recalibration.reported)
    if len(counts.quarters) < _LEAST_QUARTERS:
        return f"the file holds the defaults of under {_LEAST_QUARTERS} quarters"
    if len(set(counts.quarters[counts.defaults > 0] % SEASONS)) < _LEAST_SEASONS:
        return "the defaults miss two of the year's quarters: they are known only by year, or few"
    known = int((counts.quarters <= ended_by(fitted_until)).sum())
    enough = known >= _LEAST_QUARTERS and counts.defaults[:known].any()
    history, since_fit = (counts[:known], counts[known:]) if enough else (counts, None)
    if (coverage := history.coverage()) < _LEAST_COVERAGE:
        return "most defaults come more than a period after their obligor's last row"
    rows = book.newest
    if reach > 1:  # Each obligor may be rated on its own anniversary.
        start = months_after(book.rows.select(pl.max(TIME)).item(), -_QUARTER_MONTHS * reach)
        rows = where(book.rows, pl.col(TIME) > start)
    pooled = history.defaults.sum() / history.developed.sum()
    usual = mean_year_pd(rows, SCORE, book.horizon) * pooled / coverage
    pds = np.minimum(usual * forecast_multiple(counts.defaults, pooled * counts.developed), 1)
    figures: dict[str, float] = dict(zip(("pd", "lower", "upper"), pds.tolist(), strict=True))
    return BookOutlook(figures, rows, counts, history, since_fit)
