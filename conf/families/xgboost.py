"""Boosted trees on a default flag."""

from typing import Literal

from ..boosting import Boosting
from ..flag import FlagSpecification


class Boosted(Boosting, FlagSpecification):
    model: Literal["xgboost"]

    def references(self) -> list[str]:
        return [*super().references(), *self.monotone]
