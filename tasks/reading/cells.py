"""Give a column its type. A file's decimal mark and date order are learnt from its own values."""

import shlex
from collections.abc import Collection
from functools import cached_property

import polars as pl

from ...conf.data import Join, Macro
from ...conf.errors import InputError, MixedColumnError
from ...conf.source import EXCEL, DateOrder, DecimalMark, Source, how_to_set
from ...models.data.periods.calendar import span_of
from ...models.data.periods.meanings import ORDERS, orders_shown
from ...models.data.periods.reading import Fitted, PeriodReader
from ...models.values.numbers import are_numbers, marks_shown, parse_numbers, readings
from ...models.values.spellings import FLAGS, MISSING, is_flag, without_missing
from ...models.values.storage import as_text
from ...models.values.types import ColumnType, are_flags, as_flags, as_type, flag_words
from .raw import Raw, folded

_ANY_DATE = r"^(\d{1,4}[./-]\d\d?[./-]\d|\d\d?[ ./-]?[A-Za-z]{3,9}[ ./-]?\d\d|\w{3,9} \d\d?, \d{4})"

_DAYS_1900_TO_1904 = 1462
_LATER_DAY_NUMBERS = (21_000, 80_000)
"""Day numbers from 1961 to 2123. Those below may be years and quarters, such as 20151."""


def _is_plain(text: pl.Series) -> bool:
    return text.cast(pl.Float64, strict=False).null_count() == text.null_count()


