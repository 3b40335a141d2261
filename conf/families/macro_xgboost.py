"""Small boosted trees on the log-odds of a default rate."""

from typing import Literal

from pydantic import Field

from ..macro_models import MacroSpecification
from ..search import Range, Ranges


class MacroXGBoost(MacroSpecification):
    model: Literal["macro_xgboost"]
    variables: Literal["backward", "linear"] = "backward"
    """Drop the least used variable until `keep` are left, or take those of the best
    linear model."""
    trials: int | None = Field(default=30, ge=1, le=10_000)
    """How many settings Optuna tries on the validation folds; null takes them as they stand."""
    trees: int = Field(default=30, ge=1, le=2000)
    """The number of trees."""
    depth: int = Field(default=2, ge=1, le=8)
    """The most splits from a tree's root to a leaf."""
    learning_rate: float = Field(default=0.15, gt=0, le=1)
    """The factor by which each tree is shrunk."""
    min_child_weight: float = Field(default=3, ge=0)
    """The fewest periods in a leaf."""
    l2: float = Field(default=1, ge=0)
    """The ridge penalty on leaves."""
    alpha: float = Field(default=0, ge=0)
    """The lasso penalty on leaves."""
    gamma: float = Field(default=0, ge=0)
    """The least fall in the squared errors of the log-odds for which a leaf is split."""
    keep: int = Field(default=2, ge=1, le=20)
    """How many variables backward elimination leaves."""

    def default_ranges(self) -> Ranges:
        return {
            "trees": Range(low=3, high=60, log=True),
            "depth": Range(low=1, high=4),
            "learning_rate": Range(low=0.05, high=0.5, log=True),
            "min_child_weight": Range(low=1, high=10, log=True),
            "l2": Range(low=0.1, high=10, log=True),
        }
