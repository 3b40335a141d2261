"""Cuts that the data prove, whatever the size of the bins that they leave.

The constraints on a bin's rows and defaults are there to keep noise out. A likelihood-ratio test
does the same for a bin that cannot meet them: a rare flag, or grades without a default.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from ...stored import Floats
from .table import iv_terms

LEVEL = 0.005
"""The chance with which a variable of pure noise may prove a cut."""
STRONG_IV = 0.1
"""A variable that proves this much is not lost without a word."""
# Neighbouring cuts give nearly the same test: any number of them act like this many.
_INDEPENDENT_CUTS = 30


def _loglik(rows: Floats | float, defaults: Floats | float) -> Floats:
    """Return the log-likelihood of rows at their own rate. A count may be rounded below 0."""
    n, d, others = (special.entr(np.abs(count)) for count in (rows, defaults, rows - defaults))
    return n - d - others


def likelihood_ratio(
    rows: Floats, defaults: Floats, all_rows: Floats | float, all_defaults: Floats | float
) -> Floats:
    """Return twice the gain in log-likelihood if some rows get a default rate of their own."""
    rest = _loglik(all_rows - rows, all_defaults - defaults)
    return 2 * (_loglik(rows, defaults) + rest - _loglik(all_rows, all_defaults))


def critical(tests: Floats | float) -> Floats:
    """Return the value that the best likelihood ratio of so many tests must exceed."""
    return special.chdtri(1, LEVEL / np.maximum(tests, 1))


_ONE_TEST = float(critical(1))


@dataclass(frozen=True, eq=False)
class BinCounts:
    """The counts of a variable's ordered pre-bins, and of its special and missing bins."""

    rows: Floats
    defaults: Floats
    apart_rows: Floats
    apart_defaults: Floats
    repeats: float
    """How many times each independent default is counted."""
    categories: int = 0
    """The number of categories, if the pre-bins are categories in the order of their rates."""
    placed: bool = False
    """Whether some pre-bins were made to begin or end at a default."""

    def merged(self, edges: list[int]) -> tuple[Floats, Floats]:
        starts = [0, *edges][: len(self.rows)]
        return np.add.reduceat(self.rows, starts), np.add.reduceat(self.defaults, starts)

    def explained(self, edges: list[int]) -> float:
        """Return the likelihood ratio of these bins against a single bin."""
        n, d = self.merged(edges)
        return 2 * float(_loglik(n, d).sum() - _loglik(n.sum(), d.sum())) / self.repeats

    def _further(self, edges: list[int], least: float) -> set[int]:
        """Return each bin's cut, or pair of cuts around a pre-bin, that best passes the test."""
        count, bounds = len(self.rows), np.array([0, *edges, len(self.rows)])
        places = np.arange(count)
        owner = bounds.searchsorted(places, "right")
        start, end = bounds[owner - 1], bounds[owner]
        n, d = np.append(0, self.rows.cumsum()), np.append(0, self.defaults.cumsum())
        # First all that lies below each pre-bin in its bin, then the pre-bin alone.
        rows, all_rows = np.array([n[:-1] - n[start], self.rows]), n[end] - n[start]
        defaults, all_defaults = np.array([d[:-1] - d[start], self.defaults]), d[end] - d[start]
        if self.placed:
            # The default that a cut was put beside is no evidence for that cut.
            riskier = defaults * all_rows > all_defaults * rows
            spent = np.minimum(np.where(riskier, defaults, all_defaults - defaults), self.repeats)
            rows, defaults = rows - spent * riskier, defaults - spent * riskier
            all_rows, all_defaults = all_rows - spent, all_defaults - spent
        gains = likelihood_ratio(rows, defaults, all_rows, all_defaults) / self.repeats
        if gains.max() <= max(least, _ONE_TEST):
            return set()
        if self.categories > 2:
            # The order was chosen to fit, so a cut stands for every set of as many categories.
            sets = special.comb(self.categories, np.minimum(places - start, end - places))
            needed = critical(np.array([sets, np.full(count, self.categories)]))
        else:
            needed = critical(np.array([[min(count - 1, _INDEPENDENT_CUTS)], [4 * count]]))
        margins = (gains - np.maximum(needed, least)).round(9)
        tried = set()
        for low, high in pairwise(bounds.tolist()):
            alone, place = divmod(int(margins[:, low:high].argmax()), high - low)
            if margins[alone, low + place] > 0:
                tried |= {low + place, low + place + alone} - {low, high}
        return tried

    def proven(self, edges: list[int], least: float = 0.0) -> list[int]:
        """Return these edges, and every further one that passes the test and gains `least`."""
        while len(self.rows) > 1 and (further := self._further(edges, least)):
            edges = sorted({*edges, *further})
        return edges

    def _trend_iv(self) -> float:
        """Return the IV of a normal variable with this AUC, or 0 if a rank test finds no trend."""
        n, d = self.rows, self.defaults
        rows, defaults = n.sum(), d.sum()
        if self.categories or len(n) < 2 or not 0 < defaults < rows:
            return 0.0
        ranks = (np.cumsum(n) - n / 2) / rows - 0.5
        variance = n @ ranks**2 / rows * defaults * (1 - defaults / rows) * self.repeats
        # Ranks that are nearly all tied are far from normal, and cuts judge those better.
        if n.max() > rows / 2 or (d @ ranks) ** 2 < _ONE_TEST * variance:
            return 0.0
        auc = 0.5 + abs(d @ ranks) / defaults / (1 - defaults / rows)
        present = defaults / (defaults + self.apart_defaults.sum())
        return float(present * 2 * special.ndtri(min(auc, 0.999)) ** 2)

    @cached_property
    def iv(self) -> float:
        """Return the IV that the data prove under no constraint. Nearly all noise gets 0."""
        edges = self.proven([])
        n, d = self.merged(edges)
        n, d = np.append(n, self.apart_rows), np.append(d, self.apart_defaults)
        gains = likelihood_ratio(self.apart_rows, self.apart_defaults, n.sum(), d.sum())
        real = gains / self.repeats > critical(int(np.count_nonzero(self.apart_rows)))
        counted = np.append(np.full(len(n) - len(real), bool(edges) or real.any()), real)
        return max(float(iv_terms(n, d)[counted].sum()), self._trend_iv())
