"""A logistic generalised additive model."""

from typing import Literal

from pydantic import Field

from ..flag import FlagSpecification


class Additive(FlagSpecification):
    model: Literal["gam"]
    splines: int = Field(default=8, ge=4, le=30)
    """The number of cubic B-splines for each variable, spread evenly over its ranks."""
    smoothing: float = Field(default=10, ge=0)
    """The penalty on second differences of spline coefficients: higher gives straighter curves."""
    l2: float = Field(default=1, gt=0)
    """The ridge penalty on all coefficients but the intercept: higher gives flatter curves."""
