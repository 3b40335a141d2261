"""Single-index models of a default flag."""

from typing import Literal

from pydantic import Field

from ..flag import FlagSpecification


class Likelihood(FlagSpecification):
    model: Literal["logit", "probit"]
    l1: float = Field(default=0, ge=0)
    """The lasso penalty on standardised coefficients."""
    l2: float = Field(default=0, ge=0)
    """The ridge penalty on standardised coefficients."""
