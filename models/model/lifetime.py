"""The hazards of the steps after a model's own horizon, as they stand in the model file."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from ..statistics.hazards import survival
from ..stored import Floats, Stored
from ..values.storage import as_text
from .calibration import Adjustment, calibrated, log_odds

Chances = list[Annotated[float, Field(ge=0, le=1)]]


@dataclass(frozen=True, eq=False)
class Curves:
    """A line for each obligor or grade, and a column for each step."""

    hazards: Floats
    """The chance of default in a step, given presence at its start."""
    exits: Floats
    """The chance of leaving at the end of a step that passed without default."""

    @property
    def present(self) -> Floats:
        """Return the chance of being there when each step starts."""
        stays = survival(self.hazards[:, :-1]) * survival(self.exits[:, :-1])
        return np.column_stack([np.ones(len(stays)), stays])

    @property
    def marginal(self) -> Floats:
        """Return the chance, seen from the start, of default in that very step."""
        return self.present * self.hazards

    @property
    def cumulative(self) -> Floats:
        return np.minimum(np.cumsum(self.marginal, axis=1), 1)

    def __getitem__(self, lines: np.ndarray | slice) -> Self:
        return type(self)(self.hazards[lines], self.exits[lines])

    def mean(self, weight: Floats) -> Self:
        """Return the one line whose cumulative PD is the weighted mean of all lines'."""
        present = self.present * weight[:, None] + 1e-300
        hazards = np.average(self.hazards, axis=0, weights=present)
        exits = np.average(self.exits, axis=0, weights=present * (1 - self.hazards))
        return type(self)(hazards[None], exits[None])


def uncrossed(cumulative: Floats) -> Floats:
    """Raise each grade's curve to any better grade's. More exits can pull a worse one down."""
    return np.maximum.accumulate(cumulative, axis=0)


class Effect(Stored):
    """What one variable adds to the log-odds of each step."""

    name: str
    knots: list[float] = []
    """The knots of a numeric variable. The effect is straight between them, and flat beyond."""
    levels: list[str] = []
    """The categories, if the variable holds categories."""
    special: list[float] = []
    """Codes that count as missing."""
    values: list[list[float]]
    """For each step: at each knot or level, and last for a missing value or another category."""

    def check(self) -> None:
        if bool(self.knots) == bool(self.levels) or any(a >= b for a, b in pairwise(self.knots)):
            raise ValueError("an effect needs either rising knots or levels")
        if {len(step) for step in self.values} != {len(self.knots or self.levels) + 1}:
            raise ValueError("an effect needs a value for each knot or level, and one more")

    def at(self, given: pl.Series) -> Floats:
        """Return the effect, with a line for each value and a column for each step."""
        table = np.array(self.values).T
        other = len(table) - 1
        if self.levels:
            place = as_text(given).replace_strict(self.levels, range(other), default=other)
            return table[place.fill_null(other).cast(pl.Int64).to_numpy()]
        x = given.cast(pl.Float64).to_numpy()
        position = np.interp(x, self.knots, np.arange(other))
        position[np.isnan(x) | np.isin(x, self.special)] = other
        below = position.astype(int)
        share = (position - below)[:, None]
        return table[below] * (1 - share) + table[np.minimum(below + 1, other)] * share


class Equations(Stored):
    """One additive logit for each of some steps."""

    intercepts: list[float] = Field(min_length=1)
    score: Effect
    """The effect of the log-odds of the model's PD, as calibrated when these were fitted."""
    features: list[Effect]

    def check(self) -> None:
        if {len(e.values) for e in (self.score, *self.features)} != {len(self.intercepts)}:
            raise ValueError("every effect needs values for each step")

    def index(self, score: Floats, rows: pl.DataFrame) -> Floats:
        total = self.score.at(pl.Series(score)) + self.intercepts
        for effect in self.features:
            total += effect.at(rows[effect.name])
        return total


class Lifetime(Stored):
    defaults: Equations
    """The hazard of each step from the second on."""
    exits: Equations | None = None
    """Where exits compete: the chance of leaving at the end of each step but the last."""
    fitted_steps: int = Field(ge=2)
    """The steps that the data reached, the first included. Later ones are extrapolated."""
    reversion: float = Field(ge=0, le=1)
    """The share of the obligors' differences in log-odds that each such step keeps."""
    calibrated_by: int = Field(ge=0)
    """How many steps the model's calibration had. Any added since apply to every hazard."""
    grade_hazards: list[Chances] = Field(min_length=1)
    grade_exits: list[Chances]
    """The mean curve of each grade that had training rows, best first, from the first step."""

    def check(self) -> None:
        lengths = {len(line) for line in (*self.grade_hazards, *self.grade_exits)}
        lengths |= {len(self.exits.intercepts) + 1} if self.exits else set()
        if lengths != {self.steps} or len(self.grade_exits) != len(self.grade_hazards):
            raise ValueError("the lifetime curves must all have the same number of steps")

    @property
    def steps(self) -> int:
        return 1 + len(self.defaults.intercepts)

    def curves(
        self, raw: Floats, rows: pl.DataFrame, calibration: list[Adjustment], floor: float
    ) -> Curves:
        """Return the rows' curves, given the predictor's `raw` probability for each."""
        fitted, since = calibration[: self.calibrated_by], calibration[self.calibrated_by :]
        score = log_odds(calibrated(raw, fitted, 0))
        later = calibrated(special.expit(self.defaults.index(score, rows)), since, floor)
        hazards = np.column_stack([calibrated(raw, calibration, floor), later])
        exits = np.zeros_like(hazards)
        if self.exits:
            exits[:, :-1] = special.expit(self.exits.index(score, rows))
        return Curves(hazards, exits)

    def typical(self, pds: Floats, calibration: list[Adjustment], floor: float) -> Curves:
        """Return the curves of average obligors with these PDs, interpolated between grades."""
        hazards = calibrated(np.array(self.grade_hazards), calibration[self.calibrated_by :], floor)
        known = log_odds(hazards)

        def between(columns: Floats) -> Floats:
            return np.column_stack([np.interp(log_odds(pds), known[:, 0], c) for c in columns.T])

        later = special.expit(between(known[:, 1:]))
        return Curves(np.column_stack([pds, later]), between(np.array(self.grade_exits)))
