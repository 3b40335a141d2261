"""The settings of boosted trees, whatever they predict."""

from typing import Literal

from pydantic import Field

from .section import Section

Direction = Literal["increasing", "decreasing"]


class Boosting(Section):
    trees: int = Field(default=400, ge=1, le=5000)
    """The number of trees."""
    depth: int = Field(default=3, ge=1, le=10)
    """The most splits on the way to a leaf."""
    learning_rate: float = Field(default=0.03, gt=0, le=1)
    """The share of each tree's correction that is applied."""
    row_share: float = Field(default=0.8, gt=0, le=1)
    """The share of rows drawn for each tree."""
    column_share: float = Field(default=0.5, gt=0, le=1)
    """The share of columns drawn for each tree."""
    min_child_weight: float = Field(default=1, ge=0)
    """The least curvature in a leaf; for a default flag, about its expected defaults."""
    l2: float = Field(default=5, ge=0)
    """The ridge penalty on leaf values."""
    alpha: float = Field(default=0, ge=0)
    """The lasso penalty on leaf values."""
    gamma: float = Field(default=0, ge=0)
    """The least fall in the loss for which a leaf is split."""
    monotone: dict[str, Direction] = Field(default_factory=dict)
    """Features with which the prediction may only rise (`increasing`) or fall (`decreasing`)."""
