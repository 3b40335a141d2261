"""Where the records of defaults end. Every kind of outcome and every command decides it here.

The conclusion rests on the file and the study alone, never on the clock.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import Enum, auto
from typing import Self

import numpy as np
import polars as pl
from scipy import special

from ....conf.data import Frequency
from ....conf.outcome import Definition
from ..columns import ID, KNOWN, OBLIGOR, PERIOD, TIME, WEIGHT, Y, exclude
from ..periods.calendar import MONTHS, months_after, period_end, period_number
from .shortfall import (
    CLEAR,
    UNCLEAR_SILENCE,
    PeriodCounts,
    Tail,
    cohorts_of,
    empty_tail,
    low_tail,
    silent_tail,
)

OPEN_WINDOW = "outcome window not closed"
MISDATED = "dated long after all other rows"

_EPOCH = date(1970, 1, 1)
_MONTH_DAYS = 30.5
_NEARLY_A_YEAR = 360
"""Windows that close so many days apart are yearly, whatever the weekday of their dates."""
_THIN, _USUAL_PERIODS, _FEWEST_ROWS = 1 / 3, 5, 10
"""A period is thin below this share of the median of so many before it, if that is not tiny."""
_STRAYS, _STRAY_SHARE, _MOST_STRAY_SHARE = 5, 0.01, 0.1
"""Typing errors explain so many dates, or the first share if that is more, but never the second."""
_PACE_DAYS, _STRAY_SHORTFALL = 730, 5
"""Dates are strays if the pace of the last two years would put so many times more in their gap."""
_NEAR_DAYS_A_MONTH, _MOST_NEAR_DAYS = 10, 31
"""Events are sparse, so one in a period's last third, and last month, stands for its end."""
_LONGEST_SILENCE = 3 * 366
"""However many there are, dates after so many silent days are placeholders such as 2099-12-31."""
_FEWEST_LATE_DEFAULTS = 3
"""One or two default dates after the last row may be typing errors."""
_OPEN_EXCESS, _OPEN_ERRORS = 1.25, 3
"""Open windows are worse only beyond this multiple of the usual, plus so many Poisson errors."""
_USUAL_BLANKS = 0.25
"""This low quantile of the periods' shares of blanks is usual, as many periods may be immature."""
_MORE_BLANKS, _BLANK_ERRORS, _FEWEST_BLANKS = 0.2, 2, 5
"""A period is immature if this share of its outcomes is gone, plus so many errors. Fewer blanks
than the last figure are slips."""
_PART_OF_A_YEAR, _BY_CHANCE = 0.8, 0.05
"""A last year is doubted below this share of the year before, unless chance explains it."""


class EndEvidence(Enum):
    """The evidence that sets the end of the records."""

    STATED = auto()
    AS_OF = auto()
    LAST_OUTCOME = auto()
    LAST_PERIOD = auto()
    DEFAULT_DATES = auto()
    LONE_DEFAULT_DATE = auto()
    BLANKS = auto()
    COLLAPSE = auto()


@dataclass(frozen=True)
class Fall:
    """The default rate of the last windows, and the one before them."""

    rate: float
    usual: float

    @classmethod
    def of(cls, tail: Tail) -> Self:
        return cls(tail.share * tail.usual_rate, tail.usual_rate)


