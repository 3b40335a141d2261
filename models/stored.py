"""The base of everything that is written into a model file."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]


class Stored(BaseModel):
    """Immutable, finite and closed to unknown keys, so that a damaged file cannot load."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def check(self) -> None:
        """Raise ValueError if the fields disagree with one another."""

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self.check()
        return self


def parts_of(whole: object) -> Iterator[Stored]:
    """Yield this object if it is `Stored`, and every stored object within it at any depth."""
    if isinstance(whole, Stored):
        yield whole
        whole = vars(whole)
    if isinstance(whole, dict):
        for field in whole.values():
            yield from parts_of(field)
    elif isinstance(whole, list) and whole and isinstance(whole[0], Stored):
        for item in whole:
            yield from parts_of(item)
