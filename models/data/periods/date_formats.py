"""A `date_format`: one stated way to write a period or a date."""

import re
from datetime import date
from functools import cache

from ....conf.source import DATE_FIELDS, EXCEL, NUMBER, SAS
from .calendar import (
    CLOCK,
    Span,
    day_span,
    excel_day,
    full_year,
    month_named,
    months_span,
    numbered_span,
    sas_day,
)


@cache
def _pattern(date_format: str) -> tuple[re.Pattern[str], list[str]]:
    pieces = re.findall(r"%.|.", " ".join(date_format.split()))
    fields = [piece for piece in pieces if piece in DATE_FIELDS]
    parts = [f"({DATE_FIELDS[p]})" if p in DATE_FIELDS else re.escape(p.upper()) for p in pieces]
    if fields == pieces and "%d" in fields:
        # Without separators, 2015111 could be cut in two ways: only a leading zero may be lost.
        parts[1:] = [part.replace(r"\d\d?", r"\d\d") for part in parts[1:]]
    return re.compile("".join(parts) + (CLOCK if "%d" in fields else "")), fields


def _span(text: str, date_format: str) -> Span | None:
    if date_format == EXCEL:
        return excel_day(text) if re.fullmatch(r"\d{1,5}(\.\d+)?", text) else None
    if date_format == SAS:
        return sas_day(text) if re.fullmatch(r"(\d{1,5}|\d{9,10})(\.\d+)?", text) else None
    if date_format == NUMBER:
        # Only the fit matters here: the length of a numbered period is the study's to give.
        return numbered_span(text, "month")
    pattern, fields = _pattern(date_format)
    if not (match := pattern.fullmatch(text)):
        return None
    written = list(zip(fields, match.groups(), strict=True))
    first, *later = [digits for field, digits in written if field in ("%Y", "%y")]
    year, by_code = full_year(first), dict(written)
    if later:
        return months_span(year + 1, 1, "year") if str(year + 1).endswith(later[0]) else None
    if "%q" in by_code:
        return months_span(year, 3 * int(by_code["%q"]) - 2, "quarter")
    name = by_code.get("%b") or by_code.get("%B")
    if not name and "%m" not in by_code:
        return months_span(year, 1, "year")
    month = month_named(name) if name else int(by_code["%m"])
    if "%d" in by_code:
        return day_span(date(year, month, int(by_code["%d"])))
    return months_span(year, month, "month")


def span_in_format(written: str, date_format: str) -> Span | None:
    """Read a value in a format, or return None. A fiscal year is the year in which it ends."""
    try:
        return _span(" ".join(written.upper().split()).removesuffix(".0"), date_format)
    except ValueError:
        return None


def is_fiscal(date_format: str) -> bool:
    return date_format.lower().count("%y") == 2
