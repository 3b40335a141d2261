"""Which rows train, validate and test."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .section import Period, Probability, Section


class Split(Section):
    test_from: Period | None = None
    """The first period of the out-of-time test sample."""
    test_share: Probability | None = None
    """The share of obligors set aside for testing, stratified by default. For a default rate,
    the share of latest periods."""
    windows: dict[str, tuple[Period, Period]] = Field(default_factory=dict)
    """For a default rate: parts of the test period to report apart, as name: [first, last]."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.exactly_one("test_from", "test_share")
        return self


class Validation(Section):
    folds: int = Field(default=3, ge=2, le=50)
    """The number of validation folds inside the training data; 5 for a default rate."""
    by: Literal["auto", "time", "obligor"] = "auto"
    """Expanding in time, or grouped by obligor. `auto` uses time where there is enough of it."""
    nested: bool = False
    """Repeat selection and tuning inside each fold. Slower, but the validation metrics are then
    measured on rows that took no part in any choice."""
    criterion: Literal["auc", "log_loss", "brier"] = "auc"
    """What picks the best specification and the best Optuna trial. AUC sees only the ranking; log
    loss and the Brier score also see the level and spread of the PDs. A default rate uses RMSE."""


class Undersampling(Section):
    ratio: float = Field(default=1, gt=0)
    """Non-defaults kept for each default."""
    draws: int = Field(default=1, ge=1, le=100)
    """Draws over which to report stability. The model always comes from the first."""