class Cells:
    def __init__(
        self, source: Source, raw: Raw, not_numbers: Collection[str], fitted: Fitted | None
    ) -> None:
        self.source, self.raw, self.not_numbers = source, raw, not_numbers
        self.missing = [*MISSING, *source.missing]
        self.required_numbers: set[str] = set()
        self.marks: dict[str, DecimalMark] = {}
        self.period_reader = PeriodReader(source, fitted, lambda: self._file_orders)
        self.flags: dict[str, set[str]] = {}

    def _clean(self, values: pl.Series) -> pl.Series:
        return without_missing(values, self.missing)

    @cached_property
    def _head(self) -> dict[str, pl.Series]:
        return {v.name: self._clean(v) for v in self.raw.head if v.dtype == pl.String}

    @cached_property
    def _file_marks(self) -> set[DecimalMark]:
        marks: set[DecimalMark] = set()
        for name, text in self._head.items():
            if name in self.not_numbers or (self.raw.stores_numbers and _is_plain(text)):
                continue
            if text.str.contains("[.,]").any() and are_numbers(read := readings(text)):
                marks.update(marks_shown(read))
        return marks

    @cached_property
    def _any_comma(self) -> bool:
        commas = (text for text in self._head.values() if text.str.contains(r"\d,\d").any())
        return any("comma" in marks_shown(readings(text)) for text in commas)

    def is_plain(self, name: str) -> bool:
        """Return whether a column starts with numbers that need no more than a cast."""
        text = self._head.get(name)
        if text is None or not text.count() or not _is_plain(text):
            return False
        if self.source.decimal:
            return self.source.decimal == "point"
        return (self.raw.point_is_usual and not self._any_comma) or self._file_marks == {"point"}

    def starts_with_numbers(self, name: str) -> bool:
        """Return whether the first rows leave no doubt that a column holds numbers."""
        text = self._head[name]
        read = readings(text)
        numbers = read["point"].fill_null(read["comma"])
        return 0 < text.count() == numbers.count()

    def kind(self, values: pl.Series) -> ColumnType:
        """Return the type that a text column's values suggest."""
        text = self._clean(values).drop_nulls()
        if text.is_empty():
            return "text" if values.is_in(self.source.not_missing).any() else "number"
        if _is_plain(text):
            return "number"
        counts = text.alias("text").value_counts()
        distinct = counts["text"]
        words = set(distinct.head(20).str.to_lowercase())
        if len(distinct) < 20 and words <= set(FLAGS):
            # Letters are more often codes than flags, unless they are just y and n.
            spelt_out = words - {"y", "n", "t", "f"} or words == {"y", "n"}
            return "boolean" if is_flag(words) and spelt_out else "text"
        if 2 * distinct.str.contains(_ANY_DATE).sum() > len(distinct):
            some = distinct.sort().gather_every(len(distinct) // 50 + 1)
            if 2 * sum(any(span_of(v, o) for o in ORDERS) for v in some) > len(some):
                return "date"
        read = readings(distinct)
        numeric = read["point"].is_not_null() | read["comma"].is_not_null()
        mostly = 2 * counts["count"].filter(numeric).sum() > len(text)
        return "number" if mostly or 2 * numeric.sum() > len(distinct) else "text"

    def _mark(self, text: pl.Series, rows: pl.Series) -> DecimalMark:
        if self.raw.stores_numbers and _is_plain(text):
            return "point"
        if mark := self.source.decimal or self.marks.get(text.name):
            return mark
        if not text.str.contains("[.,]").any():
            return "point"
        read = readings(text)
        unclear = (read["point"] != read["comma"]).arg_true()
        if shown := marks_shown(read):
            return self.marks.setdefault(text.name, shown[0])
        if unclear.is_empty():
            return "point"
        usual = self.raw.point_is_usual and _is_plain(text)
        marks = self._file_marks | {"point"} if usual else self._file_marks
        if len(marks) == 1:
            return self.marks.setdefault(text.name, "point" if "point" in marks else "comma")
        value, point, comma = read.row(unclear[0])
        raise InputError(
            f"Column '{text.name}', row {rows[unclear[0]]}: '{value}' may be {point:g} or "
            f"{comma:g}. For the first, {how_to_set('decimal', 'point')}; for the second, "
            "`decimal: comma`."
        )

    def numbers(self, values: pl.Series, rows: pl.Series) -> pl.Series:
        text = self._clean(values)
        if folded(text.name) in map(folded, self.source.percent):
            text = text.str.replace(r"\s*[%\uff05]\s*", "")
        numbers = parse_numbers(text, self._mark(text, rows))
        if numbers.null_count() == text.null_count():
            return numbers
        if are_flags(text):
            return as_type(text, "boolean").cast(pl.Float64)
        stray = (numbers.is_null() & text.is_not_null()).arg_true()
        more = f" ({len(stray):,} rows hold no number)" if len(stray) > 1 else ""
        name, word = values.name, text[stray[0]][:60]
        fault = (
            f"Column '{name}' should hold a number, but row {rows[stray[0]]} holds '{word}'{more}. "
            "Correct it; or if it means unknown, list it under `missing` in the study (or --read "
            f"{shlex.quote(f'missing={word}')})"
        )
        takes_codes = isinstance(self.source, Join) or not isinstance(self.source, Macro)
        if name in self.required_numbers or not takes_codes:
            raise InputError(f"{fault}.")
        raise MixedColumnError(
            f"{fault}; or if the column holds codes, list that under data.categorical (or --read "
            f"{shlex.quote(f'categorical={name}')}).",
            name,
        )

    @cached_property
    def _file_orders(self) -> set[DateOrder]:
        return {order for text in self._head.values() for order in orders_shown(text)}

    def periods(self, values: pl.Series, rows: pl.Series) -> pl.Series:
        """Return a column of periods as dates, or as text in which each value reads alone."""
        if values.dtype.is_temporal():
            return self.period_reader.local(values)
        text = self._clean(as_text(values))
        if self.raw.days_from_1904 and EXCEL in (self.source.date_formats or [EXCEL]):
            text = self._counted_from_1900(text)
        return self.period_reader.spelt(text, rows)

    def _counted_from_1900(self, text: pl.Series) -> pl.Series:
        """Return the values with the day numbers of a 1904 workbook as Excel usually counts."""
        days = text.cast(pl.Float64, strict=False)
        bare = days.is_between(*_LATER_DAY_NUMBERS).fill_null(False)
        if 2 * bare.sum() <= days.count():
            return text
        self.raw.say(
            f"The workbook counts days from 1904, so {_DAYS_1900_TO_1904:,} is added to the day "
            f"numbers in '{text.name}'. Write them as dates to overrule that."
        )
        return as_text(days + _DAYS_1900_TO_1904).zip_with(bare, text).alias(text.name)

    def typed(self, values: pl.Series, kind: ColumnType, rows: pl.Series) -> pl.Series:
        if kind == "text":
            missing = [word for word in self.missing if word not in self.source.not_missing]
            return without_missing(as_text(values), missing)
        if kind == "date":
            return as_type(self.periods(values, rows), kind, rows)
        if values.dtype != pl.String:
            return as_type(values, kind, rows)
        if kind == "number":
            return self.numbers(values, rows)
        text = self._clean(values)
        flags = as_flags(text, rows)
        self.flags.setdefault(values.name, set()).update(flag_words(text))
        return flags

    def notes(self) -> list[str]:
        notes = [
            f"The dates in '{name}' are read with the {order.replace('_', ' ')}."
            for name, order in self.period_reader.orders.items()
        ]
        notes += [
            f"'{name}' is read as a flag, although it mixes {', '.join(sorted(words))}."
            for name, words in self.flags.items()
            if not is_flag(words)
        ]
        commas = "comma" in self.marks.values()
        return [*notes, "Numbers are read with a decimal comma."] if commas else notes
