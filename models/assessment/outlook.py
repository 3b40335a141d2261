"""The book's mean PD for the next 12 months, from the new defaults up to the latest quarter."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.columns import DEFAULTS_ON, TIME, WEIGHT, numbers, where
from ..data.periods.calendar import months_after
from ..data.sample import Sample
from ..statistics.hazards import at_horizon
from ..statistics.level_filter import SEASONS, forecast_multiple
from .new_defaults import NewDefaults, count_new_defaults, ended_by, rating_quarters
from .validation.book import SCORE, Book

_LEAST_QUARTERS = 2 * SEASONS
"""With less history than two years, a season cannot be told from a change of level."""
_LEAST_SEASONS = 3
"""Defaults that are dated by year or half-year fall in fewer of the four quarters than this."""
_LEAST_COVERAGE = 0.5
"""The quarterly counts must hold at least this share of the defaults to speak for the book."""
_HIGHEST_PD = 0.99


@dataclass(frozen=True, eq=False)
class BookOutlook:
    counts: NewDefaults
    known: int
    """How many of the quarters had ended when the champion was fitted."""
    rows: pl.DataFrame
    """Today's book, to which the figures refer."""
    horizon: int

    @property
    def has_history(self) -> bool:
        """Whether the file holds enough quarters from before the fit to judge the later ones by."""
        return self.known >= _LEAST_QUARTERS and bool(self.counts.defaults[: self.known].any())

    @cached_property
    def history(self) -> NewDefaults:
        """The quarters that fix the seasons and the scale: those before the fit, if enough."""
        return self.counts[: self.known] if self.has_history else self.counts

    @property
    def since_fit(self) -> NewDefaults:
        return self.counts[self.known :]

    @cached_property
    def figures(self) -> dict[str, float]:
        """The mean `pd`, and the `lower` and `upper` end of its 90% interval."""
        pooled = self.history.defaults.sum() / self.history.developed.sum()
        multiple = forecast_multiple(self.counts.defaults, pooled * self.counts.developed)
        year_pd = at_horizon(numbers(self.rows, SCORE), 12 / self.horizon)
        today = np.average(year_pd, weights=numbers(self.rows, WEIGHT))
        usual = float(today * pooled / self.history.coverage())
        ends = {"pd": multiple.mean, "lower": multiple.lower, "upper": multiple.upper}
        return {key: min(usual * value, _HIGHEST_PD) for key, value in ends.items()}


def book_outlook(
    book: Book, sample: Sample, study: Study, fitted_until: date, day: date
) -> BookOutlook | str:
    """Return the outlook on a day, or else the reason why there is none."""
    reach = rating_quarters(book)
    if reach > 1 and not (study.outcome.default_date or study.data.carry_forward):
        span = "year" if reach == SEASONS else "half-year"
        return f"defaults are known only by {span}; outcome.default_date would date them"
    if DEFAULTS_ON not in book.rows.columns or sample.records is None or not book.horizon:
        return "the outcome does not date defaults, as outcome.default_date and in_default do"
    counts = count_new_defaults(book, sample.records, study, day)
    if len(counts.quarters) < _LEAST_QUARTERS:
        return f"the file holds the defaults of under {_LEAST_QUARTERS} quarters"
    rows = book.newest
    if reach > 1:  # Each obligor may be rated on its own anniversary.
        start = months_after(book.rows.select(pl.max(TIME)).item(), -3 * reach)
        rows = where(book.rows, pl.col(TIME) > start)
    known = int((counts.quarters <= ended_by(fitted_until)).sum())
    outlook = BookOutlook(counts, known, rows, book.horizon)
    if len(set(counts.quarters[counts.defaults > 0] % SEASONS)) < _LEAST_SEASONS:
        return "the defaults miss two of the year's quarters: they are known only by year, or few"
    if outlook.history.coverage() < _LEAST_COVERAGE:
        return "most defaults come more than a period after their obligor's last row"
    return outlook
