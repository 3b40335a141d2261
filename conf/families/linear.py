"""The linear probability model."""

from typing import Literal

from ..flag import FlagSpecification
from ..search import Range, Ranges


class Linear(FlagSpecification):
    model: Literal["linear"]

    def default_ranges(self) -> Ranges:
        caps = {"winsorise": Range(low=0.001, high=0.1, log=True)} if self.encoding == "raw" else {}
        return super().default_ranges() | caps
