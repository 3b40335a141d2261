"""Read a source's columns of periods, each as a whole.

A `date_format` comes first, then the spelling that a model was fitted with, then the evidence.
What is inferred is said, and what stays in doubt is asked.
"""

import re
from collections.abc import Callable
from typing import Self

import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError
from ....conf.source import EXCEL, NUMBER, SAS, DateOrder, Source, how_to_set
from ...stored import Stored
from ...values.storage import as_text
from .calendar import FORMS, span_of
from .date_formats import is_fiscal, span_in_format
from .meanings import (
    FISCAL_FORMATS,
    LOCAL_DATE,
    ORDERS,
    Meaning,
    as_usual,
    evident,
    in_format,
    order_of_even_steps,
    orders_shown,
    rivals_of,
    strays,
)

_Refusal = Callable[[str, str], InputError]
"""Makes the error for a value from a remedy."""
_COUNTS_BACK = r"(?i)(^|[ _])(ago|back)$"
_WITH_EXPONENT = r"^\d\.\d{5,}[eE]\+0*[35]$"
"""A year or a month as a numerical program prints it, such as 1.997000e+03."""
_UTC_TIMESTAMP = r"^\d{4}-\d\d-\d\d[ T][\d:.]+ ?(Z|UTC|\+00:?(00)?)$"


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


