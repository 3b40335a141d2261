"""A logistic generalised additive model."""

from typing import Literal

from pydantic import Field

from ..flag import FlagSpecification
from ..search import Range, Ranges


class Additive(FlagSpecification):
    model: Literal["gam"]
    splines: int = Field(default=8, ge=4, le=30)
    """The number of cubic B-splines for each variable, spread evenly over its ranks."""
    smoothing: float = Field(default=10, ge=0)
    """The penalty on second differences of spline coefficients: higher gives straighter curves."""
    l2: float = Field(default=1, gt=0)
    """The ridge penalty on all coefficients but the intercept: higher gives flatter curves."""

    def default_ranges(self) -> Ranges:
        return super().default_ranges() | {
            "splines": Range(low=5, high=14),
            "smoothing": Range(low=0.1, high=1000, log=True),
            "l2": Range(low=0.03, high=30, log=True),
        }
