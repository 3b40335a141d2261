"""The recipe that turns a file's columns into features. A model file carries it."""

from collections.abc import Iterable
from typing import Literal, Self

import polars as pl

from ...conf.data import Frequency, Macro
from ...conf.errors import InputError, suggest
from ...conf.features import Feature
from ..stored import Stored
from .features import names_read

ColumnType = Literal["number", "text", "boolean", "date"]
DTYPES = {"number": pl.Float64, "text": pl.String, "boolean": pl.Boolean, "date": pl.Date}


class MacroInput(Stored):
    source: Macro
    columns: list[str]


class Inputs(Stored):
    id: str | None = None
    time: str | None = None
    frequency: Frequency = "year"
    columns: dict[str, ColumnType]
    """The file's columns that the features read."""
    features: dict[str, Feature]
    """In order: a definition may read the features above it."""
    macro: list[MacroInput] = []

    @property
    def looks_back(self) -> bool:
        """Whether a row's features depend on other rows."""
        return not all(isinstance(feature, str) for feature in self.features.values())

    def narrowed(self, names: Iterable[str]) -> Self:
        """Only what is needed to compute these features."""
        needed = set(names)
        features: dict[str, Feature] = {}
        for name, feature in reversed(self.features.items()):
            if name in needed:
                needed.discard(name)
                needed.update(names_read(name, feature))
                features = {name: feature} | features
        macro = [
            MacroInput(source=entry.source, columns=columns)
            for entry in self.macro
            if (columns := [name for name in entry.columns if name in needed])
        ]
        needed.update(entry.source.by for entry in macro if entry.source.by)
        columns = {name: kind for name, kind in self.columns.items() if name in needed}
        return self.model_copy(update={"columns": columns, "features": features, "macro": macro})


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


def as_text(values: pl.Series) -> pl.Series:
    """Text, with whole numbers spelt the same whether they came as 7 or as 7.0."""
    text = values.fill_nan(None) if values.dtype.is_float() else values
    text = text.cast(pl.String)
    return text.str.strip_suffix(".0") if values.dtype.is_float() else text


def as_type(values: pl.Series, kind: ColumnType) -> pl.Series:
    """Convert a column, and refuse a value that would be lost."""
    if kind == "text":
        return as_text(values)
    if values.dtype.is_float():
        values = values.fill_nan(None)
    if values.dtype == DTYPES[kind]:
        return values
    if kind == "boolean":
        spellings = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
        text = as_text(values).str.to_lowercase()
        converted = text.replace_strict(spellings, default=None, return_dtype=pl.Boolean)
    elif kind == "date" and not values.dtype.is_temporal():
        converted = as_text(values).str.slice(0, 10).str.to_date("%Y-%m-%d", strict=False)
    elif kind == "number" and column_type(values.dtype) in ("text", "date"):
        converted = as_text(values).cast(pl.Float64, strict=False)
    else:
        converted = values.cast(DTYPES[kind], strict=False)
    lost = converted.is_null() & values.is_not_null()
    if lost.any():
        row = int(lost.arg_true()[0])
        expected = "1/0, yes/no or true/false" if kind == "boolean" else f"a {kind}"
        raise InputError(
            f"Column '{values.name}' should hold {expected}, but row {row + 1} holds "
            f"'{values[row]}'. Correct it, or leave it empty if it is unknown."
        )
    return converted.fill_nan(None) if kind == "number" else converted
