"""The files of SAS, Stata and SPSS, through ReadStat."""

import io
import re
from typing import Any

import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source, how_to_set
from ...models.values.storage import as_text
from .raw import Block, Raw, checked_names

_STARTS = {
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]",
    "sav": rb"\$FL[23]",
    "por": rb"(?s:.{40})ASCII SPSS PORT FILE",
}
_STATA_PERIODS = {"%tm": (12, "-"), "%tq": (4, "Q"), "%th": (2, "H")}
"""Stata counts these from 1960: how many there are to a year, and how they are written."""


def statistical_format(start: bytes) -> str | None:
    return next((name for name, magic in _STARTS.items() if re.match(magic, start)), None)


def _as_shown(values: pl.Series, meta: Any, notes: list[str]) -> pl.Series:
    """Periods and labels as the package prints them."""
    name = values.name
    shown_as = (meta.original_variable_types.get(name) or "").replace("%-", "%")[:3]
    if values.dtype.is_numeric() and shown_as in _STATA_PERIODS:
        count, mark = _STATA_PERIODS[shown_as]
        number = pl.lit(values).cast(pl.Int64, strict=False)
        period = pl.format(f"{{}}{mark}{{}}", 1960 + number // count, number % count + 1)
        return pl.select(period).to_series()
    labels = {
        str(code).removesuffix(".0"): label
        for code, label in meta.variable_value_labels.get(name, {}).items()
    }
    codes = as_text(values)
    # A flag stays 0 or 1, and an amount with a few labelled codes stays an amount.
    labelled = codes.drop_nulls().unique().is_in(list(labels))
    if len(labels) > 1 and not set(labels) <= {"0", "1"} and 2 * labelled.sum() > len(labelled):
        notes.append(f"'{name}' is read by its value labels.")
        return codes.replace(labels)
    return values.cast(pl.Float32) if meta.readstat_variable_types[name] == "float" else values


def open_statistical(content: bytes, kind: str, source: Source) -> Raw:
    import pyreadstat  # It is slow to import, and few files need it.

    options = {"encoding": source.encoding} if source.encoding and kind != "por" else {}
    try:
        read = getattr(pyreadstat, f"read_{kind}")
        table, meta = read(io.BytesIO(content), output_format="polars", **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as e:
        raise InputError(
            f"it cannot be read: {str(e).partition(chr(10))[0]}. Is it whole? If its text is in "
            f"another code page, {how_to_set('encoding', 'cp1252')}."
        ) from None
    if table.height < (meta.number_rows or 0):
        raise InputError(f"it breaks off after {table.height:,} of {meta.number_rows:,} rows.")
    notes: list[str] = []
    names = checked_names(table.columns)
    shown = [_as_shown(v, meta, notes).alias(name) for v, name in zip(table, names, strict=True)]
    return Raw.whole(Block.numbered(pl.DataFrame(shown), 1), notes)
