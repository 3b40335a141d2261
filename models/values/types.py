"""The four types of column that a model knows, and conversion to them without loss."""

import math
from typing import Literal

import polars as pl

from ...conf.errors import InputError, RowError, suggest
from .spellings import FLAGS, may_be_codes
from .storage import as_floats, as_text

ColumnType = Literal["number", "text", "boolean", "date"]
DTYPES = {"number": pl.Float64, "text": pl.String, "boolean": pl.Boolean, "date": pl.Date}


def column_type(dtype: pl.DataType) -> ColumnType:
    if dtype.is_numeric() or dtype == pl.Null:
        return "number"
    if dtype == pl.Boolean:
        return "boolean"
    return "date" if dtype.is_temporal() else "text"


def require(table: pl.DataFrame, name: str, what: str) -> pl.Series:
    if name not in table.columns:
        raise InputError(f"{what}: there is no column '{name}'. {suggest(name, table.columns)}")
    return table[name]


def refuse_where(wrong: pl.Series, values: pl.Series, key: str, remedy: str) -> None:
    """Name the first row whose number is impossible for the study's `key`."""
    if len(rows := wrong.arg_true()):
        held = f"{key}: '{values.name}' holds {values[rows[0]]:g} in"
        raise RowError(held, rows[0], f". {remedy}")


def as_flags(values: pl.Series, rows: pl.Series | None = None) -> pl.Series:
    """Convert any mix of spellings to booleans, for a column that a model knows as a flag."""
    if values.dtype == pl.Boolean:
        return values
    text = as_text(values)
    words = text.drop_nulls().unique()
    meant = words.str.strip_chars().str.to_lowercase().str.replace(r"^([01])\.0+$", "${1}")
    flags = meant.replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
    converted = text.replace_strict(words, flags, default=None, return_dtype=pl.Boolean)
    return _whole(text, converted, "1/0, yes/no or true/false", rows)


def flag_words(values: pl.Series) -> list[str]:
    """Return the distinct spellings in a column of flags."""
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        return []
    return sorted(as_text(values).drop_nulls().unique())


def _whole(
    values: pl.Series, converted: pl.Series, expected: str, rows: pl.Series | None
) -> pl.Series:
    lost = converted.is_null() & values.is_not_null()
    if lost.any():
        row = int(lost.arg_true()[0])
        error = RowError(
            f"Column '{values.name}' should hold {expected}, but",
            row,
            f" holds '{values[row]}'. Correct it, or leave it empty if it is unknown.",
        )
        raise error if rows is None else error.renumbered(rows)
    return converted


def as_type(values: pl.Series, kind: ColumnType, rows: pl.Series | None = None) -> pl.Series:
    """Convert a column, and refuse a value that would be lost. `rows` numbers them for that."""
    if kind == "text":
        return as_text(values)
    if kind == "boolean":
        flags = as_flags(values, rows)
        if may_be_codes(words := flag_words(values)):
            raise InputError(
                f"Column '{values.name}' should hold a flag, but mixes {', '.join(words)}, which "
                "may be codes. Write it with one pair, such as 1/0 or Y/N; or if it is a feature "
                "that holds codes, list it under data.categorical."
            )
        return flags
    if kind == "number" and values.dtype.is_numeric():
        values = as_floats(values)
    # Any NaN makes the sum NaN, and a sum is much the cheaper test.
    if values.dtype.is_float() and math.isnan(values.sum()):
        values = values.fill_nan(None)
    if values.dtype == DTYPES[kind]:
        return values
    if kind == "date" and values.dtype == pl.Datetime:
        converted = values.dt.date()
    elif kind == "date" and not values.dtype.is_temporal():
        converted = as_text(values).str.slice(0, 10).str.to_date("%Y-%m-%d", strict=False)
    elif kind == "number" and column_type(values.dtype) in ("text", "date"):
        converted = as_floats(as_text(values).cast(pl.Float64, strict=False))
        if converted.null_count() > values.null_count() and are_flags(values):
            return as_type(values, "boolean", rows).cast(pl.Float64)
    else:
        converted = values.cast(DTYPES[kind], strict=False)
    converted = _whole(values, converted, f"a {kind}", rows)
    return converted.fill_nan(None) if kind == "number" else converted


def are_flags(values: pl.Series) -> bool:
    """Return whether every value spells a flag, in any mix of pairs."""
    return as_text(values).drop_nulls().str.to_lowercase().is_in(list(FLAGS)).all()
