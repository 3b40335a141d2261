"""The settings shared by all models of a default flag."""

from typing import Annotated, Literal

from pydantic import Field

from .lifetime import LifetimeSettings
from .preparation import Binning, Screening
from .sampling import Undersampling
from .search import Range, Ranges
from .selection import Selection
from .specification import Specification


class FlagSpecification(Specification):
    encoding: Literal["raw", "woe"] = "raw"
    """Winsorised, imputed and dummy-coded values, or weights of evidence."""
    undersampling: Undersampling | None = None
    """Fit on all defaults and a random draw of non-defaults."""
    half_life_months: int | None = Field(default=None, ge=1, le=600)
    """Halve a training row's weight in the fit for every so many months of its age. Validation,
    tests and capital stay unweighted. It needs `data.time`."""
    binning: Binning = Binning()
    """How features are binned, for their IV and their weights of evidence."""
    screening: Screening = Screening()
    """Which features are too weak, too empty or too alike to keep."""
    winsorise: Annotated[float, Field(ge=0, lt=0.5)] | Literal["gap"] = 0.01
    """The share of each tail that raw encoding caps. `gap` chooses 1%, 5% or 10% for each tail:
    the percentile with the widest gap beyond it."""
    selection: Selection = Selection()
    """How variables are chosen among those that pass screening."""
    segment_by: str | None = None
    """A feature or column: each of its values gets a model of its own."""
    segment_min_defaults: int = Field(default=30, ge=1)
    """A segment with fewer training defaults, or non-defaults, uses the unsegmented model."""
    lifetime: LifetimeSettings | None = None
    """Also fit the hazard of each later horizon, for `forecast` and `project`. `{}` gives five
    years."""

    @property
    def is_undersampled(self) -> bool:
        return self.undersampling is not None

    @property
    def is_binned(self) -> bool:
        return "flag" in self.outcomes  # A rating's bins are made when its model is estimated.

    def references(self) -> list[str]:
        segment = [self.segment_by] if self.segment_by else []
        return [*super().references(), *self.selection.forced, *segment]

    def default_ranges(self) -> Ranges:
        ranges: Ranges = {}
        if self.encoding == "woe":
            ranges["binning.max_bins"] = Range(low=3, high=20, log=True)
            if self.binning.method == "optimal":
                ranges["binning.min_share"] = Range(low=0.01, high=0.1, log=True)
        if self.undersampling:
            ranges["undersampling.ratio"] = Range(low=1, high=50, log=True)
        return ranges