@dataclass(frozen=True)
class Records:
    """The conclusion on where the records of defaults end, and on which rows are in doubt."""

    until: date
    """A window that ends later is open, and its row has no outcome."""
    basis: EndEvidence
    last_row: date
    """The last date of the last well-filled period."""
    doubtful_after: date | None = None
    """Windows that end later may be open. Their rows are kept, but may not lower a PD."""
    fall: Fall | None = None
    misdated_after: date | None = None
    """Rows dated later are too few and too late to be believed."""
    lone_defaults: int = 0
    """How many default dates are too few and too late to show that the records go on."""
    open_rate: Fall | None = None
    """Set if the rows with open windows have already defaulted more than the others."""

    @property
    def sure_until(self) -> date:
        return self.doubtful_after or self.until

    @property
    def doubtful(self) -> pl.Expr:
        return pl.col(KNOWN) > self.sure_until

    def close(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Leave out the open windows. Defaulters go too, or the latest rates would be too high."""
        if self.misdated_after:
            rows = exclude(rows, pl.col(TIME) > self.misdated_after, MISDATED)
        rows = exclude(rows, pl.col(KNOWN) > self.until, OPEN_WINDOW)
        return rows.with_columns(pl.when(pl.col(KNOWN) <= self.until).then(pl.col(Y)))

    def as_of(self, day: date) -> Self:
        """Return the conclusion as of a day, after which nothing can have been recorded."""
        if day >= self.until:
            return self
        doubt = self.doubtful_after
        if self.basis is EndEvidence.LONE_DEFAULT_DATE and doubt and doubt < day:
            return replace(self, until=doubt, basis=EndEvidence.DEFAULT_DATES, doubtful_after=None)
        if self.basis is EndEvidence.LAST_OUTCOME:
            # The file gives outcomes that nobody could know yet, so only its rows' dates count.
            doubt = min(doubt or self.last_row, self.last_row)
        doubt = doubt if doubt and doubt < day else None
        fall = self.fall if doubt and self.doubtful_after else None
        return replace(
            self,
            until=day,
            basis=EndEvidence.AS_OF,
            doubtful_after=doubt,
            fall=fall,
            open_rate=None,
        )


def _day(number: float) -> date:
    return _EPOCH + timedelta(int(number))


def _number(day: date) -> int:
    return (day - _EPOCH).days


def last_usual(dates: pl.Series, frequency: Frequency) -> date:
    """Return the last date, ignoring a few that follow a gap in which far more were due."""
    tally = dates.rename("day").value_counts().sort("day")
    days, counts = tally["day"].cast(pl.Int64).to_numpy(), tally["count"].cast(pl.Int64).to_numpy()
    so_far = np.cumsum(counts)
    later = so_far[-1] - so_far[:-1]
    few = later <= max(min(_STRAYS, _MOST_STRAY_SHARE * so_far[-1]), _STRAY_SHARE * so_far[-1])
    span = np.minimum(days - days[0] + MONTHS[frequency] * _MONTH_DAYS, _PACE_DAYS)
    recent = so_far - np.r_[0, so_far][np.searchsorted(days, days - span, "right")]
    expected = (recent / span)[:-1] * np.diff(days)
    breaks = np.flatnonzero(few & (expected >= _STRAY_SHORTFALL * later))
    return _day(days[breaks[0] if len(breaks) else -1])


def end_of_period_near(day: date, frequency: Frequency) -> date:
    """Return the end of the day's period if it is near, as extracts end there, or else the day."""
    end = pl.select(period_end(period_number(pl.lit(day), frequency), frequency)).item()
    near = min(_MOST_NEAR_DAYS, _NEAR_DAYS_A_MONTH * MONTHS[frequency])
    return end if (end - day).days <= near else day


def _last_filled(rows: pl.DataFrame, frequency: Frequency) -> tuple[date, date | None]:
    """Return the last well-filled period's last date, and the date past which rows are misdated."""
    usual = last_usual(rows[TIME], frequency)
    # The next period may have begun, so rows are believed for one and a half more, and a month.
    believed = months_after(usual, MONTHS[frequency] * 3 // 2 + 1)
    periods = rows.filter(pl.col(TIME) <= usual).group_by(PERIOD).agg(pl.len(), pl.max(TIME))
    before = pl.col("len").shift().rolling_median(_USUAL_PERIODS, min_samples=1)
    thin = (before >= _FEWEST_ROWS) & (pl.col("len") < _THIN * before)
    filled = periods.sort(PERIOD).filter(~thin.fill_null(False))[TIME][-1]
    return filled, believed if (rows[TIME] > believed).any() else None


def _by_default_dates(records: Records, defaults: pl.Series, frequency: Frequency) -> Records:
    """Extend the records to the default dates that run on after the last row."""
    late = defaults.filter(defaults > records.until).sort()
    if late.is_empty():
        return records
    gaps = np.diff(late.cast(pl.Int64).to_numpy(), prepend=_number(records.until))
    run = late.head(int(np.cumprod(gaps <= _LONGEST_SILENCE).sum()))
    if len(run):
        run = run.filter(run <= last_usual(defaults.filter(defaults <= run[-1]), frequency))
    if len(run) < _FEWEST_LATE_DEFAULTS:
        return replace(records, lone_defaults=len(late))
    until = end_of_period_near(run[-1], frequency)
    lone = int((late > until).sum())
    return replace(records, until=until, basis=EndEvidence.DEFAULT_DATES, lone_defaults=lone)


def _with_open_rows(records: Records, rows: pl.DataFrame, last_default: date) -> Records:
    """Weigh what is lost: open windows can only gain defaults, so their rate so far is a floor."""
    totals = (pl.col(Y).dot(WEIGHT), pl.col(WEIGHT).sum())
    closed, rows = pl.col(KNOWN) <= records.until, rows.drop_nulls(Y)
    (defaults, count), (so_far, waiting) = (
        rows.filter(part).select(*totals).row(0) for part in (closed, ~closed)
    )
    if not count or not waiting:
        return records
    expected = defaults / count * waiting
    if so_far < _OPEN_EXCESS * expected + _OPEN_ERRORS * np.sqrt(expected + 1):
        return records
    records = replace(records, open_rate=Fall(so_far / waiting, defaults / count))
    last_window = rows.select(pl.max(KNOWN)).item()
    if not records.lone_defaults or last_default < last_window:
        return records
    return replace(
        records,
        until=last_default,
        basis=EndEvidence.LONE_DEFAULT_DATE,
        doubtful_after=records.until,
    )


def _by_blanks(records: Records, rows: pl.DataFrame) -> Records:
    """End the records before last periods whose survivors are blank until they mature."""
    blank = pl.col(Y).is_null()
    rows = rows.filter(pl.col(TIME) <= records.last_row)
    periods = rows.group_by(PERIOD).agg(pl.len(), pl.max(KNOWN), blank=blank.sum()).sort(PERIOD)
    counts, blanks = periods["len"].to_numpy(), periods["blank"].to_numpy()
    shares = blanks / counts
    usual = np.quantile(shares, _USUAL_BLANKS)
    error = np.sqrt(usual * (1 - usual) / counts)
    unusual = shares > usual + _MORE_BLANKS * (1 - usual) + _BLANK_ERRORS * error
    kept = len(np.trim_zeros(~unusual, "b"))
    if (
        not kept
        or blanks[kept:].sum() < _FEWEST_BLANKS
        or periods[KNOWN][kept - 1] >= records.until
    ):
        return records
    return replace(records, until=periods[KNOWN][kept - 1], basis=EndEvidence.BLANKS)


def _by_last_year(records: Records, cohorts: PeriodCounts) -> Records:
    """Doubt a low last year, as yearly flags extracted in mid-year show only part of its window.

    No figure tells that from a good year, so no cycle is allowed for: the rows are only doubted.
    """
    if len(cohorts) < 2 or records.doubtful_after or records.until <= records.last_row:
        return records
    (before, last), (rows_before, rows) = cohorts.defaults[-2:], cohorts.rows[-2:]
    fall = Fall(float(last / rows), float(before / rows_before))
    if np.diff(cohorts.closes)[-1] < _NEARLY_A_YEAR or fall.rate >= _PART_OF_A_YEAR * fall.usual:
        return records
    # The binomial chance that so few of both years' defaults fall in the last.
    if special.betainc(before, last + 1, rows_before / (rows_before + rows)) >= _BY_CHANCE:
        return records
    return replace(records, doubtful_after=_day(cohorts.closes[-2]), fall=fall)


def _by_rates(records: Records, cohorts: PeriodCounts, recorded: date) -> Records:
    """Cut where defaults clearly stop, and doubt where they may. `recorded` is not in question."""
    last_row = _number(records.last_row)
    closed = cohorts.closed_by(last_row)
    if tail := silent_tail(cohorts, last_row, CLEAR):
        until = max(_day(tail.end_of_defaults(last_row)), recorded)
        if until >= records.until:
            return records
        records = replace(records, until=until, basis=EndEvidence.COLLAPSE, fall=Fall.of(tail))
        # The records may have stopped in the middle of the last year that is left.
        left = cohorts.head(cohorts.closed_by(_number(until)))
        yearly = len(left) > 1 and left.closes[-1] - left.closes[-2] > _NEARLY_A_YEAR
        if yearly and low_tail(left, len(left) - 1):
            return replace(records, doubtful_after=_day(left.closes[-2]))
        return records
    tail = silent_tail(cohorts, last_row, UNCLEAR_SILENCE)
    if tail := tail or empty_tail(cohorts, closed) or low_tail(cohorts, closed):
        after = max(min(_day(tail.end_of_defaults(last_row)), records.last_row), recorded)
        if after < records.until:
            return replace(records, doubtful_after=after, fall=Fall.of(tail))
    return records


def find_records(
    rows: pl.DataFrame,
    definition: Definition,
    months: int,
    frequency: Frequency,
    stated: date | None = None,
    *,
    defaults: pl.Series | None = None,
    reach: int = 0,
) -> Records | None:
    """Conclude where the records end; None if no row has a date, or none an outcome.

    `rows` are labelled as if the records never ended, over windows of `months`. `stated` is the
    user's word, which overrules the evidence. `defaults` has the date of each default, where the
    file gives it. Where outcomes are read from the rows that follow, the last row tells of `reach`
    months more.
    """
    if TIME not in rows.columns:
        return None
    keys = [name for name in (ID, OBLIGOR, TIME, PERIOD, KNOWN, WEIGHT, Y) if name in rows.columns]
    rows = rows.select(keys).filter(pl.col(TIME).is_not_null())
    if rows.is_empty():
        return None
    is_series = definition in ("rate", "defaults")
    latest: date = rows.select(pl.max(TIME)).item()
    last_row, misdated = (latest, None) if is_series else _last_filled(rows, frequency)
    if misdated and stated:
        misdated = max(misdated, stated) if stated < latest else None
    if misdated:
        rows = rows.filter(pl.col(TIME) <= misdated)
    if is_series or definition == "flag" or 0 < months <= reach:
        until, basis = rows.drop_nulls(Y).select(pl.max(KNOWN)).item(), EndEvidence.LAST_OUTCOME
    else:
        last = rows.select(pl.max(TIME)).item() if stated else last_row
        until, basis = months_after(last, reach), EndEvidence.LAST_PERIOD
    if until is None:
        return None
    records = Records(until, basis, last_row, misdated_after=misdated)
    if stated:
        # Default dates can go on after the last row; a label tells of no more than its own window.
        if defaults is None and until < stated:
            return replace(records, last_row=until)
        return replace(records, until=stated, basis=EndEvidence.STATED)
    rows, recorded = rows.filter(pl.col(WEIGHT) > 0), date.min
    if definition == "flag" and not rows.is_empty():
        records = _by_blanks(records, rows)
    if defaults is not None:
        records = _by_default_dates(records, defaults, frequency)
        if len(inside := defaults.filter(defaults <= records.until)):
            # After the last row, a mere trickle of defaults does not show that all are recorded.
            recorded = min(last_usual(inside, frequency), last_row)
    closed = rows.filter(pl.col(KNOWN) <= records.until, pl.col(Y).is_not_null())
    if not closed.is_empty():
        cohorts = cohorts_of(closed, definition, months, frequency)
        records = _by_rates(records, cohorts, recorded)
        if records.basis is EndEvidence.LAST_OUTCOME and not is_series:
            records = _by_last_year(records, cohorts)
    if defaults is not None and len(defaults):
        records = _with_open_rows(records, rows, defaults.sort()[-1])
    return records
