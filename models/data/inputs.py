"""The recipe that turns a file's columns into features. A model file carries it."""

import math
from collections.abc import Iterable
from typing import Literal, Self

import polars as pl

from ...conf import limits
from ...conf.data import Frequency, Macro
from ...conf.errors import InputError, suggest
from ...conf.features import Feature
from ...conf.source import Source
from ..stored import Stored
from .accounts import AnnualInput
from .expressions import quoted
from .features import names_read
from .spellings import FLAGS, MISSING, commonest_spellings, respelt, without_codes

ColumnType = Literal["number", "text", "boolean", "date"]
DTYPES = {"number": pl.Float64, "text": pl.String, "boolean": pl.Boolean, "date": pl.Date}
_MAX_SPELLINGS = 1000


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
    categories: dict[str, list[str]] = {}
    """How each text column's values are spelt. Other letter case is read as the same value."""
    missing: list[str] = []
    not_missing: list[str] = []
    """The study's additions to, and exceptions from, the usual spellings of a missing value."""
    series: bool = False
    """Whether the rows are the periods of one portfolio, each dated by its last day."""
    annual: AnnualInput | None = None
    """Columns that are read from the latest published year."""
    days_past_due: str | None = None
    """The column by which the rows of an obligor and period are reduced to the worst."""

    @property
    def looks_back(self) -> bool:
        """Whether a row's features depend on other rows."""
        if self.days_past_due or self.annual:
            return True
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
        needed.update(filter(None, [self.days_past_due]))
        columns = {name: kind for name, kind in self.columns.items() if name in needed}
        categories = {name: known for name, known in self.categories.items() if name in columns}
        annual = self.annual if self.annual and needed & set(self.annual.columns) else None
        kept = {"columns": columns, "features": features, "macro": macro, "annual": annual}
        return self.model_copy(update=kept | {"categories": categories})

    def spelt_as_in(self, table: pl.DataFrame, source: Source) -> Self:
        """With the spellings of the file that the model is fitted on."""
        categories = {}
        for name in (n for n, kind in self.columns.items() if kind == "text" and n != self.id):
            values = as_text(table[name])
            count = values.n_unique()
            is_feature = name in self.features.values() or quoted(name) in self.features.values()
            if count > limits.CATEGORIES and is_feature:
                raise InputError(
                    f"Column '{name}' has {count:,} categories, and the limit is "
                    f"{limits.CATEGORIES:,}. Group them, or list the features without it."
                )
            if count <= _MAX_SPELLINGS:
                categories[name] = commonest_spellings(values)
        missing = {"missing": source.missing, "not_missing": source.not_missing}
        return self.model_copy(update={"categories": categories} | missing)

    def typed(self, table: pl.DataFrame) -> list[pl.Series]:
        """The columns that the features read, with the types and spellings of the fit."""
        columns = []
        for name, kind in self.columns.items():
            values = require(table, name, "The model's inputs")
            if values.dtype == pl.String or kind == "text":
                kept = self.not_missing if kind == "text" else ()
                missing = [word for word in (*MISSING, *self.missing) if word not in kept]
                values = respelt(as_text(values), missing, self.categories.get(name, []))
            columns.append(without_codes(as_type(values, kind), self.missing))
        return columns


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
    if not values.dtype.is_float():
        return values.cast(pl.String)
    return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")


def as_type(values: pl.Series, kind: ColumnType, rows: pl.Series | None = None) -> pl.Series:
    """Convert a column, and refuse a value that would be lost. `rows` numbers them for that."""
    if kind == "text":
        return as_text(values)
    # Any NaN makes the sum NaN, and a sum is much the cheaper test.
    if values.dtype.is_float() and math.isnan(values.sum()):
        values = values.fill_nan(None)
    if values.dtype == DTYPES[kind]:
        return values
    if kind == "boolean":
        text = as_text(values).str.to_lowercase()
        converted = text.replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
    elif kind == "date" and not values.dtype.is_temporal():
        converted = as_text(values).str.slice(0, 10).str.to_date("%Y-%m-%d", strict=False)
    elif kind == "number" and column_type(values.dtype) in ("text", "date"):
        converted = as_text(values).cast(pl.Float64, strict=False)
    else:
        converted = values.cast(DTYPES[kind], strict=False)
    lost = converted.is_null() & values.is_not_null()
    if lost.any():
        row = int(lost.arg_true()[0])
        number = row + 1 if rows is None else rows[row]
        expected = "1/0, yes/no or true/false" if kind == "boolean" else f"a {kind}"
        raise InputError(
            f"Column '{values.name}' should hold {expected}, but row {number} holds "
            f"'{values[row]}'. Correct it, or leave it empty if it is unknown."
        )
    return converted.fill_nan(None) if kind == "number" else converted
