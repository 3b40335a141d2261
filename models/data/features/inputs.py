"""The recipe that turns a file's columns into features. A model file carries it."""

from collections.abc import Iterable, Sequence
from typing import Self

import polars as pl
from pydantic import Field

from ....conf import limits
from ....conf.data import Frequency, Join, Macro
from ....conf.errors import InputError
from ....conf.features import Feature
from ....conf.source import Source
from ...stored import Stored
from ...values.spellings import MISSING, commonest_spellings, respelt, with_zeros_of, without_codes
from ...values.storage import as_text
from ...values.types import ColumnType, as_flags, as_type, column_type
from ..expressions import quoted, words_compared
from ..joined.accounts import AnnualInput
from ..joined.macro import MacroTable
from ..outcomes.default_dates import DefaultDates
from ..outcomes.states import States, carried_forward
from ..periods.reading import Spelling
from .computing import names_read

_MAX_SPELLINGS = 1000
_READING_KEYS = ("missing", "not_missing", "wide", "fill_down", "percent", "value_labels")


class MacroInput(Stored):
    source: Macro | Join = Field(union_mode="left_to_right")
    columns: list[str]
    text: list[str] = []
    """The columns that hold categories. Only a second obligor file has any."""

    @classmethod
    def of(cls, table: MacroTable) -> Self:
        text = [name for name in table.columns if table.frame[name].dtype == pl.String]
        return cls(source=table.source, columns=table.columns, text=text)

    def comes_from(self, table: MacroTable) -> bool:
        """Return whether a table was read from this file, and from the same sheet or query."""
        own, other = self.source, table.source
        return (own.path, own.sheet, own.query) == (other.path, other.sheet, other.query)


