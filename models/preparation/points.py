"""Scorecard points: the log-odds of survival, rescaled and shared out among the bins."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...conf.calibration import Points
from ..exhibits import Table
from ..model.calibration import Adjustment, Affine
from ..stored import Floats
from .encoding import Woe


def scaled(log_odds_of_default: Floats | float, points: Points) -> Floats:
    """Return points: `base` at the base odds, plus `double` each time survival odds double."""
    factor = points.double / math.log(2)
    return points.base - factor * (np.asarray(log_odds_of_default) + math.log(points.odds))


@dataclass(frozen=True, eq=False)
class Scorecard:
    """A scorecard whose variables each give start + slope * WoE. The sum is the scaled log-odds."""

    variables: list[Woe]
    start: float
    slopes: Floats

    @classmethod
    def of(
        cls,
        variables: list[Woe],
        intercept: float,
        coefficients: list[float],
        calibration: list[Adjustment],
        points: Points,
    ) -> "Scorecard | None":
        """Return the scorecard, or None if the calibration has steps: points then do not add up."""
        weights = np.array(coefficients)
        for step in calibration:
            if not isinstance(step, Affine):
                return None
            intercept, weights = step.intercept + step.slope * intercept, step.slope * weights
        start = float(scaled(intercept, points)) / len(variables)
        return cls(variables, start, -points.double / math.log(2) * weights)

    def sheet(self, note: str) -> Table:
        """Return a table of the points of every value that can be scored."""
        rows = []
        for variable, slope in zip(self.variables, self.slopes, strict=True):
            bins = variable.table().select("Bin", "WoE").rows()
            bins += [("Any other", variable.unseen_woe)] if variable.groups is not None else []
            for (label, woe), seen in zip(bins, [*variable.counts[0], 0], strict=False):
                if seen or variable.unseen != "error":
                    rows.append((variable.name, label, float(self.start + slope * woe)))
        return Table.of("Points", {"Variable": "", "Bin": "", "Points": ".2f"}, rows, note)

    def points(self, rows: pl.DataFrame) -> Floats:
        """Return each row's points, with a column for each variable."""
        woe = np.column_stack([variable.encode(rows[variable.name]) for variable in self.variables])
        return self.start + self.slopes * woe
