"""What every specification has, whatever its model."""

from typing import ClassVar

from pydantic import Field

from .calibration import Calibration
from .outcome import OutcomeKind
from .section import Section


class Specification(Section):
    """A model and its settings.

    A subclass in `conf/families/NAME.py` narrows `model` to its own names, and is fitted by the
    `FAMILY` of `models/families/NAME.py`.
    """

    outcomes: ClassVar[tuple[OutcomeKind, ...]] = ("flag",)

    model: str
    """The model family."""
    features: list[str] | None = Field(default=None, min_length=1)
    """The study's features that this specification may use; all by default."""
    horizon_months: int | None = Field(default=None, ge=1, le=600)
    """A horizon other than the study's."""
    calibration: Calibration = Calibration()
    """How raw probabilities become PDs."""

    def references(self) -> list[str]:
        """Features or columns that the model needs besides its candidate predictors."""
        return []

    def horizon(self) -> int | None:
        """This specification's own horizon in months, if it has one."""
        return self.horizon_months

    def event(self) -> str:
        """A word for what is predicted, where that is not the study's plain default.

        Specifications are ranked and registered together only if event and horizon agree.
        """
        return ""
