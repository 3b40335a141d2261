"""A score whose weights are given, not estimated."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..calibration import Calibration
from ..flag import FlagSpecification
from ..selection import Selection


class Expert(FlagSpecification):
    model: Literal["expert"]
    weights: dict[str, float] = Field(min_length=1)
    """Each feature's weight in the score, where high is good. The score is a weighted average,
    so 20 and 80 mean the same as 0.2 and 0.8."""
    slope: float = Field(default=0.1, gt=0)
    """Before calibration, PD = 1 / (1 + exp(slope * score))."""
    calibration: Calibration = Calibration(method="platt")
    """How raw probabilities become PDs. Given weights carry no level of risk, hence `platt`."""
    winsorise: Annotated[float, Field(ge=0, lt=0.5)] | Literal["gap"] = 0.0
    """The share of each tail that raw encoding caps; by default values count as they are."""

    @property
    def is_binned(self) -> bool:
        return False  # Only its weighted features are, as it is estimated.

    def references(self) -> list[str]:
        return [*super().references(), *self.weights]

    @model_validator(mode="before")
    @classmethod
    def _platt_at_any_level(cls, given: Any) -> Any:
        calibration = given.get("calibration") if isinstance(given, dict) else None
        if isinstance(calibration, dict) and "level" in calibration:
            return given | {"calibration": {"method": "platt"} | calibration}
        return given

    @model_validator(mode="after")
    def _nothing_to_estimate(self) -> Self:
        if not any(self.weights.values()):
            raise ValueError("every weight is zero: give at least one feature a weight.")
        if self.undersampling:
            raise ValueError("an expert model estimates nothing, so remove undersampling.")
        if self.selection != Selection():
            raise ValueError("an expert model uses the features in weights, so remove selection.")
        if self.features and set(self.features) != set(self.weights):
            raise ValueError("an expert model uses the features in weights, so remove features.")
        return self
