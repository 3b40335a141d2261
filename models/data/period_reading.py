"""What a column of periods means, decided from all its values: 2004/05 alone may be a month.

A `date_format` comes first, then the spelling that a model was fitted with, then the evidence.
What is inferred is said, and what stays in doubt is asked.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Self, get_args

import polars as pl

from ...conf.data import Frequency
from ...conf.errors import InputError
from ...conf.source import EXCEL, NUMBER, SAS, DateOrder, Source, how_to_set
from ..stored import Stored
from .date_formats import is_fiscal, span_in_format
from .periods import FIRST_LIKELY_YEAR, FORMS, Span, months_after, span_of

ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_LOCAL_DATE = r"^\d\d?[./-]\d\d?[./-]\d\d"
_LAST_LIKELY_YEAR = 2068
_DAY_AND_MONTH = (("%d", "%m"), ("%m", "%d"))
_FISCAL = ("%Y/%y", "%Y-%y", "%Y%y")
_RIVALS = (
    *_FISCAL,
    *("%Y%q", "%Y%m", "%q%Y", "%m%Y", "%y%m"),
    *("%y%m%d", "%y/%m/%d", "%y-%m-%d", "%y.%m.%d"),
)
"""Formats that compete with the usual reading. One that is added here is weighed like the rest."""


class Spelling(Stored):
    """How a time column was read, in the keys of a study."""

    date_format: str | None = None
    dates: DateOrder | None = None
    time_zone: str | None = None
    fiscal_year_end: int | None = None

    @classmethod
    def of(cls, source: Source) -> Self:
        first = next(iter(source.date_formats), None)
        return cls(
            date_format=first,
            dates=source.dates,
            time_zone=source.time_zone,
            fiscal_year_end=source.fiscal_year_end,
        )


Fitted = tuple[Spelling, Frequency]
"""How the periods were written in the data that a model was fitted on, and their length."""


@dataclass(frozen=True)
class _Meaning:
    date_format: str | None
    """None for the usual reading, in which each value speaks for itself."""
    spans: dict[str, Span]

    @property
    def fiscal(self) -> bool:
        return is_fiscal(self.date_format or "")

    @property
    def dated(self) -> bool:
        return not any(span.frequency for span in self.spans.values())

    @property
    def likely(self) -> bool:
        latest = max(span.last.year for span in self.spans.values())
        earliest = min(span.last.year for span in self.spans.values())
        return latest >= FIRST_LIKELY_YEAR and earliest <= _LAST_LIKELY_YEAR

    @property
    def at_month_edges(self) -> bool:
        days = (span.last for span in self.spans.values())
        return all(day.day == 1 or (day + timedelta(1)).day == 1 for day in days)

    @property
    def evenness(self) -> float:
        """The share of steps that are of one length: a month, a quarter, a half or a whole year."""
        months = sorted(12 * span.last.year + span.last.month for span in set(self.spans.values()))
        steps = [later - earlier for earlier, later in pairwise(months)]
        return steps.count(min(steps)) / len(steps) if min(steps, default=0) in (1, 3, 6, 12) else 0

    def of(self, value: str) -> str:
        label = self.spans[value].label
        if self.fiscal:
            return f"a fiscal year, counted as the calendar year {label}"
        return f"the {self.spans[value].frequency or 'date'} {label}"

    def setting(self, value: str) -> str:
        """The `date_format` that asks for this meaning."""
        usual = (*(f"%Y{mark}%m" for mark in "/-"), "%Y%m", "%Y", EXCEL)
        local = (mark.join(order) + mark + "%y" for mark in "/-." for order in _DAY_AND_MONTH)
        same = (f for f in (*usual, *local) if span_in_format(value, f) == self.spans[value])
        return self.date_format or next(same, "")


def _in_format(values: Sequence[str], date_format: str) -> _Meaning | None:
    spans = {}
    for value in values:
        if (span := span_in_format(value, date_format)) is None:
            return None
        spans[value] = span
    return _Meaning(date_format, spans)


def _rivals(values: Sequence[str]) -> list[_Meaning]:
    """Two digits are a year in front of a date only where that makes month ends or starts."""
    fitting = (meaning for rival in _RIVALS if (meaning := _in_format(values, rival)))
    rivals = [meaning for meaning in fitting if meaning.likely and meaning.at_month_edges]
    # SAS's days are Excel's of sixty years before, so they compete only where those are too early.
    if all(re.fullmatch(r"[12]\d{4}", value) for value in values):
        excel, sas = _in_format(values, EXCEL), _in_format(values, SAS)
        rivals += [sas] if sas and excel and not excel.likely else []
    return rivals


def are_numbered(values: Sequence[str]) -> bool:
    """Whether the values may be periods that are only numbered, such as 1, 2, 3."""
    return _in_format(values, NUMBER) is not None


def _evident(usual: _Meaning | None, rivals: list[_Meaning]) -> _Meaning | None:
    """The meaning that the values leave in no doubt."""
    everything = [*rivals, *([usual] if usual and usual.likely else [])]
    for rival in rivals:
        several = len(rival.spans) > 2
        others = [other.evenness for other in everything if other is not rival]
        if rival.fiscal and (several or rival.evenness or not others):
            return rival
        regular = rival.evenness >= 0.75 and rival.at_month_edges
        if several and regular and rival.evenness > max(others, default=0):
            return rival
    if usual is None or (not usual.likely and (rivals or usual.date_format == EXCEL)):
        return None
    # 2011-12 is the standard way to write a month; 2011/12 is as often a fiscal year.
    if any(rival.date_format == "%Y/%y" for rival in rivals):
        return None
    return usual if not rivals or usual.at_month_edges or usual.evenness else None


def orders_shown(text: pl.Series) -> Counter[DateOrder]:
    shown: Counter[DateOrder] = Counter()
    for value in text.filter(text.str.contains(_LOCAL_DATE)).unique():
        possible: list[DateOrder] = [order for order in ORDERS if span_of(value, order)]
        shown.update(possible if len(possible) == 1 else [])
    return shown


def may_be_periods(values: Sequence[str], formats: Collection[str] = ()) -> bool:
    """Whether some reading fits every value, be it one that has to be asked about."""
    if any(_in_format(values, date_format) for date_format in formats) or _rivals(values):
        return True
    return all(any(span_of(value, order) for order in ORDERS) for value in values)


def refuse_fiscal_years(text: str, spelling: Spelling, what: str) -> None:
    """Beside a file of fiscal years, a setting such as 2010/11 would be taken for a month."""
    if is_fiscal(date_format := spelling.date_format or ""):
        for word in re.findall(r"[\d/-]+", text):
            if span := span_in_format(word, date_format):
                raise InputError(
                    f"{what}: write the fiscal year {word} as {span.label}, in which it ends."
                )


class PeriodReader:
    """Reads the periods and dates of one source, and keeps to its choices from block to block."""

    def __init__(
        self,
        source: Source,
        fitted: Fitted | None = None,
        file_orders: Callable[[], set[DateOrder]] = set,
    ) -> None:
        self.source, self.file_orders = source, file_orders
        self.fitted, self.frequency = fitted or (Spelling(), None)
        self.orders: dict[str, DateOrder] = {}
        self.formats: dict[str, str | None] = {}
        self.zones: dict[str, str] = {}
        self._said: dict[tuple[str, str], str] = {}

    @property
    def guesses(self) -> list[str]:
        """What was inferred, each with the key that overrules it."""
        unused = [f for f in self.source.date_formats if f not in self.formats.values()]
        idle = [f"`date_format: {f}` fits no column of periods, and is not used." for f in unused]
        return [*self._said.values(), *(idle if self.formats else [])]

    def spelling(self, name: str | None) -> Spelling:
        return Spelling(
            date_format=self.formats.get(name or ""),
            dates=self.source.dates or self.orders.get(name or ""),
            time_zone=self.source.time_zone or self.zones.get(name or ""),
            fiscal_year_end=self.source.fiscal_year_end,
        )

    def _order(self, local: pl.Series) -> DateOrder:
        name = local.name
        if order := self.source.dates or self.orders.get(name):
            return order
        if shown := orders_shown(local):
            return self.orders.setdefault(name, max(ORDERS, key=lambda o: shown[o]))
        unclear = [v for v in local if len({span_of(v, order) for order in ORDERS}) > 1]
        if not unclear:
            return "day_first"
        elsewhere = self.file_orders()
        order = next(iter(elsewhere)) if len(elsewhere) == 1 else self.fitted.dates
        if order is None:
            raise InputError(
                f"Column '{name}': in '{unclear[0]}' the day or the month may come first, and no "
                f"date settles it. To say which, {how_to_set('dates', 'day_first')}, or "
                "month_first."
            )
        where = "another column" if len(elsewhere) == 1 else "the model's own data"
        self._said[name, "dates"] = (
            f"In '{name}', {unclear[0]} is read with the {order.replace('_', ' ')}, as in "
            f"{where}. The key `dates` overrules that."
        )
        return self.orders.setdefault(name, order)

    def _stated(
        self, values: list[str], refuse: Callable[[str, str], Exception]
    ) -> _Meaning | None:
        """By the first `date_format` that fits. A file's other date columns may have none."""
        for date_format in self.source.date_formats:
            if meaning := _in_format(values, date_format):
                return meaning
        for date_format in self.source.date_formats:
            strays = [value for value in values if not span_in_format(value, date_format)]
            if 2 * len(strays) < len(values):
                raise refuse(strays[0], f"Write it as `date_format: {date_format}` says.")
        return None

    def _as_before(self, distinct: pl.Series) -> _Meaning | None:
        """By the format of an earlier block, or of the data that the model was fitted on."""
        known = self.formats.get(distinct.name, self.fitted.date_format)
        meaning = _in_format(distinct.to_list(), known) if known else None
        # Any small number is some day in Excel, so that format needs likely dates too.
        return meaning if meaning and (meaning.likely or known not in (EXCEL, SAS)) else None

    def _inferred(self, distinct: pl.Series, refuse: Callable[[str, str], Exception]) -> _Meaning:
        name, values = distinct.name, distinct.to_list()
        if numbered := _in_format(values, NUMBER):
            if self.source.frequency and not self.frequency:
                return numbered
            remedy = how_to_set("frequency", "year") + ", or half-year, quarter or month"
            if self.frequency:
                remedy = f"write them as in the model's own data, like {FORMS}"
            raise refuse(values[0], f"If the periods are numbered, {remedy}.")
        local = distinct.filter(distinct.str.contains(_LOCAL_DATE))
        order = None if local.is_empty() else self._order(local)
        spans = {value: span for value in values if (span := span_of(value, order))}
        serial = all(re.fullmatch(r"\d{5}(\.\d+)?", value) for value in values)
        usual = _Meaning(EXCEL if serial else None, spans) if len(spans) == len(values) else None
        rivals = _rivals(values)
        # One mistyped fiscal year must not turn the others into months.
        for fiscal in _FISCAL:
            strays = [value for value in values if not span_in_format(value, fiscal)]
            if strays and len(values) - len(strays) > max(2, len(strays)):
                months = how_to_set("date_format", fiscal.replace("%y", "%m"))
                raise refuse(
                    strays[0], f"Most rows hold fiscal years. If they are months, {months}."
                )
        meaning = _evident(usual, rivals)
        # A model, or an earlier block, that read such values in the usual way goes on doing so.
        habit = name in self.formats or (self.frequency and not self.fitted.date_format)
        if habit and usual and usual.likely:
            months = self.frequency != "year" and meaning is not None and meaning.fiscal
            meaning = usual if months or meaning is None else meaning
        value = values[0]
        if meaning is None and not (usual or rivals):
            stray = next(value for value in values if value not in spans)
            raise refuse(
                stray,
                f"Write it like {FORMS}, or in the manner of the other rows. If all are written "
                f"in another way, such as 31122015, {how_to_set('date_format', '%d%m%Y')}.",
            )
        if meaning is None:
            raise _question(name, value, [*rivals, *filter(None, [usual])])
        if meaning is usual and (other := next((r for r in rivals if r.fiscal), None)):
            self._said[name, "date_format"] = (
                f"In '{name}', {value} is read as {meaning.of(value)}. If it is a fiscal year, "
                f"{how_to_set('date_format', other.setting(value))}."
            )
        return meaning

    def spelt(self, text: pl.Series, rows: pl.Series) -> pl.Series:
        """Text that means the same to any reader: 2015, 2015Q1, 2015-03 or 2015-03-31.

        Years, quarters and months in a usual form stay as written. `rows` numbers the values.
        """
        name, distinct = text.name, text.drop_nulls().unique(maintain_order=True)
        if distinct.is_empty():
            return text
        if distinct.str.contains(r"^\d{4}-\d\d-\d\d[ T][\d:.]+ ?(Z|UTC|\+00:?(00)?)$").all():
            clock = text.str.slice(0, 16).str.replace("T", " ")
            instants = clock.str.to_datetime("%Y-%m-%d %H:%M", time_zone="UTC", strict=False)
            if instants.null_count() == text.null_count():
                return self.local(instants).dt.date().cast(pl.String)

        def refuse(value: str, remedy: str) -> InputError:
            return InputError(
                f"Column '{name}' should hold a period or date, but row "
                f"{rows[(text == value).arg_true()[0]]} holds '{value[:60]}'. {remedy}"
            )

        stated = self._stated(distinct.to_list(), refuse)
        meaning = stated or self._as_before(distinct) or self._inferred(distinct, refuse)
        self.formats[name] = self.formats.get(name) or meaning.date_format
        if meaning.date_format == NUMBER:
            self._said[name, "date_format"] = (
                f"The periods in '{name}' are numbered, each a "
                f"{self.source.frequency or self.frequency or 'year'} long (the key `frequency`). "
                "Where a date is shown, period 1 opens the year 1001."
            )
            return text.str.strip_suffix(".0")
        if month := self.source.fiscal_year_end or self.fitted.fiscal_year_end:
            if ends := _fiscal_ends(meaning, month):
                return text.replace(ends)
        elif "FY" in distinct[0].upper():
            self._said[name, "fiscal_year_end"] = (
                f"In '{name}', {distinct[0]} is taken to end on {meaning.spans[distinct[0]].last}. "
                "The key `fiscal_year_end` overrules that."
            )
        if meaning.date_format and (meaning.fiscal or not stated):
            value = distinct[0]
            self._said.setdefault(
                (name, "date_format"),
                f"In '{name}', {value} is read as {meaning.of(value)} (`date_format: "
                f'"{meaning.date_format}"`). Another `date_format` overrules that.',
            )
        changed = {}
        for value, span in meaning.spans.items():
            as_written = span.frequency and not meaning.date_format
            if (new := value.removesuffix(".0") if as_written else span.label) != value:
                changed[value] = new
        return text.replace(changed) if changed else text

    def local(self, values: pl.Series) -> pl.Series:
        """Timestamps in the zone whose calendar dates them: `time_zone`, or else their own."""
        if not isinstance(values.dtype, pl.Datetime) or not values.dtype.time_zone:
            return values
        universal = values.dtype.time_zone in ("UTC", "Etc/UTC", "+00:00")
        zone = self.source.time_zone or (self.fitted.time_zone if universal else None)
        if not universal and "/" in values.dtype.time_zone:
            self.zones[values.name] = values.dtype.time_zone
        if universal and not zone:
            clocks = values.dt.time().drop_nulls().unique()
            late = (clocks.dt.hour() >= 11) & (clocks.dt.minute() % 15 == 0)
            if len(clocks) and late.all():
                self._said[values.name, "time_zone"] = (
                    f"'{values.name}' is dated in UTC. If {clocks.max():%H:%M} UTC is midnight "
                    "where the data were made, name that zone: "
                    f"{how_to_set('time_zone', 'Europe/Warsaw')}."
                )
        return values.dt.convert_time_zone(zone) if zone else values


def _fiscal_ends(meaning: _Meaning, month: int) -> dict[str, str]:
    """The last days of years, half-years and quarters, where the year ends with this month."""
    return {
        value: months_after(span.last, month - 12).isoformat()
        for value, span in meaning.spans.items()
        if span.frequency not in (None, "month")
    }


def _question(name: str, value: str, meanings: list[_Meaning]) -> InputError:
    settings = {m.of(value): m.setting(value) for m in meanings if m.setting(value)}
    choices = " or ".join(f'{what} (`date_format: "{key}"`)' for what, key in settings.items())
    first = next(iter(settings.values()))
    return InputError(
        f"Column '{name}': '{value}' may be {choices}, and the other values do not settle it. To "
        f"say which, {how_to_set('date_format', first)}. If it is something else, write it "
        f"like {FORMS}."
    )
