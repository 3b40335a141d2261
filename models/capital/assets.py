"""The risk-weighted assets of a book."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ...conf.capital import Capital
from ..data.columns import WEIGHT, numbers
from ..data.rated import EXPOSURE, FINANCIAL, SALES
from ..exhibits import Table
from ..model.model import Model
from ..statistics.risk_weights import risk_weight
from ..stored import Floats


def capital_pds(model: Model, pd: Floats, settings: Capital) -> Floats:
    """Return the capital PD of each PD's grade, or the floored PD if the model has no chain."""
    if model.capital is None:
        return np.maximum(pd, settings.floor)
    return np.array(model.capital.capital_pd)[model.scale.position(pd)]


@dataclass(frozen=True, eq=False)
class Exposures:
    rows: pl.DataFrame
    settings: Capital
    amounts: Floats
    lacking: int
    """How many rows have an exposure that is missing, negative or infinite, and count as 0."""

    @classmethod
    def of(cls, rows: pl.DataFrame, settings: Capital) -> Self:
        given = numbers(rows, EXPOSURE) if EXPOSURE in rows.columns else np.ones(rows.height)
        usable = np.isfinite(given) & (given >= 0)
        amounts = np.where(usable, given, 0) * numbers(rows, WEIGHT)
        return cls(rows, settings, amounts, int((~usable).sum()))

    def assets(self, pd: Floats) -> float:
        """Return the total risk-weighted assets of the rows at these PDs."""
        rows, settings = self.rows, self.settings
        sales = numbers(rows, SALES) if SALES in rows.columns else 50.0
        financial = numbers(rows, FINANCIAL) > 0 if FINANCIAL in rows.columns else False
        weights = risk_weight(pd, settings.lgd, settings.maturity_years, sales, financial)
        return float(self.amounts @ weights)

    def table(self, title: str, pds: dict[str, Floats], period: str) -> Table:
        """Return a table that compares each set of PDs with the first. Some exposure is needed."""
        assets, settings = np.array([self.assets(pd) for pd in pds.values()]), self.settings
        columns = {
            "Mean PD": [float(np.average(pd, weights=self.amounts)) for pd in pds.values()],
            "Mean risk weight": assets / self.amounts.sum(),
            "Risk-weighted assets": assets,
            "Change": [None, *(assets[1:] / assets[0] - 1).tolist()],
        }
        formats: dict[str, str] = dict(zip(columns, (".3%", ".1%", ",.0f", "+.1%"), strict=True))
        weighed = f"by '{settings.exposure}'" if EXPOSURE in self.rows.columns else "as 1 each"
        note = (
            f"The {self.rows.height:,} rows of {period}, weighted {weighed}. By the corporate "
            f"formula, at an LGD of {settings.lgd:.0%} and {settings.maturity_years:g} years."
        )
        if self.lacking:
            note += f" {self.lacking:,} missing or negative exposures count as 0."
        return Table(title, pl.DataFrame({"PDs": list(pds)} | columns), note, formats)
