"""Single-index models of a default flag."""

from typing import Literal

from pydantic import Field

from ..flag import FlagSpecification
from ..search import Range, Ranges


class Likelihood(FlagSpecification):
    model: Literal["logit", "probit"]
    l1: float = Field(default=0, ge=0)
    """The lasso penalty on standardised coefficients."""
    l2: float = Field(default=0, ge=0)
    """The ridge penalty on standardised coefficients."""

    def default_ranges(self) -> Ranges:
        ranges = super().default_ranges() | {"l2": Range(low=0.01, high=1000, log=True)}
        if self.encoding == "raw":
            ranges["winsorise"] = Range(low=0.001, high=0.1, log=True)
        if self.selection.method == "none" and not self.features:
            least = len(self.selection.forced) + 2
            ranges["selection.max_variables"] = Range(low=least, high=least + 38, log=True)
        return ranges
