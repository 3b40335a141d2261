"""Models of a panel of days past due."""

from itertools import pairwise
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from ..outcome import OutcomeKind
from ..specification import Specification

OVERDUE_CLASSES = (5.0, 10.0, 20.0, 30.0, 60.0, 90.0, 180.0, 360.0)


class PanelSpecification(Specification):
    outcomes: ClassVar[tuple[OutcomeKind, ...]] = ("arrears",)

    model: Literal["panel_probit", "panel_tobit", "transition_pd"]
    """The state of default, the days past due, or the default of a performing obligor."""
    dynamic: bool = False
    """Add the latest state of default, the latest days past due, or the latest overdue class."""
    within: list[str] | None = None
    """The features whose initial value and within mean describe the obligor. By default, every
    numeric feature of the obligor that does not read days past due."""
    means: Literal["window", "running"] = "window"
    """Estimate with means over each obligor's training rows, as Wooldridge does, or with means
    up to each row. A prediction always uses the means up to its own row."""
    pooled: bool = False
    """Leave out the random effect, and cluster the standard errors by obligor."""
    from_start: bool = False
    """Estimate only on the obligors that are present in the first period."""
    prediction: Literal["conditional", "population"] = "conditional"
    """Average the random effect over what the obligor's own past implies, or over everyone."""
    nodes: int | None = Field(default=None, ge=3, le=192)
    """The quadrature nodes. By default they double from 12 until more change nothing."""
    classes: list[float] = Field(default=list(OVERDUE_CLASSES), max_length=50)
    """The upper bounds of the overdue classes of a dynamic `transition_pd`, in days."""
    winsorise: float = Field(default=0.01, ge=0, lt=0.5)
    """The share of each tail of a feature that is capped."""

    def event(self) -> str:
        return "transition" if self.model == "transition_pd" else ""

    @model_validator(mode="after")
    def _rising_classes(self) -> Self:
        if any(low >= high for low, high in pairwise([0, *self.classes])):
            raise ValueError(f"classes must rise strictly from above 0; found {self.classes}.")
        return self
