"""Grow boosted trees with XGBoost."""

from collections.abc import Sequence
from typing import Literal

import xgboost
from scipy import special

from ...conf.boosting import Boosting
from ..stored import Floats
from .trees import Forest


def boost(
    x: Floats,
    y: Floats,
    weight: Floats,
    settings: Boosting,
    objective: Literal["binary:logistic", "reg:squarederror"],
    base: float,
    signs: Sequence[int],
    seed: int,
) -> Forest:
    """Grow trees from the margin `base`. `signs` gives each column's monotonicity: 1, -1 or 0."""
    parameters = {
        "objective": objective,
        "base_score": special.expit(base) if objective == "binary:logistic" else base,
        "tree_method": "hist",
        "max_depth": settings.depth,
        "learning_rate": settings.learning_rate,
        "subsample": settings.row_share,
        "colsample_bytree": settings.column_share,
        "min_child_weight": settings.min_child_weight,
        "reg_lambda": settings.l2,
        "reg_alpha": settings.alpha,
        "gamma": settings.gamma,
        "monotone_constraints": tuple(signs),
        "seed": seed,
        # Sums over threads round differently, and one split that changes alters all later trees.
        "nthread": 1,
    }
    rows = xgboost.QuantileDMatrix(x, y, weight=weight, nthread=1)
    return Forest.from_xgboost(xgboost.train(parameters, rows, settings.trees), base)