class Inputs(Stored):
    """How a file's columns are read and turned into features, alike in fitting and scoring."""

    id: str | None = None
    time: str | None = None
    frequency: Frequency = "year"
    spelling: Spelling = Spelling()
    """How the time column was read. It settles what a file to score leaves in doubt."""
    columns: dict[str, ColumnType]
    """The file's columns that the features read."""
    features: dict[str, Feature]
    """In order: a definition may read the features above it."""
    macro: list[MacroInput] = []
    categories: dict[str, list[str]] = {}
    """How each text column's values are spelt. `Categories` recognises their other forms."""
    ordered: dict[str, dict[str, int]] = {}
    """For each feature of ordered categories, the rank of every grade, the best first."""
    missing: list[str] = []
    not_missing: list[str] = []
    """The study's additions to, and exceptions from, the usual spellings of a missing value."""
    series: bool = False
    """Whether the rows are the periods of one portfolio, each dated by its last day."""
    annual: AnnualInput | None = None
    """Columns that are read from the latest published year."""
    days_past_due: str | None = None
    """The column by which the rows of an obligor and period are reduced to the worst."""
    states: States = States()
    """The rows that get no PD, where the file to score tells of them."""
    default_dates: DefaultDates | None = None
    """The columns by whose dates a row is in default, and likewise gets no PD."""
    carry_forward: bool = False
    """Whether a file's rows are dated actions, which are carried to the end of each period."""
    wide: bool | str = False
    """Whether the file had a column for each period, or the name of what those held."""
    fill_down: list[str] = []
    """The columns in which an empty cell repeats the value above."""
    percent: list[str] = []
    """The columns whose unit is percent, so that 6.11% is read as 6.11."""
    value_labels: list[str] | None = None
    """The columns that were read by their value labels, if the file was of a kind that has any."""

    @property
    def looks_back(self) -> bool:
        """Return whether a row's features depend on other rows."""
        if self.days_past_due or self.annual:
            return True
        return not all(isinstance(feature, str) for feature in self.features.values())

    @property
    def joined(self) -> dict[str, ColumnType]:
        """Return the columns that come from other files, unless a file to score holds them."""
        return {n: "text" if n in e.text else "number" for e in self.macro for n in e.columns}

    @property
    def macro_series(self) -> list[str]:
        """Return the joined columns that obligors share, unlike accounts or a second file's."""
        shared = (e for e in self.macro if not isinstance(e.source, Join))
        return [n for e in shared if not e.source.by or e.source.by != self.id for n in e.columns]

    @property
    def types(self) -> dict[str, ColumnType]:
        """Return the columns that the features read, from whichever file."""
        return self.columns | self.joined

    @property
    def percent_columns(self) -> list[str]:
        """Return the columns whose unit is percent, from whichever file."""
        return [*self.percent, *(name for entry in self.macro for name in entry.source.percent)]

    @property
    def names(self) -> set[str]:
        """Return every column that scoring may read from a file."""
        keys = (*self.states.columns, *filter(None, [self.id, self.time]))
        dates = self.default_dates.columns if self.default_dates else ()
        return {*self.types, *self.features, *keys, *dates}

    def narrowed(self, names: Iterable[str]) -> Self:
        """Return a copy with only what is needed to compute these features."""
        needed = set(names)
        features: dict[str, Feature] = {}
        for name, feature in reversed(self.features.items()):
            if name in needed:
                needed.discard(name)
                needed.update(names_read(name, feature))
                features = {name: feature} | features
        macro = [
            entry.model_copy(update={"columns": columns})
            for entry in self.macro
            if (columns := [name for name in entry.columns if name in needed])
        ]
        needed.update(entry.source.by for entry in macro if entry.source.by)
        needed.update(filter(None, [self.days_past_due]))
        columns = {name: kind for name, kind in self.columns.items() if name in needed}
        categories = {name: known for name, known in self.categories.items() if name in needed}
        annual = self.annual if self.annual and needed & set(self.annual.columns) else None
        kept = {"columns": columns, "features": features, "macro": macro, "annual": annual}
        ordered = {name: ranks for name, ranks in self.ordered.items() if name in features}
        return self.model_copy(update=kept | {"categories": categories, "ordered": ordered})

    def spelt_as_in(
        self, table: pl.DataFrame, source: Source, files: Sequence[MacroTable] = ()
    ) -> Self:
        """Return a copy with the spellings and shape of the file that the model is fitted on."""
        settings = {key: getattr(source, key) for key in _READING_KEYS}
        fitted = self.model_copy(update=settings | {"spelling": Spelling.of(source)})
        categories = {}
        expressions = [feature for feature in self.features.values() if isinstance(feature, str)]
        frames = {name: file.frame for file in files for name in file.columns}
        for name in (n for n, kind in self.types.items() if kind == "text" and n != self.id):
            values = as_text(frames.get(name, table)[name])
            count = values.n_unique()
            is_feature = name in self.features.values() or quoted(name) in self.features.values()
            if count > limits.CATEGORIES and is_feature:
                raise InputError(
                    f"Column '{name}' has {count:,} categories, and the limit is "
                    f"{limits.CATEGORIES:,}. Group them, or list the features without it."
                )
            if count <= _MAX_SPELLINGS or is_feature:
                file = fitted._file_of(name)
                absent = [word for word in file.missing if word not in file.not_missing]
                compared = words_compared(expressions, name, "features")
                categories[name] = with_zeros_of(commonest_spellings(values, absent), compared)
        return fitted.model_copy(update={"categories": categories})

    def spelt_like(self, other: "Inputs") -> Self:
        """Return a copy that spells shared categories, and reads flags, as `other` does."""
        columns = dict(self.columns)
        for name in columns.keys() & other.columns.keys():
            if "boolean" in (columns[name], other.columns[name]):
                columns[name] = other.columns[name]
        categories = dict(self.categories)
        for name in categories.keys() & other.categories.keys():
            own = pl.Series(categories[name], dtype=pl.String)
            theirs = respelt(own, (), other.categories[name])
            categories[name] = theirs.unique(maintain_order=True).to_list()
        return self.model_copy(update={"columns": columns, "categories": categories})

    def by_period(self, table: pl.DataFrame) -> pl.DataFrame:
        """Return a table to score with its actions carried forward, if the fit's were."""
        obligor, time = self.id or "", self.time or ""
        if not (self.carry_forward and {obligor, time} <= set(table.columns)):
            return table
        return carried_forward(table, obligor, time, self.frequency, self.states)

    def _file_of(self, name: str) -> Source | Self:
        """Return the holder of a column's `missing` and `not_missing`: each file has its own."""
        return next((entry.source for entry in self.macro if name in entry.columns), self)

    def missing_words(self, name: str) -> list[str]:
        """Return every spelling of a missing value in a column."""
        file = self._file_of(name)
        kept = file.not_missing if self.types.get(name) == "text" else ()
        return [word for word in (*MISSING, *file.missing) if word not in kept]

    def typed(self, values: pl.Series) -> pl.Series:
        """Convert a column that the features read to the type and the spellings of the fit."""
        name, kind = values.name, self.types[values.name]
        codes = self._file_of(name).missing
        values = without_codes(values, codes)
        if "text" in (kind, column_type(values.dtype)):
            known = self.categories.get(name, [])
            values = respelt(as_text(values), self.missing_words(name), known)
            if kind == "number":
                scale = "" if name in self.percent_columns else "e-2"
                values = values.str.replace(r"^([-+]?[\d.]+) ?%$", "${1}" + scale)
                values = without_codes(as_type(values, kind), codes)
        return as_flags(values) if kind == "boolean" else as_type(values, kind)
