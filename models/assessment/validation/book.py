"""Rated rows, whoever rated them, and what tests find on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import polars as pl

from ....conf.data import Frequency
from ...data.columns import PERIOD, Y, numbers, outcome_and_weight, where
from ...data.overlap import design_effect
from ...data.periods import period_label
from ...exhibits import Exhibit
from ...model.model import Model
from ...statistics.measures import Metrics
from ...statistics.verdict import Verdict
from ...stored import Floats

PD = "__pd"
SCORE = "__score"
"""What ranks the rows: unlike the PD, it does not move when a model is recalibrated."""
GRADE = "__grade"
"""The grade's position, from 0 for the best."""


def arrays(rows: pl.DataFrame, column: str = PD) -> tuple[Floats, Floats, Floats]:
    y, weight = outcome_and_weight(rows)
    return y, numbers(rows, column), weight


@dataclass(frozen=True, eq=False)
class Book:
    rows: pl.DataFrame
    """The columns of a sample, with PD, SCORE and GRADE. Y is null on rows not to be tested."""
    grades: list[str]
    horizon: int
    frequency: Frequency

    @classmethod
    def of(cls, model: Model, rows: pl.DataFrame, pd: Floats) -> Self:
        """Rows with their PDs, graded on a model's scale."""
        rated = {PD: pd, SCORE: pd, GRADE: model.scale.position(pd)}
        rows = rows.with_columns(pl.Series(name, values) for name, values in rated.items())
        return cls(rows, model.scale.grades, model.horizon_months, model.inputs.frequency)

    @property
    def has_time(self) -> bool:
        return PERIOD in self.rows.columns

    @property
    def matured(self) -> pl.DataFrame:
        return where(self.rows, pl.col(Y).is_not_null())

    @property
    def newest(self) -> pl.DataFrame:
        """The latest period's rows, with or without an outcome."""
        return where(self.rows, pl.col(PERIOD) == pl.max(PERIOD)) if self.has_time else self.rows

    def effect(self, rows: pl.DataFrame) -> float:
        if not self.has_time:
            return 1.0
        return design_effect(rows, numbers(rows, PD), self.horizon, self.frequency)

    def span(self, rows: pl.DataFrame) -> str:
        """Such as "2019 to 2021"."""
        if not self.has_time:
            return "the file"
        ends = rows.select(first=pl.min(PERIOD), last=pl.max(PERIOD)).row(0)
        labels = dict.fromkeys(period_label(period, self.frequency) for period in ends)
        return " to ".join(labels)


@dataclass(frozen=True, eq=False)
class Findings:
    verdicts: list[Verdict] = field(default_factory=list)
    """The tests of the whole portfolio."""
    details: list[Verdict] = field(default_factory=list)
    """The tests of single grades and of single moves between grades."""
    inputs: list[Verdict] = field(default_factory=list)
    """The stability of each input."""
    metrics: Metrics = field(default_factory=dict)
    parts: dict[str, list[Exhibit]] = field(default_factory=dict)
    grades: dict[str, Verdict] = field(default_factory=dict)
    """Of the details, Jeffreys' test of each grade."""

    @classmethod
    def joined(cls, halves: Sequence[Self]) -> Self:
        return cls(
            [verdict for each in halves for verdict in each.verdicts],
            [verdict for each in halves for verdict in each.details],
            [verdict for each in halves for verdict in each.inputs],
            {key: value for each in halves for key, value in each.metrics.items()},
            {key: value for each in halves for key, value in each.parts.items()},
            {key: value for each in halves for key, value in each.grades.items()},
        )

    def understated(self, status: str) -> list[str]:
        """The grades whose Jeffreys test has this status."""
        return [f"grade {grade}" for grade, test in self.grades.items() if test.status == status]

    def named(self, status: str) -> list[str]:
        """The tests of a status. Some grades are amber by chance, so only red ones count."""
        names = [test.name for test in (*self.verdicts, *self.inputs) if test.status == status]
        if status == "red" and (grades := self.understated(status)):
            names.append(f"Jeffreys, {', '.join(grades)}")
        return names

    @property
    def tests(self) -> list[Verdict]:
        return [*self.verdicts, *self.inputs, *self.details]
