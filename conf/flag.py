"""The settings shared by all models of a default flag."""

from typing import Literal

from pydantic import Field

from .preparation import Binning, Screening
from .sampling import Undersampling
from .specification import Specification


class FlagSpecification(Specification):
    encoding: Literal["raw", "woe"] = "raw"
    """Winsorised, imputed and dummy-coded values, or weights of evidence."""
    undersampling: Undersampling | None = None
    """Fit on all defaults and a random draw of non-defaults."""
    binning: Binning = Binning()
    """How features are binned, for their IV and their weights of evidence."""
    screening: Screening = Screening()
    """Which features are too weak, too empty or too alike to keep."""
    winsorise: float = Field(default=0.01, ge=0, lt=0.5)
    """The share of each tail that raw encoding caps."""
