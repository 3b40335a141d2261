"""Boosted trees on a default flag."""

from typing import Literal

from ..boosting import Boosting
from ..flag import FlagSpecification
from ..search import Range, Ranges


class Boosted(Boosting, FlagSpecification):
    model: Literal["xgboost"]

    def references(self) -> list[str]:
        return [*super().references(), *self.monotone]

    def default_ranges(self) -> Ranges:
        return super().default_ranges() | {
            "trees": Range(low=150, high=800, log=True),
            "depth": Range(low=2, high=6),
            "learning_rate": Range(low=0.01, high=0.1, log=True),
            "row_share": Range(low=0.5, high=1),
            "column_share": Range(low=0.25, high=1),
            "min_child_weight": Range(low=0.3, high=20, log=True),
            "l2": Range(low=0.5, high=100, log=True),
        }
