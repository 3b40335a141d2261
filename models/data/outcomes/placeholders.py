"""Dates that a database writes where there is no date."""

from datetime import date

import polars as pl

EPOCHS = [date(1904, 1, 1), date(1960, 1, 1), date(1970, 1, 1)]
"""Day 0 of Excel for the Mac, of SAS and of Unix."""
REAL_YEARS = (1901, 2200)
_FAR_YEARS = 5
"""An epoch so long before a file's first row is no event in the life of its obligors."""
_FEWEST_ROWS = 100
"""A smaller file may hold defaulted obligors alone."""


def placeholder_dates(dates: pl.Series, times: pl.Series) -> list[date]:
    """Return the dates that stand for no date, judged against the `times` of the file's rows.

    Such a date lies outside the rows' span. It is either the edge of some system's calendar, or
    fills most of a column that has no empty cell with which to say that nothing happened.
    """
    first, last = times.min(), times.max()
    if not isinstance(first, date) or not isinstance(last, date):
        return []
    is_full = not dates.has_nulls() and len(dates) >= _FEWEST_ROWS

    def stands_for_none(day: date, count: int) -> bool:
        is_far = not first.year - _FAR_YEARS <= day.year <= last.year + _FAR_YEARS
        # Numbered periods lie in early years of their own, where only the count can tell.
        is_edge = first.year >= REAL_YEARS[0] and not REAL_YEARS[0] <= day.year <= REAL_YEARS[1]
        is_usual = is_full and 2 * count > len(dates) and not first <= day <= last
        return is_usual or (is_far and (is_edge or day in EPOCHS))

    counts = dates.drop_nulls().alias("day").value_counts().rows()
    return sorted(day for day, count in counts if stands_for_none(day, count))


def without_placeholders(dates: pl.Series, times: pl.Series) -> pl.Series:
    """Return the dates, with those that stand for no date as missing."""
    found = placeholder_dates(dates, times)
    return dates.replace(found, [None] * len(found)) if found else dates
