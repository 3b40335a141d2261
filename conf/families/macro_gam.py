"""An additive spline model of the log-odds of a default rate."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from ..macro_models import MacroSpecification, Term


class SplineTerm(Term):
    linear: bool = False
    """A straight line in place of a spline."""
    penalty: float | None = Field(default=None, gt=0)
    """The spline's smoothing parameter; by default found by `smoothing`."""


class MacroGam(MacroSpecification):
    model: Literal["macro_gam"]
    terms: Sequence[SplineTerm] | None = Field(default=None, min_length=1)
    """The model's variables. Without them they are searched for."""
    variables: Literal["significant", "reset", "linear", "mixed"] = "significant"
    """Where the variables come from: the combinations that pass the linear search, the factors
    that fail RESET, the best linear model, or that model with some terms left straight."""
    smoothing: Literal["reml", "gcv", "cv"] = "reml"
    """What the penalties minimise: restricted likelihood, generalised cross-validation, or the
    RMSE on the time-ordered folds."""
    draws: int = Field(default=2000, ge=1, le=100_000)
    """How many log-uniform penalties between 0.001 and 1000 `gcv` and `cv` try."""
    splines: int = Field(default=20, ge=4, le=50)
    """The number of cubic B-splines in each term."""
