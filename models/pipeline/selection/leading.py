"""What tells the leading models of a search apart, beyond their AIC and AUC."""

import numpy as np
import polars as pl

from ...data.columns import ID, OBLIGOR, PERIOD, WEIGHT, numbers
from ...data.periods.calendar import MONTHS
from ...exhibits import Table
from ...model.training import Training
from ...statistics.migration import Migration
from ...statistics.quantiles import Sorted
from ...stored import Floats
from .subsets import SubsetFit, Subsets


def _mobility(score: Floats, training: Training) -> float | None:
    """Return the mobility between the score's deciles over a year, if obligors are followed."""
    rows = training.rows
    if ID not in rows.columns or not training.history.has_time:
        return None
    weight, year = numbers(rows, WEIGHT), 12 // MONTHS[training.history.inputs.frequency]
    decile = np.searchsorted(Sorted(score, weight).quantiles(np.arange(1, 10) / 10), score)
    keys = (rows[OBLIGOR].to_numpy(), rows[PERIOD].to_numpy())
    return Migration.of(*keys, decile, 10, year, weight=weight).mobility


def leading_figures(
    subsets: Subsets, fits: list[SubsetFit], training: Training
) -> tuple[pl.Series, Table]:
    """Return each fit's mobility, and all their terms with their variables' factor weights."""
    x, weight = subsets.encoding.matrix(training.rows), numbers(training.rows, WEIGHT)
    mobilities, terms = [], []
    for rank, fit in enumerate(fits, start=1):
        score = subsets.index(fit, x)
        mobilities.append(_mobility(score, training))
        centred = score - np.average(score, weights=weight)
        loading = weight * centred / max(weight @ centred**2, 1e-300)
        for name, slopes in fit.coefficients.items():
            share = float(loading @ x[:, subsets.columns[name]] @ slopes)
            for term, slope in zip(subsets.variable(name).terms(), slopes, strict=True):
                terms.append((rank, term, float(slope), fit.p_values[name], share))
    columns = {"Rank": "", "Term": "", "Estimate": "", "p-value": ".2g", "Factor weight": ".1%"}
    note = "The p-value, clustered by obligor, and the weight are those of the whole variable."
    table = Table.of("Coefficients of the leading models", columns, terms, note, folded=True)
    return pl.Series("Mobility", mobilities, pl.Float64), table
