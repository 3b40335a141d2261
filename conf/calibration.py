"""From a model's raw probability to a PD, a grade and points."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .section import Probability, Section

Level = Literal["pooled", "point_in_time", "long_run"]


class Calibration(Section):
    method: Literal["mean", "prior", "bins", "platt", "isotonic"] = "mean"
    """`mean` and `prior` change nothing without undersampling. With it, `prior` adds the log of
    the share kept to the log-odds, and `mean` then shifts them until the mean PD of all training
    rows equals their default rate. The others are curves fitted to all training rows; for
    `xgboost`, to their predictions from five folds of obligors."""
    bins: int = Field(default=10, ge=2, le=100)
    """The number of PD bins for the `bins` method."""
    spacing: Literal["count", "width"] = "count"
    """PD bins of equal count or of equal width."""
    slope: Literal["validated"] | Annotated[float, Field(gt=0, le=10)] | None = None
    """Multiply the log-odds by this before the level is set. `validated` takes the calibration
    slope on the validation folds, if its 95% interval excludes 1."""
    level: Level | Literal["auto"] = "pooled"
    """The default rate that the mean PD meets. `pooled`: that of all training rows.
    `point_in_time`: that of the latest training periods. `long_run`: the unweighted mean of the
    periods' rates. `auto` follows `philosophy`, and otherwise chooses on time-ordered validation;
    it is `pooled` without `data.time`."""
    window_months: int | None = Field(default=None, ge=1, le=600)
    """The latest months of training rows that set a point-in-time level. By default it is chosen
    on time-ordered validation."""
    central_tendency: Probability | None = None
    """Shift the log-odds afterwards until the mean training PD equals this rate. `level` says
    over which rows that mean is taken, and `auto` then means `long_run`."""

    @model_validator(mode="before")
    @classmethod
    def _method_alone(cls, given: Any) -> Any:
        return {"method": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _window_has_its_level(self) -> Self:
        if self.window_months and self.level in ("pooled", "long_run"):
            raise ValueError(
                f"window_months is for level: point_in_time or auto, and the level is {self.level}."
            )
        return self

    @property
    def fits_a_curve(self) -> bool:
        return self.method not in ("mean", "prior")


class Scale(Section):
    grades: int | dict[str, float] = 10
    """How many grades to derive, or each grade's upper PD bound from best to worst, up to 1.
    Bounds are for the study's horizon, and are converted to another at a constant hazard."""
    floor: float = Field(default=0.0005, ge=0, lt=0.5)
    """The lowest PD."""
    pass_tests: bool = False
    """Derive up to `grades` grades that pass the test of heterogeneity on the training rows, and
    as far as possible that of homogeneity."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        count = self.grades if isinstance(self.grades, int) else len(self.grades)
        if not 2 <= count <= 50:
            raise ValueError(f"a scale has 2 to 50 grades; found {count}.")
        if isinstance(self.grades, dict):
            if self.pass_tests:
                raise ValueError("pass_tests derives the bounds: give grades as a number.")
            bounds = [0.0, *self.grades.values()]
            if bounds[-1] != 1 or any(low >= high for low, high in pairwise(bounds)):
                raise ValueError(
                    "upper PD bounds are fractions that rise from grade to grade and end at 1; "
                    f"found {bounds[1:]}."
                )
        return self


class Points(Section):
    base: float = 600
    """The score at the base odds."""
    odds: float = Field(default=50, gt=0)
    """Non-defaults per default at the base score."""
    double: float = Field(default=20, gt=0)
    """Points that double the odds."""

    @property
    def formula(self) -> str:
        return (
            f"{self.base:g} points at odds of {self.odds:g} to 1, and {self.double:g} more for "
            f"each doubling: PD = 1 / (1 + {self.odds:g} * 2^((score - {self.base:g}) / "
            f"{self.double:g})), before the floor."
        )
