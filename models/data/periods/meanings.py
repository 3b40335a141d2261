"""What a column of periods may mean, and which meaning its values prove: 2004/05 may be a month."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import get_args

import polars as pl

from ....conf.source import EXCEL, SAS, DateOrder
from .calendar import FIRST_LIKELY_YEAR, Span, months_after, span_of
from .date_formats import is_fiscal, span_in_format

ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
LOCAL_DATE = r"^\d\d?[./-]\d\d?[./-]\d\d"
_LAST_LIKELY_YEAR = 2068
_EVEN = 0.75
"""A regular series has this share of equal steps, which allows for a few gaps."""
_DAY_AND_MONTH = (("%d", "%m"), ("%m", "%d"))
FISCAL_FORMATS = ("%Y/%y", "%Y-%y", "%Y%y", "%Y/%Y", "%Y-%Y")
_RIVALS = (
    *FISCAL_FORMATS,
    *("%Y%q", "%Y%m", "%q%Y", "%m%Y", "%y%m"),
    *("%y%m%d", "%y/%m/%d", "%y-%m-%d", "%y.%m.%d"),
)
"""Formats that compete with the usual reading. One that is added here is weighed like the rest."""


@dataclass(frozen=True)
class Meaning:
    date_format: str | None
    """None for the usual reading, in which each value speaks for itself."""
    spans: dict[str, Span]

    @property
    def fiscal(self) -> bool:
        return is_fiscal(self.date_format or "")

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
        """Return the share of steps as short as the shortest, if that is 1, 3, 6 or 12 months."""
        months = sorted(12 * span.last.year + span.last.month for span in set(self.spans.values()))
        steps = [later - earlier for earlier, later in pairwise(months)]
        return steps.count(min(steps)) / len(steps) if min(steps, default=0) in (1, 3, 6, 12) else 0

    def described(self, value: str) -> str:
        label = self.spans[value].label
        if self.fiscal:
            return f"a fiscal year, counted as the calendar year {label}"
        return f"the {self.spans[value].frequency or 'date'} {label}"

    def setting(self, value: str) -> str:
        """Return the `date_format` that asks for this meaning."""
        usual = (*(f"%Y{mark}%m" for mark in "/-"), "%Y%m", "%Y", EXCEL)
        local = (mark.join(order) + mark + "%y" for mark in "/-." for order in _DAY_AND_MONTH)
        same = (f for f in (*usual, *local) if span_in_format(value, f) == self.spans[value])
        return self.date_format or next(same, "")

    def rewritten(self) -> dict[str, str]:
        """Map each value that cannot be read alone to text that can. Usual periods stay."""
        plain = {
            value: value.removesuffix(".0")
            if span.frequency and not self.date_format
            else span.label
            for value, span in self.spans.items()
        }
        return {value: new for value, new in plain.items() if new != value}

    def closing_days(self, month: int) -> dict[str, str]:
        """Map years, half-years and quarters to their last days, if a year ends in `month`."""
        return {
            value: months_after(span.last, month - 12).isoformat()
            for value, span in self.spans.items()
            if span.frequency not in (None, "month")
        }


def as_usual(values: Sequence[str], order: DateOrder | None) -> Meaning | None:
    spans = {value: span for value in values if (span := span_of(value, order))}
    serial = all(re.fullmatch(r"\d{5}(\.\d+)?", value) for value in values)
    return Meaning(EXCEL if serial else None, spans) if len(spans) == len(values) else None


def strays(values: Sequence[str], date_format: str) -> list[str]:
    return [value for value in values if not span_in_format(value, date_format)]


def in_format(values: Sequence[str], date_format: str) -> Meaning | None:
    spans = {}
    for value in values:
        if (span := span_in_format(value, date_format)) is None:
            return None
        spans[value] = span
    return Meaning(date_format, spans)


def rivals_of(values: Sequence[str]) -> list[Meaning]:
    """Return the other likely meanings. Two digits lead a date as its year only at month edges."""
    fitting = (meaning for rival in _RIVALS if (meaning := in_format(values, rival)))
    rivals = [meaning for meaning in fitting if meaning.likely and meaning.at_month_edges]
    # SAS's days are Excel's of sixty years before, so they compete only where those are too early.
    if all(re.fullmatch(r"[12]\d{4}", value) for value in values):
        excel, sas = in_format(values, EXCEL), in_format(values, SAS)
        rivals += [sas] if sas and excel and not excel.likely else []
    return rivals


def evident(usual: Meaning | None, rivals: list[Meaning]) -> Meaning | None:
    """Return the meaning that the values leave in no doubt, or None."""
    everything = [*rivals, *([usual] if usual and usual.likely else [])]
    for rival in rivals:
        several = len(rival.spans) > 2
        others = [other.evenness for other in everything if other is not rival]
        if rival.fiscal and (several or rival.evenness or not others):
            return rival
        regular = rival.evenness >= _EVEN and rival.at_month_edges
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
    for value in text.filter(text.str.contains(LOCAL_DATE)).unique():
        possible: list[DateOrder] = [order for order in ORDERS if span_of(value, order)]
        shown.update(possible if len(possible) == 1 else [])
    return shown


def order_of_even_steps(values: Sequence[str]) -> DateOrder | None:
    """Return the one order under which dates of several years fall in evenly spaced months."""
    meanings: dict[DateOrder, Meaning] = {
        order: m for order in ORDERS if (m := as_usual(values, order))
    }
    years = {span.last.year for meaning in meanings.values() for span in meaning.spans.values()}
    even: list[DateOrder] = [order for order, m in meanings.items() if m.evenness >= _EVEN]
    return even[0] if len(even) == 1 and len(values) > 2 * len(years) > 2 else None


def may_be_periods(values: Sequence[str], formats: Collection[str] = ()) -> bool:
    """Return whether some reading fits every value, even one that has to be asked about."""
    if any(in_format(values, date_format) for date_format in formats) or rivals_of(values):
        return True
    return all(any(span_of(value, order) for order in ORDERS) for value in values)
