"""A smooth effect as a model file holds it: cubic pieces. Predicting needs NumPy alone."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import Field

from ..stored import Floats, Stored

_NODES = np.linspace(0, 1, 4)


class Spline(Stored):
    """With d = x - the piece's origin, the effect is a + b d + c d^2 + e d^3.

    Piece 0 holds below the first break, piece i from break i - 1 up to break i, and the last
    piece from the last break on. A piece's origin is the break at which it starts; that of
    piece 0 is the first break.
    """

    breaks: list[float] = Field(min_length=1)
    pieces: list[tuple[float, float, float, float]]

    def check(self) -> None:
        rising = all(low < high for low, high in pairwise(self.breaks))
        if not rising or len(self.pieces) != len(self.breaks) + 1:
            raise ValueError("a spline needs rising breaks and one more piece than breaks")

    @classmethod
    def through(cls, effect: Callable[[Floats], Floats], breaks: Floats) -> Self:
        """Fit exactly a function that is cubic between the breaks and straight beyond them."""
        width, reach = np.diff(breaks), float(np.ptp(breaks)) or 1.0
        inside = effect((breaks[:-1, None] + width[:, None] * _NODES).ravel()).reshape(-1, 4)
        cubics = np.linalg.solve(np.vander(_NODES, increasing=True), inside.T).T
        cubics /= width[:, None] ** np.arange(4)
        before, first, last, after = effect(breaks[[0, 0, -1, -1]] + [-reach, 0, 0, reach])
        ends = [(first, (first - before) / reach, 0, 0), (last, (after - last) / reach, 0, 0)]
        return cls(breaks=breaks.tolist(), pieces=[ends[0], *cubics.tolist(), ends[1]])

    @classmethod
    def from_pygam(cls, term: Any, coefficients: Floats) -> Self:
        """Convert a fitted pyGAM spline term of order 3 or less, given its coefficients."""

        def effect(values: Floats) -> Floats:
            x = np.repeat(values[:, None], term.feature + 1, axis=1)
            return term.build_columns(x) @ coefficients

        return cls.through(effect, knots(term))

    @property
    def origins(self) -> list[float]:
        return [self.breaks[0], *self.breaks]

    def effect(self, x: Floats) -> Floats:
        piece = np.searchsorted(self.breaks, x, side="right")
        d = x - np.take(self.origins, piece)
        a, b, c, e = np.array(self.pieces).T.take(piece, axis=1)
        return a + d * (b + d * (c + d * e))

    def shifted(self, by: float) -> Self:
        pieces = [(a + by, b, c, e) for a, b, c, e in self.pieces]
        return type(self)(breaks=self.breaks, pieces=pieces)


def knots(term: Any) -> Floats:
    """Return where the pieces of a pyGAM spline term meet."""
    low, high = term.edge_knots_
    return np.linspace(low, high, term.n_splines - term.spline_order + 1)
