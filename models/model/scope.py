"""The rows that a model was developed on, and a count of the scored rows that are unlike them."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..data.building.population import meets
from ..data.expressions import names_in, words_compared
from ..data.features.inputs import Inputs
from ..data.joined.macro import MacroTable
from ..data.sample import Sample, index_rows
from ..exhibits import first_few
from ..parallel import in_threads
from ..stored import Stored, parts_of
from ..values.storage import as_text, with_nan
from ..values.types import as_type, require
from .predictor import Predictor

_WHAT = "population"
_NAMED = 5


def _special_codes(predictor: Predictor) -> list[tuple[str, float]]:
    """Return the predictor's numeric special codes, each with the name of its feature."""
    fields = map(vars, parts_of(predictor))
    codes = [(own["name"], code) for own in fields for code in own.get("special", ())]
    return [(name, code) for name, code in codes if not isinstance(code, str)]


def _measured(values: pl.Series, codes: Sequence[tuple[str, float]]) -> np.ndarray:
    """Return a feature's values, with NaN for the missing, the infinite and special codes."""
    x = with_nan(values)
    unmeasured = np.isinf(x)
    for code in (code for name, code in codes if name == values.name):
        unmeasured |= x == code
    return np.where(unmeasured, np.nan, x) if unmeasured.any() else x


class Scope(Stored):
    """The population and the ranges that a model was developed on. No PD depends on them."""

    inputs: Inputs | None = None
    """The features that the population's conditions read. Their other names are columns."""
    ranges: dict[str, tuple[float, float]] = {}
    """The lowest and highest training value of each numeric feature."""

    @classmethod
    def of(
        cls, population: Sequence[str], sample: Sample, rows: pl.DataFrame, predictor: Predictor
    ) -> Self:
        inputs, codes = sample.inputs, _special_codes(predictor)

        def extremes(name: str) -> tuple[float, float]:
            values = _measured(rows[name], codes)
            low, high = (f.reduce(values, initial=np.nan) for f in (np.fmin, np.fmax))
            return float(low), float(high)

        # A model of a default rate keeps the ranges of its transformed variables itself.
        features = () if inputs.series else predictor.features
        names = [name for name in features if rows.schema.get(name) == pl.Float64]
        spans = zip(names, in_threads(extremes, names, rows.height), strict=True)
        ranges = {name: span for name, span in spans if not np.isnan(span[0])}
        read = [name for condition in population for name in names_in(condition, _WHAT)]
        return cls(inputs=inputs.narrowed(read) if population else None, ranges=ranges)


def _listed(counts: Counter[str]) -> str:
    return first_few([f"{name} ({n:,})" for name, n in (+counts).most_common()], _NAMED, "; ")


@dataclass
class OutOfScope:
    """A count, over the blocks of one file, of the rows that lie outside a model's scope."""

    population: Sequence[str]
    scope: Scope
    inputs: Inputs
    predictor: Predictor
    rows: int = 0
    strangers: int = 0
    """The rows that fail a condition of the population."""
    extremes: int = 0
    """The rows with a value beyond a training range."""
    failed: Counter[str] = field(default_factory=Counter)
    beyond: Counter[str] = field(default_factory=Counter)
    unchecked: set[str] = field(default_factory=set)

    @property
    def columns(self) -> list[str]:
        """Return the columns that the population's conditions read from a file."""
        if not (inputs := self.scope.inputs):
            return []
        read = (name for condition in self.population for name in names_in(condition, _WHAT))
        plain = (name for name in read if name not in inputs.features)
        return list(dict.fromkeys([*inputs.columns, *inputs.joined, *plain]))

    def _meets(
        self, table: pl.DataFrame, condition: str, macro: Sequence[MacroTable]
    ) -> np.ndarray:
        inputs = self.scope.inputs or self.inputs
        # A reader names the columns that it left unread, without values.
        table = table.drop(name for name, dtype in table.schema.items() if dtype == pl.Null)
        read = names_in(condition, _WHAT)
        # Format 1 does not tell a column from a feature of the same name that the model dropped.
        if not self.scope.inputs and not set(read) <= inputs.names:
            raise InputError("the model does not define it")
        is_whole = self.inputs.looks_back or self.predictor.looks_back
        if inputs.narrowed(read).looks_back and not is_whole:
            raise InputError("it reads rows of other blocks")
        rows = index_rows(table, inputs)
        for name in set(read) - inputs.names:
            values = require(table, name, _WHAT)
            if values.dtype.is_numeric() and words_compared([condition], name, _WHAT):
                rows = rows.with_columns(as_text(values))
            elif values.dtype == pl.String and not words_compared([condition], name, _WHAT):
                with suppress(InputError):
                    rows = rows.with_columns(as_type(values, "number"))
        return meets(rows, condition, inputs, macro).to_numpy()

    def add(self, table: pl.DataFrame, sample: Sample) -> None:
        self.rows += table.height
        strange = np.zeros(table.height, bool)
        for condition in self.population:
            try:
                fails = ~self._meets(table, condition, sample.macro)
            except InputError:
                self.unchecked.add(condition)
            else:
                self.failed[condition] += int(fails.sum())
                strange |= fails
        self.strangers += int(strange.sum())
        extreme, codes = np.zeros(sample.rows.height, bool), _special_codes(self.predictor)
        for name, (low, high) in self.scope.ranges.items():
            if sample.rows.schema.get(name) == pl.Float64:
                values = _measured(sample.rows[name], codes)
                outside = (values < low) | (values > high)
                self.beyond[name] += int(np.count_nonzero(outside))
                extreme |= outside
        self.extremes += int(extreme.sum())

    def notes(self) -> list[str]:
        notes = []
        if self.extremes:
            notes.append(
                f"{self.extremes:,} of {self.rows:,} rows have a value beyond the training range: "
                f"{_listed(self.beyond)}."
            )
        if self.strangers:
            notes.append(
                f"{self.strangers:,} of {self.rows:,} rows were scored although they are outside "
                f"the model's population. They fail: {_listed(self.failed)}."
            )
        if unchecked := [condition for condition in self.population if condition in self.unchecked]:
            notes.append(
                f"The model was developed only where: {'; '.join(unchecked)}. That could not be "
                "checked on this file, and every row was scored."
            )
        return notes
