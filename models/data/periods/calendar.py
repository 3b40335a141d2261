"""Years, quarters, months and dates on one time axis.

A year, quarter or month stands for its last day. A date stands for itself. Periods that are
only numbered lie in a calendar of their own, whose period 1 opens the year 1001.
"""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError
from ....conf.source import DateOrder
from ...stored import Integers

MONTHS: dict[Frequency, int] = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
FORMS = "2015, 2015H1, 2015Q1, 2015-03, 201503 or 2015-03-31"
FIRST_LIKELY_YEAR = 1975
"""Numbers that Excel puts before this year are likelier to be quarters (20151) or SAS days."""
_MOST_MONTHS = 2**24
"""No two dates lie so many months apart."""
_YEAR = r"(1[89]\d\d|2\d\d\d)"
_NUMBERED_FROM, _NUMBERED_TO = 1001, 1800
_ANY_YEAR = r"(?:FY|CY)? ?'?(?P<year>1[89]\d\d|2\d\d\d|\d\d)"
_GAP = r"[ ,.:/_-]*"
_PARTS: dict[Frequency, str] = {
    "quarter": "(?:QUARTER|QTR|Q|T)",
    "half-year": "(?:HALF|HY|H|S)",
    "month": "M",
}
_PARTS_OF_YEARS: list[tuple[Frequency, re.Pattern[str]]] = [
    (frequency, re.compile(form))
    for frequency, letters in _PARTS.items()
    for part in ["(?P<part>\\d\\d?)" if frequency == "month" else "0?(?P<part>[1-4])"]
    for form in (
        f"{_ANY_YEAR}{_GAP}{letters} ?{part}",
        f"{_ANY_YEAR}[ /_-]+{part}{letters}",
        f"{letters} ?{part}(?:[ ,.:/_-]+|(?=['FC]|\\d{{4}}$)){_ANY_YEAR}",
        f"{part}(?:ST|ND|RD|TH)? ?{letters}{_GAP}{_ANY_YEAR}",
    )
]
"""2015Q1, 2015-1Q, Q1 2015 and 1Q15, and the same for half-years and months."""
CLOCK = r"(?:[ T:]\d[\d:.]*(?: ?[AP]M)?(?: ?(?:Z|UTC|[+-][\d:]+))?)?"
_LOCAL = r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)" + CLOCK
_MONTH_NAMES = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST"),
    *("SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)


@dataclass(frozen=True)
class Span:
    """The days that a written period covers. `frequency` is None for a single date."""

    first: date
    last: date
    frequency: Frequency | None

    @property
    def label(self) -> str:
        if self.frequency is None:
            return self.last.isoformat()
        month = 12 * self.last.year + self.last.month - 1
        return period_label(month // MONTHS[self.frequency], self.frequency)


def months_span(year: int, first_month: int, frequency: Frequency) -> Span:
    last_month = first_month + MONTHS[frequency] - 1
    last = date(year, last_month, calendar.monthrange(year, last_month)[1])
    return Span(date(year, first_month, 1), last, frequency)


def day_span(day: date) -> Span:
    return Span(day, day, None)


def _day(year: int, month: int, day: int) -> Span:
    return day_span(date(year, month, day))


def excel_day(serial: str) -> Span:
    """Return the date of an Excel serial number, which counts days from the end of 1899."""
    return day_span(date(1899, 12, 30) + timedelta(int(float(serial))))


def sas_day(serial: str) -> Span:
    """Return the date of a SAS or Stata number: days from 1960, or seconds in SAS's timestamps."""
    count = int(float(serial))
    return day_span(date(1960, 1, 1) + timedelta(count if count < 10**5 else count // 86_400))


def numbered_span(written: object, frequency: Frequency) -> Span | None:
    """Return the period that a plain number stands for, or None for anything else."""
    if not (match := re.fullmatch(r"(-?\d{1,3})(\.0)?", str(written).strip())):
        return None
    years, month = divmod((int(match[1]) - 1) * MONTHS[frequency], 12)
    year = _NUMBERED_FROM + years
    return months_span(year, month + 1, frequency) if year < _NUMBERED_TO else None


def require_one_calendar(dates: pl.Series, others: pl.Series, what: str) -> None:
    """Refuse to mix numbered periods with those of the real calendar."""
    years = (values.dt.year().median() for values in (dates, others))
    if len({year < _NUMBERED_TO for year in years if isinstance(year, float)}) > 1:
        raise InputError(
            f"{what} and data.time do not count alike: one is numbered, the other dated. Write "
            "both in one way."
        )


def full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 69 else 2000)


def month_named(name: str) -> int:
    for number, month in enumerate(_MONTH_NAMES, start=1):
        if month.startswith(name):
            return number
    raise ValueError(name)


@lru_cache(maxsize=4096)
def _span(text: str, order: DateOrder | None) -> Span | None:
    if re.fullmatch(_YEAR, text):
        return months_span(int(text), 1, "year")
    if match := re.fullmatch(r"(?:FY|CY|YE|YR)[ '_-]?(\d{4}|\d\d)|(\d{4}) ?FY", text):
        return months_span(full_year(match[1] or match[2]), 1, "year")
    if match := re.fullmatch(r"FY ?(\d{4}|\d\d)[/-](\d{4}|\d\d)", text):
        year = full_year(match[1]) + 1
        return months_span(year, 1, "year") if str(year).endswith(match[2]) else None
    for frequency, form in _PARTS_OF_YEARS:
        if match := form.fullmatch(text):
            first = (int(match["part"]) - 1) * MONTHS[frequency] + 1
            return months_span(full_year(match["year"]), first, frequency)
    if match := re.fullmatch(_YEAR + r"[ /_-]?([A-Z]{3,9})", text):
        return months_span(int(match[1]), month_named(match[2]), "month")
    if match := re.fullmatch(_YEAR + r"(?:[/_-](\d\d?)|(\d\d))", text):
        return months_span(int(match[1]), int(match[2] or match[3]), "month")
    if match := re.fullmatch(r"(\d\d?)[./-]" + _YEAR, text):
        return months_span(int(match[2]), int(match[1]), "month")
    if match := re.fullmatch(r"([A-Z]{3,9})[ ',./-]*(\d{4}|\d\d)", text):
        return months_span(full_year(match[2]), month_named(match[1]), "month")
    if match := re.fullmatch(r"(\d{4})([./-])(\d\d?)\2(\d\d?)" + CLOCK, text):
        return _day(int(match[1]), int(match[3]), int(match[4]))
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)" + CLOCK, text):
        return _day(int(match[1]), int(match[2]), int(match[3]))
    if match := re.fullmatch(r"(\d\d?)[ ./-]*([A-Z]{3,9})[ ,./-]*(\d{4}|\d\d)" + CLOCK, text):
        return _day(full_year(match[3]), month_named(match[2]), int(match[1]))
    if match := re.fullmatch(r"([A-Z]{3,9})\.? (\d\d?),? (\d{4})" + CLOCK, text):
        return _day(int(match[3]), month_named(match[1]), int(match[2]))
    if order and (match := re.fullmatch(_LOCAL, text)):
        day, month = (match[1], match[3]) if order == "day_first" else (match[3], match[1])
        return _day(full_year(match[4]), int(month), int(day))
    # The range, 1954 to 2064, keeps out other numbers.
    if re.fullmatch(r"[2-5]\d{4}(\.\d+)?", text):
        return excel_day(text)
    return None


def span_of(written: object, order: DateOrder | None = None) -> Span | None:
    """Read a period or date, or return None. A date like 31/01/2020 needs an `order`."""
    try:
        return _span(" ".join(str(written).upper().split()).removesuffix(".0"), order)
    except ValueError:
        return None


def parse_period(written: object, what: str, frequency: Frequency | None = None) -> Span:
    """Read one period or date, or with `frequency` a period's number. `what` is for the error."""
    if frequency and (numbered := numbered_span(written, frequency)):
        return numbered
    span, serial = span_of(written), re.fullmatch(r"\d{5}(\.\d+)?", str(written).strip())
    if span and not (serial and span.last.year < FIRST_LIKELY_YEAR):
        return span
    raise InputError(f"{what}: '{written}' is not a period or date. Write it like {FORMS}.")


def to_dates(
    values: pl.Series, frequency: Frequency | None = None
) -> tuple[pl.Series, Frequency | None]:
    """Return the last day of each value, and the frequency that their spelling shows, if any.

    Each value is read alone: a user's column passes through `PeriodReader` first. `frequency` is
    the length of periods that are only numbered.
    """
    if isinstance(values.dtype, pl.Datetime):
        # A cast would give the date in UTC.
        return values.dt.date(), None
    if values.dtype.is_temporal():
        return values.cast(pl.Date), None
    if values.dtype.is_float():
        values = values.fill_nan(None)
    spans = {
        value: parse_period(value, f"Column '{values.name}'", frequency)
        for value in values.drop_nulls().unique().sort()
    }
    if not spans:
        return pl.Series(values.name, [None] * len(values), pl.Date), None
    examples: dict[Frequency | None, str] = {span.frequency: value for value, span in spans.items()}
    if len(examples) > 1:
        listed = " and ".join(f"'{value}'" for value in examples.values())
        raise InputError(f"Column '{values.name}' mixes periods of different length: {listed}.")
    ends = {value: span.last for value, span in spans.items()}
    return values.replace_strict(ends, default=None, return_dtype=pl.Date), next(iter(examples))


def guess_frequency(dates: pl.Series, groups: pl.Series | None = None) -> Frequency:
    """Guess the period length from the usual step between dates, within groups that repeat.

    The `groups` are ranks. Each shares one integer with its month, as one key sorts fastest.
    """
    group = 0 if groups is None else pl.lit(groups.cast(pl.Int64) * 2 * _MOST_MONTHS)
    keys = pl.select(period_number(pl.lit(dates), "month") + group).to_series()
    steps = np.diff(np.sort(keys.drop_nulls().to_numpy())).astype(np.int64, copy=False)
    steps = steps[(steps > 0) & (steps < _MOST_MONTHS)]
    if not steps.size:
        return "year" if groups is None else guess_frequency(dates)
    usual = np.quantile(steps, 0.25, method="lower")
    if usual >= 6:
        return "year" if usual >= 11 else "half-year"
    return "quarter" if usual >= 3 else "month"


def counted_frequency(dates: pl.Series, groups: pl.Series | None = None) -> Frequency:
    """Return the periods in which a study counts its lags, unless it sets `frequency`.

    Dates six months apart count in quarters, as stored studies and models rely on.
    """
    frequency = guess_frequency(dates, groups)
    return "quarter" if frequency == "half-year" else frequency


def period_number(dates: pl.Expr, frequency: Frequency) -> pl.Expr:
    return (dates.dt.year() * 12 + dates.dt.month().cast(pl.Int32) - 1) // MONTHS[frequency]


def period_start(period: pl.Expr, frequency: Frequency) -> pl.Expr:
    """Return a period's first day. Charts use it, as the last would sit on the next tick."""
    month = period * MONTHS[frequency]
    return pl.date(month // 12, month % 12 + 1, 1)


def period_end(period: pl.Expr, frequency: Frequency) -> pl.Expr:
    return period_start(period + 1, frequency).dt.offset_by("-1d")


def period_label(period: int, frequency: Frequency) -> str:
    year, month = divmod(period * MONTHS[frequency], 12)
    if year < _NUMBERED_TO:
        return str(period + 1 - 12 * _NUMBERED_FROM // MONTHS[frequency])
    within = {
        "year": "",
        "half-year": f"H{month // 6 + 1}",
        "quarter": f"Q{month // 3 + 1}",
        "month": f"-{month + 1:02d}",
    }
    return f"{year}{within[frequency]}"


def span_label(periods: pl.Series | Integers, frequency: Frequency) -> str:
    """Name the span from the first to the last of these periods, such as "2019 to 2021"."""
    numbers = np.asarray(periods)
    ends = (period_label(int(end), frequency) for end in (np.nanmin(numbers), np.nanmax(numbers)))
    return " to ".join(dict.fromkeys(ends))


def add_months(dates: pl.Expr, months: int | pl.Expr) -> pl.Expr:
    """Move dates by whole months; the last day of a month stays a last day."""
    offset = pl.format("{}mo", months) if isinstance(months, pl.Expr) else f"{months}mo"
    moved = dates.dt.offset_by(offset)
    return pl.when(dates == dates.dt.month_end()).then(moved.dt.month_end()).otherwise(moved)


def months_after(day: date, months: int) -> date:
    return pl.select(add_months(pl.lit(day), months)).item()


def months_between(earlier: pl.Expr, later: pl.Expr) -> pl.Expr:
    """Return the gap in months of average length, so that a few days make no whole month."""
    return (later - earlier).dt.total_days() / (365.25 / 12)


def period_starts(periods: pl.Series, frequency: Frequency) -> pl.Series:
    """Return where charts place periods: on their first days, or at the file's own numbers."""
    starts = pl.select(period_start(pl.lit(periods), frequency)).to_series()
    if (starts.dt.year() < _NUMBERED_TO).any():
        return periods + 1 - 12 * _NUMBERED_FROM // MONTHS[frequency]
    return starts
