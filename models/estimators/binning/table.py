"""The bins of one variable, and the one function that puts a value into a bin."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.preparation import Unseen
from ...stored import Floats, Integers, Stored
from ...values.storage import with_nan

SMOOTHING = 0.5
_CACHED_ROWS = 65536
BIN_FORMATS = {
    "Rows": ",.0f",
    "Defaults": ",.0f",
    "Share": ".1%",
    "Default rate": ".2%",
    "WoE": ".4f",
    "IV": ".4f",
    "Points": ".2f",
}


def weights_of_evidence(rows: Floats, defaults: Floats) -> Floats:
    """Return each bin's ln(share of non-defaults / share of defaults), or 0 if it is empty.

    A bin that lacks either class gets half a default and the non-defaults that go with it at
    the sample's odds. That pulls its WoE towards 0, the more so the smaller the bin.
    """
    others = np.maximum(rows - defaults, 0)
    extra = np.where((defaults <= 0) | (others <= 1e-9 * rows), SMOOTHING / defaults.sum(), 0)
    return np.log((others / others.sum() + extra) / (defaults / defaults.sum() + extra))


def iv_terms(rows: Floats, defaults: Floats) -> Floats:
    others = rows - defaults
    return (others / others.sum() - defaults / defaults.sum()) * weights_of_evidence(rows, defaults)


def exact(number: float) -> str:
    """Return the shortest text that reads back as this very number."""
    return repr(float(number)).removesuffix(".0")


class Bins(Stored):
    """Bins in order: intervals or groups, then one per special code, then missing."""

    name: str
    cuts: list[float] | None = None
    """For numbers: bin i is [cuts[i - 1], cuts[i]), and the outer bins reach infinity."""
    groups: list[list[str]] | None = None
    """The categories in each bin, if the variable holds categories."""
    special: list[float | str] = []
    rows: list[float]
    defaults: list[float]
    woe: list[float]
    """Each bin's WoE as scored. One that was empty in training has that of the `unseen` rule."""
    unseen: Unseen = "neutral"
    note: str = ""
    merged_into: list[int] = []
    """For each bin, the first of those that share its WoE. Empty where none is merged."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle bins, also those of an encoder from before bins could be merged."""
        super().__setstate__(state | {"__dict__": {"merged_into": []} | state["__dict__"]})

    def check(self) -> None:
        if (self.cuts is None) == (self.groups is None):
            raise ValueError("bins need either cuts or groups")
        if any(low >= high for low, high in pairwise(self.cuts or ())):
            raise ValueError("cuts must rise")
        if {len(self.rows), len(self.defaults), len(self.woe)} != {len(self.labels())}:
            raise ValueError("there must be one count and one WoE for each bin")
        leaders = self.leaders
        if len(leaders) != len(self.woe) or not all(
            0 <= first <= i and leaders[first] == first and self.woe[first] == self.woe[i]
            for i, first in enumerate(leaders)
        ):
            raise ValueError("merged bins must share the WoE of the first of them")

    @property
    def regular(self) -> int:
        """Return the number of intervals or groups."""
        return len(self.rows) - len(self.special) - 1

    @property
    def leaders(self) -> list[int]:
        return self.merged_into or list(range(len(self.rows)))

    def pooled(self, counts: Sequence[float]) -> Floats:
        """Return each bin's count with those of the bins that it is merged with."""
        return np.bincount(self.leaders, counts).astype(float)[self.leaders]

    def shown(self, values: Any) -> np.ndarray:
        """Reduce a value for each bin to one for each line of the table, which merges bins."""
        return np.asarray(values)[sorted(set(self.leaders))]

    @property
    def counts(self) -> tuple[Floats, Floats]:
        """Return the rows and the defaults on each line of the bin table."""
        return self.shown(self.pooled(self.rows)), self.shown(self.pooled(self.defaults))

    @property
    def seen(self) -> np.ndarray:
        """Return whether each bin's WoE comes from training rows."""
        return self.pooled(self.rows) > 0

    @property
    def iv(self) -> float:
        return float(iv_terms(*self.counts).sum())

    @property
    def unseen_woe(self) -> float:
        return min(self.woe) if self.unseen == "worst" else 0.0

    def labels(self, short: bool = False) -> list[str]:
        """Return each bin's label. `short` rounds the cuts for a plot, if they stay apart."""
        rounded = [f"{float(f'{cut:.3g}'):g}" for cut in self.cuts or ()]
        if short and 0 < len(rounded) == len(set(rounded)):
            regular = [f"< {rounded[0]}", *(f"from {cut}" for cut in rounded)]
        elif self.cuts is not None:
            edges = ["-inf", *map(exact, self.cuts), "inf"]
            regular = [f"[{a}, {b}{']' if b == 'inf' else ')'}" for a, b in pairwise(edges)]
        else:
            regular = [", ".join(group) for group in self.groups or ()]
        codes = [code if isinstance(code, str) else exact(code) for code in self.special]
        return [*regular, *(f"Special {code}" for code in codes), "Missing"]

    def assign(self, values: pl.Series) -> Integers:
        return assign(values, self.cuts, self.groups, self.special)

    def is_unseen(self, bins: Integers) -> np.ndarray:
        return ~np.append(self.seen, False)[bins]

    def encode(self, values: pl.Series) -> Floats:
        bins = self.assign(values)
        if self.unseen == "error" and (unseen := np.flatnonzero(self.is_unseen(bins))).size:
            value = values[int(unseen[0])]
            raise InputError(
                f"'{self.name}' holds {'a missing value' if value is None else repr(value)}, "
                f"which training never met ({unseen.size:,} such rows), and binning.unseen is "
                "'error'. Correct the data, or fit with 'neutral' or 'worst'."
            )
        woe, encoded = np.array([*self.woe, self.unseen_woe]), np.empty(len(bins))
        for start in range(0, len(bins), _CACHED_ROWS):
            block = slice(start, start + _CACHED_ROWS)
            woe.take(bins[block], out=encoded[block], mode="wrap")
        return encoded

    def line_labels(self, short: bool = False) -> list[str]:
        """Return the label of each line of the bin table, where merged bins share a line."""
        labels: dict[int, list[str]] = {}
        for leader, label in zip(self.leaders, self.labels(short), strict=True):
            labels.setdefault(leader, []).append(label)
        return [" or ".join(merged) for merged in labels.values()]

    def table(self, short: bool = False) -> pl.DataFrame:
        rows, defaults = self.counts
        return pl.DataFrame(
            {
                "Variable": self.name,
                "Bin": self.line_labels(short),
                "Rows": rows,
                "Share": rows / rows.sum(),
                "Defaults": defaults,
                "Default rate": pl.Series(defaults) / pl.Series(rows),
                "WoE": self.shown(self.woe),
                "IV": iv_terms(rows, defaults),
                "Rule": [
                    f"unseen: {self.unseen}" if not n else "smoothed" if d in (0, n) else ""
                    for n, d in zip(rows, defaults, strict=True)
                ],
            }
        ).fill_nan(None)


