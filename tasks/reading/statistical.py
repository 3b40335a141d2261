"""The files of SAS, Stata and SPSS, through ReadStat."""

import codecs
import io
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source, how_to_set
from ...models.values.spellings import without_codes
from ...models.values.storage import as_text
from .raw import Block, Raw, checked_names, folded

_STARTS = {
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]",
    "sav": rb"\$FL[23]",
    "por": rb"(?s:.{40})ASCII SPSS PORT FILE",
}
_STATA_PERIODS = {"%tm": (12, "-"), "%tq": (4, "Q"), "%th": (2, "H")}
"""Stata counts these from 1960: how many there are to a year, and how they are written."""
_DAY, _SECOND = 86_400_000, 1000
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[NTZX]|LX)|"
    r"NLDATM\w*|...DFDT": _SECOND,
    r"(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DATE|DAY|MONYY|MONTH|MONNAME|YYMON|YEAR|"
    r"QTRR?|(YY)?WEEK[UVW]|(WEEK|WORD)DAT[EX]|WEEKDAY|DOWNAME|JULIAN|JULDAY|([BE]|IS)8601DA|"
    r"NLDATE\w*|...DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO": _DAY,
}
_SPSS = {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": _SECOND}
_CLOCKS = {
    **dict.fromkeys(("sas7bdat", "xport"), (datetime(1960, 1, 1), _SAS)),
    **dict.fromkeys(("sav", "por"), (datetime(1582, 10, 14), _SPSS)),
    "dta": (datetime(1960, 1, 1), {r"%t?d.*": _DAY, r"%tc.*": 1}),
}
"""The day from which each package counts, and the milliseconds in a unit of each of its formats."""
_PERIOD_FORMATS = {
    r"(DT)?MONYY|MMYY|YYMM(?!DD)|YYMON|MOYR|NLDATEYM": "1mo",
    r"(DT)?YYQ|QYR|NLDATEYQ": "1q",
    r"(DT)?YEAR": "1y",
}
"""The formats that show no day. A period's first day is stored for it, and stands for its last."""
_UNKNOWN_CODE = re.compile(r"-\d+|9+[789]?")
"""The codes by which a flag usually says that the answer is unknown."""


def statistical_format(start: bytes) -> str | None:
    return next((name for name, magic in _STARTS.items() if re.match(magic, start)), None)


def _dated(values: pl.Series, declared: str, kind: str) -> pl.Series | None:
    """Return the dates or periods that a declared format makes of numbers; None for no date."""
    number = pl.lit(values).cast(pl.Float64).round(3).floor().cast(pl.Int64, strict=False)
    if declared[:3] in _STATA_PERIODS:
        count, mark = _STATA_PERIODS[declared[:3]]
        period = pl.format(f"{{}}{mark}{{}}", 1960 + number // count, number % count + 1)
        return pl.select(period).to_series()
    if declared[:3] in ("%tw", "%tb"):
        raise InputError(f"column '{values.name}' counts weeks or business days. Make it %td.")
    epoch, units = _CLOCKS[kind]
    name = declared.rstrip("0123456789.")
    unit = next((unit for form, unit in units.items() if re.fullmatch(form, name, re.I)), None)
    if unit is None:
        return None
    first, last = ((day - epoch).total_seconds() * _SECOND for day in (datetime.min, datetime.max))
    if len(odd := values.filter(~(values.cast(pl.Float64) * unit).is_between(first, last))):
        raise InputError(
            f"column '{values.name}' has the format {declared}, in which {odd[0]:g} is no date. "
            "Give it the format that fits its values."
        )
    moments = pl.select(pl.lit(epoch) + pl.duration(milliseconds=number * unit)).to_series()
    days = moments.dt.date()
    for form, length in _PERIOD_FORMATS.items():
        if re.match(form, declared, re.I) and (days.dt.truncate(length) == days).all():
            return days.dt.offset_by(length).dt.offset_by("-1d").clip(upper_bound=date.max)
    return days if (moments.dt.truncate("1d") == moments).all() else moments


def _labelled(
    values: pl.Series, labels: dict[str, str], source: Source, is_text: bool
) -> pl.Series | None:
    """Return a column by its value labels, or None where it is read by its codes."""
    codes = as_text(without_codes(values, source.missing))
    if source.value_labels is not None:
        chosen = folded(values.name) in map(folded, source.value_labels)
    else:
        # A flag stays 0 or 1, and an amount with a few labelled codes stays an amount.
        known = codes.drop_nulls().unique().is_in(list(labels))
        is_flag = set(labels) <= {"0", "1"} or (_unknown_codes(labels) and not is_text)
        chosen = len(labels) > 1 and not is_flag and 2 * known.sum() > len(known)
    return codes.replace(labels) if chosen else None


def _unknown_codes(labels: Collection[str]) -> list[str]:
    """Return the codes beside 0 and 1 if all of them look like those of an unknown answer."""
    others = [code for code in labels if code not in ("0", "1")]
    fits = len(others) == len(labels) - 2 and all(map(_UNKNOWN_CODE.fullmatch, others))
    return others if fits else []


def _read(content: bytes, kind: str, encoding: str | None) -> tuple[pl.DataFrame, Any]:
    import pyreadstat  # It is slow to import, and few files need it.

    options: dict[str, Any] = {"output_format": "polars", "disable_datetime_conversion": True}
    if encoding and kind != "por":
        # ReadStat knows iconv's names for encodings, and not Python's many aliases.
        name = codecs.lookup(encoding).name.removesuffix("-sig")
        options["encoding"] = name.replace("iso8859", "iso-8859")
    try:
        table, meta = getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as e:
        reason = str(e).partition("\n")[0]
        remedy = f" If its text is in another code page, {how_to_set('encoding', 'cp1252')}."
        raise InputError(
            f"it cannot be read: {reason}. Is it whole?"
            + (remedy if re.search("encod|decod|character", reason) else "")
        ) from None
    if table.height < (meta.number_rows or 0):
        raise InputError(f"it breaks off after {table.height:,} of {meta.number_rows:,} rows.")
    return table, meta


def open_statistical(content: bytes, kind: str, source: Source, text: Collection[str]) -> Raw:
    """Read dates and labels as the package shows them. `text` names the columns asked as text."""
    table, meta = _read(content, kind, source.encoding)
    raw, shown = Raw.whole(Block.numbered(table, 1), []), []
    by_labels, unreadable, text = [], {}, set(map(folded, text))
    for values, name in zip(table, checked_names(table.columns), strict=True):
        declared = (meta.original_variable_types.get(values.name) or "").replace("%-", "%")
        given = meta.variable_value_labels.get(values.name, {})
        labels = {str(code).removesuffix(".0"): label for code, label in given.items()}
        try:
            read = _dated(values, declared, kind) if values.dtype.is_numeric() else None
        except InputError as error:
            read, unreadable[name] = None, str(error)
        if read is None and labels:
            read = _labelled(values, labels, source, folded(name) in text)
            by_labels += [] if read is None else [name]
        if read is None:
            is_single = meta.readstat_variable_types[values.name] == "float"
            read = values.cast(pl.Float32) if is_single else values
            unknown = [] if folded(name) in text else _unknown_codes(labels)
            if unknown and as_text(values).is_in(list(labels)).all():
                read = without_codes(read, unknown)
                said = ", ".join(f"{code} ({labels[code]})" for code in unknown)
                if read.count() < values.count():
                    raw.say(
                        f"In '{name}', {said} is read as missing. `value_labels` overrules that."
                    )
        shown.append(read.alias(name))
    raw.notes.extend(f"'{name}' is read by its value labels." for name in by_labels)
    raw = raw.holding(Block.numbered(pl.DataFrame(shown), 1))
    return replace(raw, unreadable=unreadable, value_labels=by_labels)
