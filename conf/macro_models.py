"""The settings shared by all models of a portfolio's default rate."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from .calibration import Calibration
from .outcome import OutcomeKind
from .section import Probability, Section
from .selection import Sign
from .specification import Specification

Transform = Literal["none", "difference", "growth"]
Fill = Literal["linear", "carry"]


class Term(Section):
    feature: str
    """The feature or macro column."""
    transform: Transform = "none"
    """The series itself, its three-month difference, or its three-month growth in percent."""
    lag_months: int = Field(default=0, ge=0, le=60)
    """How many months earlier it is read; a whole number of periods."""

    @property
    def label(self) -> str:
        parts = [self.feature, *([self.transform] if self.transform != "none" else [])]
        return " ".join(parts) + (f", lag {self.lag_months}m" if self.lag_months else "")


class MacroSpecification(Specification):
    outcomes: ClassVar[tuple[OutcomeKind, ...]] = ("rate",)

    terms: Sequence[Term] | None = Field(default=None, min_length=1)
    """The model's variables. Without them they are searched for."""
    own_lags: Literal[0, 1, 2, "auto"] = 0
    """How many of the latest known rates the model reads. `auto` chooses 0, 1 or 2 by BIC."""
    seasonal: bool | Literal["auto"] | None = None
    """A term for each month or quarter of the year. `auto` tests the training rates for one, and
    is the default with own lags."""
    signs: dict[str, Sign] = Field(default_factory=dict)
    """`positive` where a higher value should raise the rate, `negative` where it lowers it."""
    transforms: dict[str, Transform] = Field(default_factory=dict)
    """Transformations by feature, in place of those that the stationarity tests choose."""
    fill: Fill = "linear"
    """How a series of longer periods than the rate's is filled: by interpolation between the
    values published by each row's date, or by carrying the latest forward."""
    max_lag_months: int = Field(default=12, ge=0, le=60)
    """The longest lag that the search tries."""
    max_variables: int = Field(default=3, ge=1, le=3)
    """The most variables in a combination."""
    significance: Probability = 0.05
    """The level of the stationarity, significance and RESET tests."""
    max_vif: float = Field(default=5, ge=1)
    """The highest variance inflation factor in a combination."""
    hac_lags: int | None = Field(default=None, ge=0)
    """Use plain Newey-West tests with so many lags, in periods. By default the tests also allow
    for residuals that persist for longer."""
    clamp: bool | None = None
    """Hold each macro input within its training range when predicting; by default, with own lags
    only."""

    @property
    def own_lag_choices(self) -> tuple[int, ...]:
        return (0, 1, 2) if self.own_lags == "auto" else (self.own_lags,)

    @property
    def most_own_lags(self) -> int:
        return max(self.own_lag_choices)

    @property
    def clamps(self) -> bool:
        return bool(self.own_lags) if self.clamp is None else self.clamp

    @property
    def widest_equation(self) -> int:
        """Return the most macro variables that are estimated together."""
        return len(self.terms or ())

    @property
    def is_settled(self) -> bool:
        """Return whether the terms, the own lags and the seasons leave nothing to choose."""
        seasons = isinstance(self.seasonal, bool) or not (self.seasonal or self.own_lags)
        return bool(self.terms) and self.own_lags != "auto" and seasons

    def references(self) -> list[str]:
        fixed = (term.feature for term in self.terms or ())
        return list(dict.fromkeys([*(self.features or ()), *fixed]))

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.calibration != Calibration():
            raise ValueError(
                "a default-rate model is fitted to the observed rates and takes no calibration. "
                "To start projections from the last observed rate, set projection.anchor."
            )
        labels = [term.label for term in self.terms or ()]
        if len(set(labels)) < len(labels):
            raise ValueError(f"terms lists '{max(labels, key=labels.count)}' twice.")
        return self