def assign(
    values: pl.Series,
    cuts: list[float] | None,
    groups: list[list[str]] | None,
    special: list[float | str],
) -> Integers:
    """Return each value's bin: missing first, then special, then interval. A new category is -1."""
    if cuts is None:
        regular = len(groups or ())
        index = {name: i for i, group in enumerate(groups or ()) for name in group}
        index |= {str(code): regular + i for i, code in enumerate(special)}
        known = values.cast(pl.String).cast(pl.Enum(list(index)), strict=False).to_physical()
        place = known.cast(pl.Int32).fill_null(len(index)).to_numpy()
        position = np.array([*index.values(), -1], np.int16)[place]
        return np.where(values.is_null().to_numpy(), regular + len(special), position)
    x = with_nan(values)
    # A handful of vectorised comparisons beats a binary search on unsorted values.
    bins = np.zeros(len(x), np.uint8)
    for start in range(0, len(x), _CACHED_ROWS):
        block, position = x[start : start + _CACHED_ROWS], bins[start : start + _CACHED_ROWS]
        for cut in cuts:
            position += (block >= cut).view(np.uint8)
    for i, code in enumerate(special):
        bins[x == code] = len(cuts) + 1 + i
    # NaN is above no cut and equals no code, so it is still in the first bin.
    bins += np.isnan(x).view(np.uint8) * np.uint8(len(cuts) + 1 + len(special))
    return bins
