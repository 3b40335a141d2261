"""Rated rows, whoever rated them, and what tests find on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
import polars as pl

from ....conf.data import Frequency
from ....conf.specification import Specification
from ...data.columns import PERIOD, Y, numbers, outcome_and_weight, where
from ...data.overlap import design_effect
from ...data.periods.calendar import MONTHS, span_label
from ...exhibits import Exhibit, Notice
from ...model.level import implied_level
from ...model.model import Model
from ...model.stance import StatedLevel
from ...statistics.accuracy import Groups
from ...statistics.measures import Metrics
from ...statistics.traffic_lights import StatisticalTest
from ...stored import Floats, Integers

PD = "__pd"
SCORE = "__score"
"""What ranks the rows: unlike the PD, it does not move when a model is recalibrated."""
GRADE = "__grade"
"""The grade's position, from 0 for the best."""
Aspect = Literal["Ranking", "Accuracy", "Calibration", "Stability"]
"""A default rate has no ranking: its accuracy against naive forecasts takes that place."""
LEVEL_KEY = "calibration.level"


def arrays(rows: pl.DataFrame, column: str = PD) -> tuple[Floats, Floats, Floats]:
    """Return the rows' outcomes, their PDs or another column, and their weights."""
    y, weight = outcome_and_weight(rows)
    return y, numbers(rows, column), weight


@dataclass(frozen=True, eq=False)
class Book:
    """Rows with PDs and grades from any system, and the periods and horizon that they refer to."""

    rows: pl.DataFrame
    """The columns of a sample, with PD, SCORE and GRADE. Y is null on rows not to be tested."""
    grades: list[str]
    horizon: int
    frequency: Frequency
    level: StatedLevel | None = None
    level_key: str = ""
    """The key or flag that would state the level, where the user has not."""
    counted: bool = False
    """Whether each row stands for many obligors, who cannot be followed from period to period."""

    @classmethod
    def of(
        cls, model: Model, rows: pl.DataFrame, pd: Floats, written: Specification | None = None
    ) -> Self:
        """Return rows with their PDs, graded on a model's scale.

        `written` is the specification as the study gives it, before validation chose a level.
        """
        rated = {PD: pd, SCORE: pd, GRADE: model.scale.position(pd)}
        rows = rows.with_columns(pl.Series(name, values) for name, values in rated.items())
        level, frequency = model.stance.stated, model.inputs.frequency
        is_chosen = written and not written.philosophy and implied_level(written) != level
        key = LEVEL_KEY if not level or (is_chosen and level == "point_in_time") else ""
        return cls(rows, model.scale.grades, model.horizon_months, frequency, level, key)

    @property
    def has_time(self) -> bool:
        return PERIOD in self.rows.columns

    @property
    def matured(self) -> pl.DataFrame:
        return where(self.rows, pl.col(Y).is_not_null())

    @property
    def newest(self) -> pl.DataFrame:
        """Return the latest period's rows, with or without an outcome."""
        return where(self.rows, pl.col(PERIOD) == pl.max(PERIOD)) if self.has_time else self.rows

    @property
    def periods_a_year(self) -> int:
        return 12 // MONTHS[self.frequency]

    @property
    def overlap(self) -> int:
        """Return the number of periods in an outcome window."""
        return max(-(-self.horizon // MONTHS[self.frequency]), 1) if self.has_time else 1

    def periods(self, rows: pl.DataFrame) -> Integers:
        """Return each row's period, counted from 0 for the first among these rows."""
        if not self.has_time:
            return np.zeros(rows.height, int)
        period = rows[PERIOD].to_numpy().astype(int)
        return period - period.min()

    def cells(self, rows: pl.DataFrame) -> Groups:
        """Return the rows, defaults and expected defaults by consecutive period and by grade."""
        grade = rows[GRADE].to_numpy().astype(int)
        return Groups.crossed(self.periods(rows), grade, len(self.grades), *arrays(rows))

    def effect(self, rows: pl.DataFrame) -> float:
        """Return the design effect, by which tests divide their counts of rows and defaults. Where
        outcome windows overlap, one default marks several rows, so these are not independent."""
        if not self.has_time:
            return 1.0
        if self.counted:
            period = rows[PERIOD].unique().to_numpy().astype(int)
            shared = 1 - np.abs(period[:, None] - period) / self.overlap
            return float(shared.clip(0).sum() / len(period))
        return design_effect(rows, numbers(rows, PD), self.horizon, self.frequency)

    def span(self, rows: pl.DataFrame) -> str:
        return span_label(rows[PERIOD], self.frequency) if self.has_time else "the file"


@dataclass(frozen=True, eq=False)
class Findings:
    """The tests, metrics and exhibits of a validation, or of one part of it."""

    portfolio_tests: list[StatisticalTest] = field(default_factory=list)
    """The tests of the whole portfolio."""
    details: list[StatisticalTest] = field(default_factory=list)
    """The tests of single grades and of single moves between grades."""
    inputs: list[StatisticalTest] = field(default_factory=list)
    """The stability of each input."""
    metrics: Metrics = field(default_factory=dict)
    parts: dict[str, list[Exhibit]] = field(default_factory=dict)
    grades: dict[str, StatisticalTest] = field(default_factory=dict)
    """Whether each grade's PD is too low, allowing for the number of grades."""
    periods: dict[str, StatisticalTest] = field(default_factory=dict)
    """The same of each period."""
    level: list[Notice] = field(default_factory=list)
    """What the tests of the portfolio's level found, in words."""
    basis: str = ""
    """Which tests give the colours, and the cycle that is allowed for."""
    aspects: dict[Aspect, list[StatisticalTest]] = field(default_factory=dict)
    """The portfolio's tests, by what they judge. The first of each is its main test."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        aspects: dict[Aspect, list[StatisticalTest]] = {}
        for each in parts:
            for aspect, tests in each.aspects.items():
                aspects.setdefault(aspect, []).extend(tests)
        return cls(
            [test for each in parts for test in each.portfolio_tests],
            [test for each in parts for test in each.details],
            [test for each in parts for test in each.inputs],
            {key: value for each in parts for key, value in each.metrics.items()},
            {key: value for each in parts for key, value in each.parts.items()},
            {key: value for each in parts for key, value in each.grades.items()},
            {key: value for each in parts for key, value in each.periods.items()},
            [notice for each in parts for notice in each.level],
            "".join(each.basis for each in parts),
            aspects,
        )

    def understated(self, status: str) -> list[str]:
        """Return the grades whose test of too low a PD has this status."""
        return [f"grade {grade}" for grade, test in self.grades.items() if test.status == status]

    def named(self, status: str) -> list[str]:
        """Name the tests of a status. Some grades are amber by chance, so only red ones count."""
        names = [
            test.name for test in (*self.portfolio_tests, *self.inputs) if test.status == status
        ]
        if status == "red" and (grades := self.understated(status)):
            names.append(f"PD too low in {', '.join(grades)}")
        return names

    @property
    def tests(self) -> list[StatisticalTest]:
        return [*self.portfolio_tests, *self.inputs, *self.details]