def refuse_fiscal_years(text: str, spelling: Spelling, what: str) -> None:
    """Refuse a setting such as 2010/11 beside a file of fiscal years: it would read as a month."""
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
        self._year_end = source.fiscal_year_end or self.fitted.fiscal_year_end
        self.orders: dict[str, DateOrder] = {}
        self.formats: dict[str, str | None] = {}
        self.zones: dict[str, str] = {}
        self._said: dict[tuple[str, str], str] = {}

    @property
    def guesses(self) -> list[str]:
        """Return a sentence on each inference, with the key that overrules it."""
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
        where = "as in another column" if len(elsewhere) == 1 else "as in the model's own data"
        if order is None:
            order, where = order_of_even_steps(local.to_list()), "which alone gives even steps"
        if order is None:
            raise InputError(
                f"Column '{name}': in '{unclear[0]}' the day or the month may come first, and no "
                f"date settles it. To say which, {how_to_set('dates', 'day_first')}, or "
                "month_first."
            )
        self._said[name, "dates"] = (
            f"In '{name}', {unclear[0]} is read with the {order.replace('_', ' ')}, "
            f"{where}. The key `dates` overrules that."
        )
        return self.orders.setdefault(name, order)

    def _stated(self, values: list[str], refuse: _Refusal) -> Meaning | None:
        """Read by the first `date_format` that fits. A file's other date columns may have none."""
        for date_format in self.source.date_formats:
            if meaning := in_format(values, date_format):
                return meaning
        for date_format in self.source.date_formats:
            if 2 * len(odd := strays(values, date_format)) < len(values):
                raise refuse(odd[0], f"Write it as `date_format: {date_format}` says.")
        return None

    def _as_before(self, distinct: pl.Series) -> Meaning | None:
        """Read by the format of an earlier block, or of the data that the model was fitted on."""
        known = self.formats.get(distinct.name, self.fitted.date_format)
        meaning = in_format(distinct.to_list(), known) if known else None
        # Any small number is some day in Excel, so that format needs likely dates too.
        return meaning if meaning and (meaning.likely or known not in (EXCEL, SAS)) else None

    def _numbered(self, values: list[str], refuse: _Refusal) -> Meaning | None:
        """Read plain numbers, which need a stated length and may not replace a model's dates."""
        numbered = in_format(values, NUMBER)
        if numbered and self.frequency:
            remedy = f"write them as in the model's own data, like {FORMS}"
        elif numbered and not self.source.frequency:
            remedy = how_to_set("frequency", "year") + ", or half-year, quarter or month"
        else:
            return numbered
        raise refuse(values[0], f"If the periods are numbered, {remedy}.")

    def _inferred(self, distinct: pl.Series, refuse: _Refusal) -> Meaning:
        name, values = distinct.name, distinct.to_list()
        local = distinct.filter(distinct.str.contains(LOCAL_DATE))
        order = None if local.is_empty() else self._order(local)
        _refuse_mistyped_fiscal_year(values, refuse)
        usual, rivals = as_usual(values, order), rivals_of(values)
        if not (usual or rivals):
            raise refuse(
                next(value for value in values if not span_of(value, order)),
                f"Write it like {FORMS}, or in the manner of the other rows. If all are written "
                f"in another way, such as 31122015, {how_to_set('date_format', '%d%m%Y')}.",
            )
        meaning, value = evident(usual, rivals), values[0]
        # A model, or an earlier block, that read such values in the usual way goes on doing so.
        habit = name in self.formats or (self.frequency and not self.fitted.date_format)
        undecided = meaning is None or (meaning.fiscal and self.frequency != "year")
        if habit and undecided and usual and usual.likely:
            meaning = usual
        if meaning is None:
            raise _question(name, value, [*rivals, *filter(None, [usual])])
        if meaning is usual and (other := next((r for r in rivals if r.fiscal), None)):
            self._said[name, "date_format"] = (
                f"In '{name}', {value} is read as {meaning.described(value)}. If it is a fiscal "
                f"year, {how_to_set('date_format', other.setting(value))}."
            )
        return meaning

    def _say(self, name: str, value: str, meaning: Meaning, stated: bool) -> None:
        if "FY" in value.upper() and not self._year_end:
            self._said[name, "fiscal_year_end"] = (
                f"In '{name}', {value} is taken to end on {meaning.spans[value].last}. "
                "The key `fiscal_year_end` overrules that."
            )
        if meaning.date_format and (meaning.fiscal or not stated):
            self._said.setdefault(
                (name, "date_format"),
                f"In '{name}', {value} is read as {meaning.described(value)} (`date_format: "
                f'"{meaning.date_format}"`). Another `date_format` overrules that.',
            )

    def spelt(self, text: pl.Series, rows: pl.Series) -> pl.Series:
        """Return text that means the same to any reader: 2015, 2015Q1, 2015-03 or 2015-03-31.

        Years, quarters and months in a usual form stay as written. `rows` numbers the values.
        """
        name, distinct = text.name, text.drop_nulls().unique(maintain_order=True)
        if distinct.is_empty():
            return text
        if distinct.str.contains(_WITH_EXPONENT).all():
            return self.spelt(as_text(text.cast(pl.Float64)), rows)
        if distinct.str.contains(_UTC_TIMESTAMP).all():
            clock = text.str.slice(0, 16).str.replace("T", " ")
            instants = clock.str.to_datetime("%Y-%m-%d %H:%M", time_zone="UTC", strict=False)
            if instants.null_count() == text.null_count():
                return self.local(instants).dt.date().cast(pl.String)

        def refuse(value: str, remedy: str) -> InputError:
            return InputError(
                f"Column '{name}' should hold a period or date, but row "
                f"{rows[(text == value).arg_true()[0]]} holds '{value[:60]}'. {remedy}"
            )

        values = distinct.to_list()
        stated = self._stated(values, refuse)
        meaning = stated or self._as_before(distinct) or self._numbered(values, refuse)
        meaning = meaning or self._inferred(distinct, refuse)
        self.formats[name] = self.formats.get(name) or meaning.date_format
        if meaning.date_format == NUMBER:
            self._said[name, "date_format"] = (
                f"The periods in '{name}' are numbered, each a "
                f"{self.source.frequency or self.frequency or 'year'} long (the key `frequency`). "
                "Where a date is shown, period 1 opens the year 1001."
            )
            text = text.str.strip_suffix(".0")
            if not re.search(_COUNTS_BACK, name) or text.str.starts_with("-").any():
                return text
            self._said[name, "direction"] = (
                f"By its name, '{name}' counts back, so 3 is read as -3. If not, rename it."
            )
            return (-text.cast(pl.Int64)).cast(pl.String)
        if self._year_end and (closing := meaning.closing_days(self._year_end)):
            return text.replace(closing)
        self._say(name, values[0], meaning, stated is not None)
        changed = meaning.rewritten()
        return text.replace(changed) if changed else text

    def local(self, values: pl.Series) -> pl.Series:
        """Return timestamps in the zone that dates them: `time_zone`, or else their own."""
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


def _refuse_mistyped_fiscal_year(values: list[str], refuse: _Refusal) -> None:
    """Refuse a mistyped fiscal year, which must not turn the others into months."""
    for fiscal in FISCAL_FORMATS:
        odd = strays(values, fiscal)
        if odd and len(values) - len(odd) > max(2, len(odd)):
            months = how_to_set("date_format", fiscal.replace("%y", "%m"))
            unless = f" If they are months, {months}." if "%y" in fiscal else ""
            raise refuse(odd[0], f"Most rows hold fiscal years.{unless}")


def _question(name: str, value: str, meanings: list[Meaning]) -> InputError:
    settings = {m.described(value): m.setting(value) for m in meanings if m.setting(value)}
    choices = " or ".join(f'{what} (`date_format: "{key}"`)' for what, key in settings.items())
    first = next(iter(settings.values()))
    return InputError(
        f"Column '{name}': '{value}' may be {choices}, and the other values do not settle it. To "
        f"say which, {how_to_set('date_format', first)}. If it is something else, write it "
        f"like {FORMS}."
    )
