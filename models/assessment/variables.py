"""Summary statistics of each variable, with its missing rate and its own AUC."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ..data.columns import outcome_and_weight
from ..exhibits import Table
from ..parallel import in_threads
from ..statistics.discrimination import Ranking
from ..statistics.quantiles import Sorted
from ..stored import Floats, Integers
from ..values.storage import with_nan

_QUANTILES = {"Minimum": 0.0, "25%": 0.25, "Median": 0.5, "75%": 0.75, "Maximum": 1.0}
_SCHEMA = {
    "Variable": pl.String,
    **dict.fromkeys(["Missing", "Mean", "Deviation", *_QUANTILES, "AUC"], pl.Float64),
    "Riskier when": pl.String,
}


def _auc(everyone: Sorted, x: Floats, weight: Floats) -> float | None:
    """Return the AUC from the defaults' ranks alone, which spares sorting the outcomes too."""
    order = np.argsort(x)[: int((~np.isnan(x)).sum())]
    x, weight = x[order], weight[order]
    defaults = float(weight.sum())
    if not 0 < defaults < everyone.total * (1 - 1e-12):
        return None
    ranks = weight @ (everyone.weight_below(x) + everyone.weight_below(x, "right")) / 2
    return float((ranks - defaults**2 / 2) / defaults / (everyone.total - defaults))


def _of_numbers(
    x: Floats, defaults: Integers | None, weight: Floats, even: bool
) -> dict[str, object]:
    ordered = Sorted(x, None if even else weight)
    line: dict[str, object] = {"Missing": max(1 - ordered.total / weight.sum(), 0.0)}
    if not ordered.total:
        return line
    line |= zip(_QUANTILES, ordered.quantiles(np.array([*_QUANTILES.values()])), strict=True)
    if even:
        low = ordered.values.searchsorted(-np.inf, "right")
        high = ordered.values.searchsorted(np.inf)
        values, mass = ordered.values[low:high], None
    else:
        values, mass = x[np.isfinite(x)], weight[np.isfinite(x)]
    if (total := len(values) if mass is None else mass.sum()) > 1:
        with np.errstate(over="ignore", invalid="ignore"):
            line["Mean"] = mean = np.average(values, weights=mass)
            variance = np.average((values - mean) ** 2, weights=mass)
        line["Deviation"] = np.sqrt(variance * total / (total - 1))
    auc = None if defaults is None else _auc(ordered, x[defaults], weight[defaults])
    if auc is not None:
        direction = "" if auc == 0.5 else "higher" if auc > 0.5 else "lower"
        line |= {"AUC": max(auc, 1 - auc), "Riskier when": direction}
    return line


def _of_categories(values: pl.Series, y: Floats | None, weight: Floats) -> dict[str, object]:
    line: dict[str, object] = {"Missing": weight @ values.is_null().to_numpy() / weight.sum()}
    if y is None:
        return line
    levels = (
        pl.DataFrame({"level": values, "defaults": weight * y, "rows": weight})
        .drop_nulls()
        .group_by("level")
        .sum()
        .with_columns(rate=pl.col("defaults") / pl.col("rows"))
        .sort("rate", "level")
    )
    rate, defaults, rows = (levels[name].to_numpy() for name in ("rate", "defaults", "rows"))
    if (ranking := Ranking(rate, defaults, rows - defaults)).has_both_classes:
        line |= {"AUC": ranking.auc, "Riskier when": f"{levels['level'][-1]} (of {len(rate)})"}
    return line


def variable_summary(rows: pl.DataFrame, names: Sequence[str], *, binary: bool) -> Table:
    """Return a table of each variable's statistics, with its AUC if the outcome is `binary`."""
    y, weight = outcome_and_weight(rows)
    outcome, even = y if binary else None, bool((weight == 1).all())
    defaults = np.flatnonzero(y == 1) if binary else None

    def line(values: pl.Series) -> dict[str, object]:
        if values.dtype == pl.String:
            return {"Variable": values.name} | _of_categories(values, outcome, weight)
        return {"Variable": values.name} | _of_numbers(with_nan(values), defaults, weight, even)

    lines = in_threads(line, [rows[name] for name in names], rows.height)
    frame = pl.DataFrame(lines, schema=_SCHEMA)
    note = "On the training rows, before winsorising. Mean and deviation leave out infinite values."
    if binary:
        note += " AUC is on the rows that have a value; categories are ranked by default rate."
    else:
        frame = frame.drop("AUC", "Riskier when")
    return Table("Variables", frame, note, {"Missing": ".1%", "AUC": ".3f"}, folded=len(names) > 30)
