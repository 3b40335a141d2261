"""A matrix whose columns each hold a few distinct values, in a byte for each cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..stored import Floats, Integers


class Coded:
    """Indexing makes the floats of some rows, as `x[rows]`, or of one column, as `x[:, j]`."""

    def __init__(self, codes: Integers, values: Sequence[Sequence[float]]) -> None:
        """Hold a matrix whose cell (i, j) is values[j][codes[i, j]]."""
        self.shape, self._codes = codes.shape, codes.T
        self._values = np.concatenate(values)
        self._starts = np.cumsum([0, *map(len, values[:-1])])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Floats:
        if isinstance(key, tuple):
            rows, column = key
            return self._values[self._starts[column] :].take(self._codes[column, rows])
        codes = self._codes[:, key]
        block = np.empty(codes.shape)
        for column, start in enumerate(self._starts):
            self._values[start:].take(codes[column], out=block[column], mode="clip")
        return block.T


Matrix = Floats | Coded
