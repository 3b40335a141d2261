"""Models of a rating, for obligors that hardly ever default."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from ..flag import FlagSpecification
from ..outcome import OutcomeKind
from ..search import Range, Ranges


class Shadow(FlagSpecification):
    outcomes: ClassVar[tuple[OutcomeKind, ...]] = ("rating",)

    model: Literal["ordered_logit", "ordered_probit", "least_squares"]

    def default_ranges(self) -> Ranges:
        caps = {"winsorise": Range(low=0.001, high=0.2, log=True)} if self.encoding == "raw" else {}
        return super().default_ranges() | caps

    @model_validator(mode="after")
    def _needs_no_defaults(self) -> Self:
        for key, used in {
            "undersampling": self.undersampling,
            "segment_by": self.segment_by,
            "lifetime": self.lifetime,
            "half_life_months": self.half_life_months,
            "horizon_months": self.horizon_months,
            "calibration.method": self.calibration.method != "mean",
            "calibration.level": self.calibration.level != "pooled",
        }.items():
            if used:
                raise ValueError(
                    f"{key} needs observed defaults, and a model of a rating takes its PDs from "
                    "outcome.pds. Remove it."
                )
        return self
