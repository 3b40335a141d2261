"""The linear probability model."""

from typing import Literal

from ..flag import FlagSpecification


class Linear(FlagSpecification):
    model: Literal["linear"]
