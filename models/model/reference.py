"""What a model file remembers of its development, to be monitored against."""

from pydantic import Field

from ..statistics.cycle import DefaultHistory
from ..statistics.stability import Distribution
from ..stored import Stored


class Reference(Stored):
    auc: float | None = Field(default=None, ge=0, le=1)
    """The AUC on the validation folds, as the training AUC would flatter a flexible model."""
    auc_variance: float = Field(default=0, ge=0)
    rmse: float | None = Field(default=None, ge=0)
    """The RMSE of a default-rate model on the validation folds."""
    autocorrelation: float = Field(default=0, ge=0, le=1)
    """The autocorrelation of those errors from one period to the next."""
    grades: list[float] = []
    """The training weight in each grade."""
    score: Distribution | None = None
    inputs: dict[str, Distribution] = {}
    ranges: dict[str, tuple[float, float]] = {}
    """The lowest and highest value of each macro input, which has no distribution in a period."""
    cyclical: list[str] = []
    """The inputs that are made from a macro series or a default rate, and so are meant to move."""
    history: DefaultHistory | None = None
    """The default history of the training rows."""
