"""The chain from one-year default rates to capital PDs, stage by stage. Best grade first."""

from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import Field

from ...conf.capital import Capital
from ..statistics.long_run import mean_rate
from ..stored import Floats, Integers, Stored

CEILING = 0.9999
"""A PD of 1 would say that the obligor is in default."""
COLUMNS = ("long_run_pd", "capital_pd")
Method = Literal["grade", "quasi_moments", "portfolio"]
_Count = Annotated[float, Field(ge=0)]
_Pd = Annotated[float, Field(gt=0, lt=1)]


class Cohorts(Stored):
    """The obligors of each grade at each start date, and those that defaulted within a year."""

    periods: list[int] = Field(min_length=1)
    """Numbered from the year 0, in the model's frequency."""
    obligors: list[list[_Count]]
    defaults: list[list[_Count]]
    weights: list[_Count]
    """Each period's weight in the long-run average, which is 0 if it does not count."""
    effect: float = Field(default=1, ge=1)
    """How many of the counted windows one default marks."""

    def check(self) -> None:
        lines = (self.obligors, self.defaults, self.weights)
        widths = {len(line) for line in (*self.obligors, *self.defaults)}
        if {len(each) for each in lines} != {len(self.periods)} or len(widths) != 1:
            raise ValueError("cohorts need obligors, defaults and a weight for each period")
        if not any(self.weights):
            raise ValueError("no cohort counts")

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        return np.array(self.obligors), np.array(self.defaults), np.array(self.weights)

    @property
    def counted(self) -> np.ndarray:
        return np.array(self.weights) > 0

    @property
    def rates(self) -> Floats:
        """Return the portfolio's one-year default rate of each period."""
        return np.sum(self.defaults, axis=1) / np.sum(self.obligors, axis=1)

    @property
    def shares(self) -> Floats:
        """Return each grade's mean share of the portfolio."""
        obligors, _, weights = self.arrays
        return np.average(obligors / obligors.sum(axis=1, keepdims=True), axis=0, weights=weights)

    @property
    def grade_rates(self) -> Floats:
        """Return each grade's long-run average rate, or NaN if it was always empty."""
        obligors, defaults, weights = self.arrays
        grades = zip(obligors.T, defaults.T, strict=True)
        return np.array([mean_rate(*counts, weights) for counts in grades])


class CapitalChain(Stored):
    settings: Capital
    cohorts: Cohorts
    observed_average: _Pd
    """The unweighted mean of the counted one-year rates."""
    long_run_average: _Pd
    """The mean of those rates, with bad years weighted up where they are too few."""
    central_tendency: _Pd | None = None
    """The specification's central tendency, which takes the place of the long-run average."""
    method: Method
    """`grade` if every grade has its own average; otherwise the curve that the others follow."""
    own_average: list[bool]
    overfitted: bool = False
    """Whether the curve has the validation's accuracy ratio, as the cohorts' is clearly higher."""
    calibrated_pd: list[_Pd]
    long_run_pd: list[_Pd]
    """The best estimate: the calibrated PD after the appropriate adjustments."""
    correlation: float = Field(ge=0, lt=1)
    persistence: float = Field(ge=0, lt=1)
    cycle_source: str
    """A sentence on where the correlation and the persistence come from."""
    margin_a: list[_Count]
    margin_b: list[_Count]
    margin_c: list[Annotated[float, Field(gt=0)]]
    capital_pd: list[_Pd]
    """The best estimate plus the three margins, and at least the floor."""

    def check(self) -> None:
        stages = [self.long_run_pd, self.margin_a, self.margin_b, self.margin_c]
        others = (self.own_average, self.calibrated_pd, self.capital_pd, self.cohorts.obligors[0])
        if len({len(each) for each in (*stages, *others)}) != 1:
            raise ValueError("each stage of the capital chain needs a value for each grade")
        final = final_pd(np.array(stages), self.settings.floor)
        if not np.allclose(final, self.capital_pd, rtol=1e-9, atol=0) or (np.diff(final) < 0).any():
            raise ValueError("capital PDs must be the floored sum of their stages, and never fall")

    def columns(self, grades: Integers) -> list[pl.Series]:
        """Return the columns `long_run_pd` and `capital_pd` for these positions on the scale."""
        return [pl.Series(name, np.array(getattr(self, name))[grades]) for name in COLUMNS]


def final_pd(stages: Floats, floor: float) -> Floats:
    """Add up the lines of the best estimate and the margins, and then apply the floor."""
    return np.clip(stages.sum(axis=0), floor, CEILING)
