"""Boosted trees as a model file holds them. Predicting needs NumPy alone."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from ..stored import Floats, Integers, Stored

LEAF = -1
_BLOCK = 32768


def _exact_cut(single: Floats) -> Floats:
    """Return the double t for which x < t agrees with XGBoost's test, float32(x) < cut."""
    below = np.nextafter(single, np.float32(-np.inf))
    middle = (below.astype(float) + single.astype(float)) / 2
    return np.where(middle.astype(np.float32) == single, middle, np.nextafter(middle, np.inf))


class Tree(Stored):
    """Lists with one entry for each node. Node 0 is the root, and children follow their parent."""

    column: list[int] = Field(min_length=1)
    """The column that the node splits on, or -1 in a leaf."""
    cut: list[float]
    """A value below the cut goes left; any other goes right."""
    left: list[int]
    right: list[int]
    value: list[float]
    """A leaf's output; in a split, the training mean of the leaves below it."""
    cover: list[Annotated[float, Field(gt=0)]] = []
    """The weight of the training rows that reach the node. Empty before format 3."""

    def check(self) -> None:
        size = len(self.column)
        lists = (self.cut, self.left, self.right, self.value, self.cover or self.value)
        if any(len(part) != size for part in lists):
            raise ValueError("a tree's lists must have one entry for each node")
        links = [(side[node], node) for node in self.splits for side in (self.left, self.right)]
        if sorted(child for child, parent in links if child > parent) != list(range(1, size)):
            raise ValueError("each node but the root needs one parent, which comes before it")
        if min(self.column) < LEAF or len(links) != size - 1:
            raise ValueError("each split needs a column and two children")

    @property
    def splits(self) -> list[int]:
        return [node for node, column in enumerate(self.column) if column != LEAF]

    @classmethod
    def from_xgboost(cls, tree: dict[str, Any]) -> Self:
        # Pruning leaves unreachable nodes behind, so the nodes are numbered anew.
        order, left, right = [0], [], []
        for node in order:
            is_split = tree["left_children"][node] != LEAF
            left.append(len(order) if is_split else LEAF)
            right.append(len(order) + 1 if is_split else LEAF)
            if is_split:
                order += [tree["left_children"][node], tree["right_children"][node]]
        split = np.array(left) != LEAF
        condition = np.array(tree["split_conditions"], np.float32)[order]
        cover, value = [tree["sum_hessian"][node] + 1e-300 for node in order], condition.tolist()
        for node in np.flatnonzero(split)[::-1].tolist():
            a, b = left[node], right[node]
            value[node] = (value[a] * cover[a] + value[b] * cover[b]) / (cover[a] + cover[b])
        return cls(
            column=np.where(split, np.array(tree["split_indices"])[order], LEAF).tolist(),
            cut=np.where(split, _exact_cut(condition), 0).tolist(),
            left=left,
            right=right,
            value=value,
            cover=cover,
        )

    def leaves(self, x: Floats) -> Integers:
        """Return the leaf of each row.

        Every split is tested on every row, in the narrowest integers: for shallow trees that is
        several times faster than following each row's path.
        """
        number = np.min_scalar_type(len(self.column)).type
        reached: dict[int, Any] = {}
        for node in reversed(self.splits):
            left, right = (
                reached.pop(child) if child in reached else number(child)
                for child in (self.left[node], self.right[node])
            )
            reached[node] = right ^ (left ^ right) * (x[:, self.column[node]] < self.cut[node])
        return reached[0].astype(np.intp) if reached else np.zeros(len(x), np.intp)

    def path_credits(self, x: Floats) -> dict[int, Floats]:
        """Return, for each column split on, how far its splits move the mean on each row's path."""
        columns = sorted({self.column[node] for node in self.splits})
        moved = np.zeros((len(self.column), len(columns)))
        for node in self.splits:
            for child in (self.left[node], self.right[node]):
                moved[child] = moved[node]
                moved[child, columns.index(self.column[node])] += (
                    self.value[child] - self.value[node]
                )
        return dict(zip(columns, moved.T[:, self.leaves(x)], strict=True))

    def shapley_values(self, x: Floats) -> dict[int, Floats]:
        """Return each row's exact Shapley value for each column that the tree splits on."""
        left = {node: x[:, self.column[node]] < self.cut[node] for node in self.splits}
        if 2 ** len(left) >= len(x):
            return self._shapley_values(left)
        # A small tree has fewer ways to answer its splits than there are rows.
        ways = np.arange(2 ** len(left))
        way = sum(answer.astype(np.intp) << bit for bit, answer in enumerate(left.values()))
        values = self._shapley_values({node: ways >> bit & 1 == 1 for bit, node in enumerate(left)})
        return {column: by_way[way] for column, by_way in values.items()}

    def _shapley_values(self, left: dict[int, np.ndarray]) -> dict[int, Floats]:
        """Return the Shapley values of rows that go left at each split as `left` says.

        On the way to a leaf, a column's splits keep a share z of the cover, and a row follows them
        all (o = 1) or not (o = 0). With f = z + (o - z) t, the leaf gives that column its value
        times the integral over t in [0, 1] of (o - z) / f times the product of all columns' f.
        """
        depth = [0] * len(self.column)
        for node in left:
            depth[self.left[node]] = depth[self.right[node]] = depth[node] + 1
        # Gauss's points integrate these polynomials exactly.
        points, weights = np.polynomial.legendre.leggauss(max(depth) // 2 + 1)
        t, weights, values = (points[:, None] + 1) / 2, weights / 2, {}

        def leaves_below(node: int, product: Any, met: dict[int, tuple]) -> Any:
            if (column := self.column[node]) == LEAF:
                return self.value[node] * product
            z, o, f, share = met.get(column, (1.0, True, 1.0, 0.0))
            sides = {self.left[node]: left[node], self.right[node]: ~left[node]}
            cover, total = sum(self.cover[child] for child in sides), 0
            for child, follows in sides.items():
                new_z, new_o = z * self.cover[child] / cover, o & follows
                new_f = new_z + (new_o - new_z) * t
                new = new_z, new_o, new_f, (new_o - new_z) / new_f
                below = leaves_below(child, product * new_f / f, met | {column: new})
                # A later split on a column takes back what the earlier one gave these leaves.
                values[column] = values.get(column, 0) + weights @ (below * (new[3] - share))
                total = total + below
            return total

        leaves_below(0, 1.0, {})
        return values


def _blocks(x: Floats) -> Iterator[tuple[slice, Floats]]:
    if np.isnan(x).any():
        raise ValueError("Trees take no missing values: impute them first.")
    for start in range(0, len(x), _BLOCK):
        rows = slice(start, start + _BLOCK)
        yield rows, np.asfortranarray(x[rows], dtype=float)


class Forest(Stored):
    """margin = base + the sum of one leaf from each tree."""

    base: float
    trees: list[Tree]

    @classmethod
    def from_xgboost(cls, booster: Any, base: float) -> Self:
        """Convert a booster. `base` is its starting margin: log-odds for a logistic objective."""
        learner = json.loads(booster.save_raw("json"))["learner"]
        trees = learner["gradient_booster"]["model"]["trees"]
        return cls(base=base, trees=[Tree.from_xgboost(tree) for tree in trees])

    @property
    def width(self) -> int:
        """Return the fewest columns that a matrix must have."""
        return 1 + max((max(tree.column) for tree in self.trees), default=LEAF)

    @property
    def mean(self) -> float:
        """Return the margin before any split."""
        return self.base + sum(tree.value[0] for tree in self.trees)

    def margin(self, x: Floats) -> Floats:
        total = np.full(len(x), self.base)
        for rows, block in _blocks(x):
            for tree in self.trees:
                total[rows] += np.take(tree.value, tree.leaves(block))
        return total

    def contributions(self, x: Floats, shapley: bool = False) -> Floats:
        """Return a matrix like `x` whose rows add up to `margin(x) - mean`.

        It holds path credits, or with `shapley` exact Shapley values where the trees have covers.
        """
        parts = np.zeros(x.shape, order="F")
        for rows, block in _blocks(x):
            for tree in self.trees:
                divide = tree.shapley_values if shapley and tree.cover else tree.path_credits
                for column, values in divide(block).items():
                    parts[rows, column] += values
        return parts
