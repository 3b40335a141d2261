"""Single-index models of a default flag."""

from typing import Any, Literal

from pydantic import Field, model_validator

from ..flag import FlagSpecification
from ..search import Range, Ranges


class BinaryRegression(FlagSpecification):
    model: Literal["logit", "probit"]
    l1: float = Field(default=0, ge=0)
    """The lasso penalty on standardised coefficients."""
    l2: float = Field(default=0, ge=0)
    """The ridge penalty on standardised coefficients. Where `trials` tunes a penalty, the
    calibration is `platt` by default, which restores the spread of the PDs."""

    @model_validator(mode="before")
    @classmethod
    def _recalibrated_if_tuned(cls, given: Any) -> Any:
        """Default to Platt if a penalty is tuned, as the AUC misses how it squeezes the PDs."""
        if not isinstance(given, dict) or not given.get("trials"):
            return given
        search, calibration = given.get("search"), given.get("calibration", {})
        keys = set(search) if search and isinstance(search, dict) else {"l2"} - set(given)
        if keys & {"l1", "l2"} and isinstance(calibration, dict):
            return given | {"calibration": {"method": "platt"} | calibration}
        return given

    def default_ranges(self) -> Ranges:
        ranges = super().default_ranges() | {"l2": Range(low=0.01, high=1000, log=True)}
        if self.encoding == "raw":
            ranges["winsorise"] = Range(low=0.001, high=0.1, log=True)
        if self.selection.method == "none" and not self.features:
            least = len(self.selection.forced) + 2
            ranges["selection.max_variables"] = Range(low=least, high=least + 38, log=True)
        return ranges
