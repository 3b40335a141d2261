"""Moves between grades: the migration matrix, its bandwidth, its z-tests and its mobility."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import special

from ..exhibits import Table
from ..stored import Floats, Integers


def svd_mobility(transitions: Floats) -> float:
    """Return the mean singular value of P - I, which is about the chance of a move."""
    return float(np.linalg.svd(transitions - np.eye(len(transitions)), compute_uv=False).mean())


@dataclass(frozen=True, eq=False)
class Migration:
    """Weighted counts by starting grade, best grade first."""

    moves: Floats
    """moves[i, j] started in grade i and ended, performing, in grade j."""
    defaulted: Floats
    left: Floats

    @classmethod
    def of(
        cls,
        obligor: Integers,
        period: Integers,
        grade: Integers,
        size: int,
        step: int = 1,
        *,
        defaulted: np.ndarray | None = None,
        weight: Floats | None = None,
    ) -> Self:
        """Follow each row to its obligor's row `step` periods later, pooled over periods.

        `grade` counts from 0 to `size` - 1, and `defaulted` marks the rows that default within
        the step. A row starts no move if its later period holds no row at all. An obligor that
        repeats within a period takes its worst grade.
        """
        if not len(period):
            return cls(np.zeros((size, size)), np.zeros(size), np.zeros(size))
        first, span = int(period.min()), int(np.ptp(period)) + step + 1
        # One sorted key for obligor and period is several times faster than grouping by both.
        key = obligor.astype(np.int64) * span + (period - first)
        order = np.argsort(key)
        heads = np.flatnonzero(np.diff(key[order], prepend=key.min() - 1))

        def worst(values: np.ndarray) -> np.ndarray:
            return np.maximum.reduceat(values[order], heads)

        key, grade = worst(key), worst(grade)
        failed = False if defaulted is None else worst(defaulted.astype(bool))
        weight = np.ones(len(key)) if weight is None else worst(weight)
        later, offset = np.minimum(np.searchsorted(key, key + step), len(key) - 1), key % span
        end = np.where(failed, size, np.where(key[later] == key + step, grade[later], size + 1))
        starts = np.bincount(offset, minlength=span)[offset + step] > 0
        cell = grade.astype(np.int64) * (size + 2) + end
        counts = np.bincount(cell[starts], weight[starts], size * (size + 2)).astype(float)
        counts = counts.reshape(size, size + 2)
        return cls(counts[:, :size], counts[:, size], counts[:, size + 1])

    @property
    def started(self) -> Floats:
        return self.moves.sum(axis=1) + self.defaulted + self.left

    @property
    def mobility(self) -> float | None:
        """Return the SVD mobility among performing obligors: P holds neither default nor exit.

        Grades that nobody starts from and stays in the portfolio are left out, and so are the
        moves into them. None if fewer than two grades remain.
        """
        moves = self.moves
        while not (used := moves.sum(axis=1) > 0).all():
            moves = moves[np.ix_(used, used)]
        return svd_mobility(moves / moves.sum(axis=1, keepdims=True)) if len(moves) > 1 else None

    @property
    def bandwidth(self) -> tuple[float, float]:
        """Return the notches moved over the most possible, for downgrades and for upgrades."""
        start, end = np.indices(self.moves.shape)
        widest = np.maximum(len(self.moves) - 1 - start, start)

        def side(cells: np.ndarray) -> float:
            most = (widest * self.moves)[cells].sum()
            return float((abs(end - start) * self.moves)[cells].sum() / most) if most else 0.0

        return side(np.greater(end, start)), side(np.less(end, start))

    @property
    def drift(self) -> float:
        """Return the mean move in notches, which is positive down the scale."""
        start, end = np.indices(self.moves.shape)
        return float(np.average(end - start, weights=self.moves))

    @property
    def z(self) -> Floats:
        """Return the z by which each cell falls short of its neighbour nearer the diagonal, or NaN.

        A neighbour in a grade that nobody ends in is no yardstick: any move would exceed it.
        """
        start, end = np.indices(self.moves.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            started = self.started[:, None]
            own = self.moves / started
            beside = end + np.sign(start - end)
            nearer = np.where(self.moves.sum(axis=0)[beside] > 0, own[start, beside], np.nan)
            z = (nearer - own) / np.sqrt((nearer + own - (nearer - own) ** 2) / started)
        return np.where((start == end) | ~np.isfinite(z), np.nan, z)

    @property
    def explained_by_size(self) -> np.ndarray:
        """Mark the cells that exceed their nearer neighbour only as their grade is larger."""
        start, end = np.indices(self.moves.shape)
        beside, size = end + np.sign(start - end), self.moves.sum(axis=0)
        nearer = self.moves[start, beside]
        return (self.moves > nearer) & (self.moves * size[beside] <= nearer * size[end])

    @property
    def p_values(self) -> Floats:
        """Return each cell's p-value, small if its move is commoner than the next shorter."""
        return special.ndtr(self.z)

    def table(self, grades: Sequence[str], title: str = "Migration matrix") -> Table:
        used = self.started > 0
        shares = np.c_[self.moves, self.defaulted, self.left][used] / self.started[used, None]
        ends = [*(f"To {grade}" for grade in grades), "Default", "Left"]
        frame = pl.DataFrame(
            {"From": pl.Series(grades).filter(used), "Rows": self.started[used]}
            | dict(zip(ends, shares.T, strict=True))
        )
        note = "Each line adds up to 100%, with those who defaulted or left."
        return Table(title, frame, note, dict.fromkeys(ends, ".1%") | {"Rows": ",.0f"})
