"""How well one rating agrees with a target, from the table of their notches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..stored import Floats, Integers
from .measures import Metrics, figures_of

FIGURES = figures_of(
    "exact", "within_1", "within_2", "mean_notches", "notch_bias", "somers_d", "kappa"
)
"""The label and the format of each measure of agreement."""
_DRAWS = 400
_MOST_CLUSTERS = 2000
"""More obligors are resampled in so many lots, which is as valid and bounds the work."""


def _figures(table: Floats) -> dict[str, Floats]:
    """Return the metrics of tables whose last two axes are the target's and the rating's notch."""
    notch = np.arange(table.shape[-1])
    error, axes = notch - notch[:, None], (-2, -1)
    share = table / table.sum(axes, keepdims=True)
    target, rated = share.sum(-1), share.sum(-2)
    by_chance = ((target @ error**2) * rated).sum(-1)
    # Concordant less discordant pairs, each counted in both orders.
    concordance = (share * (np.sign(error) @ share @ np.sign(error).T)).sum(axes)
    return {
        "exact": (share * (error == 0)).sum(axes),
        "within_1": (share * (abs(error) <= 1)).sum(axes),
        "within_2": (share * (abs(error) <= 2)).sum(axes),
        "mean_notches": (share * abs(error)).sum(axes),
        "notch_bias": (share * error).sum(axes),
        "somers_d": concordance / ((target @ (error != 0)) * target).sum(-1),
        "kappa": 1 - (share * error**2).sum(axes) / by_chance,
    }


@dataclass(frozen=True, eq=False)
class Agreement:
    """Two ratings of the same rows, as notches from 1 for the best."""

    tables: sparse.csr_array
    """The flattened table of each cluster of rows."""
    size: int
    is_clustered: bool

    @classmethod
    def of(
        cls, target: Floats, rated: Floats, weight: Floats, obligors: Integers | None = None
    ) -> Self:
        size, lots = int(max(target.max(), rated.max())), np.zeros(len(target), int)
        if obligors is not None:
            lots = np.unique(obligors, return_inverse=True)[1] % _MOST_CLUSTERS
        cells = ((target - 1) * size + rated - 1).astype(int)
        tables = sparse.csr_array((weight, (lots, cells)), (lots.max() + 1, size**2))
        return cls(tables, size, obligors is not None)

    @property
    def table(self) -> Floats:
        return self.tables.sum(axis=0).reshape(self.size, self.size)

    @property
    def units(self) -> float:
        """Return the number of independent observations: obligors, or else rows."""
        return len(self.tables.indptr) - 1 if self.is_clustered else float(self.table.sum())

    def metrics(self) -> Metrics:
        with np.errstate(invalid="ignore", divide="ignore"):
            return {k: float(v) for k, v in _figures(self.table).items() if np.isfinite(v)}

    @cached_property
    def errors(self) -> Metrics:
        """Return each metric's standard error, by a bootstrap of whole obligors."""
        random, count = np.random.default_rng(0), int(self.units)
        if self.is_clustered:
            draws = random.multinomial(count, np.full(count, 1 / count), _DRAWS) @ self.tables
        else:
            draws = random.multinomial(count, self.table.ravel() / self.units, _DRAWS)
        with np.errstate(invalid="ignore", divide="ignore"):
            drawn = _figures(np.array(draws, float).reshape(_DRAWS, self.size, self.size))
        finite = {key: values[np.isfinite(values)] for key, values in drawn.items()}
        return {key: float(values.std()) for key, values in finite.items() if len(values)}
