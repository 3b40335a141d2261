"""Drop variables that are weak, empty, constant or alike, and say why."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...conf.preparation import Screening
from ..binning.fitting import Binned
from ..data.columns import WEIGHT, numbers
from ..exhibits import Notice
from ..parallel import in_threads
from ..stored import Floats
from .encoding import Variable

LEAKAGE_AUC = 0.97
_BLOCK = 65536


@dataclass(frozen=True, eq=False)
class Screened:
    kept: list[str]
    """From the highest IV down."""
    table: pl.DataFrame
    notices: list[Notice]


def _correlation(variables: list[Variable], rows: pl.DataFrame) -> Floats:
    """Of each variable's first encoded column, accumulated in blocks to spare memory."""
    origin = [variable.columns(rows[variable.name].head(1))[0][0] for variable in variables]

    def products_of(block: pl.DataFrame) -> Floats:
        x = np.empty((block.height, len(variables) + 1), order="F")
        x[:, 0] = np.sqrt(numbers(block, WEIGHT))
        for j, variable in enumerate(variables):
            x[:, j + 1] = (variable.columns(block[variable.name])[0] - origin[j]) * x[:, 0]
        return x.T @ x

    products = np.sum(in_threads(products_of, rows.iter_slices(_BLOCK), rows.height), axis=0)
    covariance = products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:]) / products[0, 0]
    deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return covariance / deviation[:, None] / deviation[None, :]


def _fault(binned: Binned, variable: Variable, rules: Screening) -> str:
    if not variable.terms() or max(binned.identical_share, binned.missing_share) >= 1 - 1e-12:
        return "constant"
    if binned.missing_share > rules.max_missing:
        return f"missing rate above {rules.max_missing:g}"
    if binned.identical_share > rules.max_identical:
        return f"identical-value rate above {rules.max_identical:g}"
    return f"IV below {rules.min_iv:g}" if binned.bins.iv < rules.min_iv - 1e-12 else ""


def screen(
    binned: Mapping[str, Binned],
    variables: Mapping[str, Variable],
    rows: pl.DataFrame,
    rules: Screening,
    forced: Collection[str] = (),
) -> Screened:
    ranked = sorted(binned, key=lambda name: (-round(binned[name].bins.iv, 10), name))
    faults = {n: "" if n in forced else _fault(binned[n], variables[n], rules) for n in ranked}
    rivals = [n for n in ranked if not faults[n] and variables[n].kind != "dummies"]
    rivals.sort(key=lambda name: name not in forced)
    if rules.max_correlation < 1 and len(rivals) > 1:
        correlation = np.abs(_correlation([variables[name] for name in rivals], rows))
        for j, name in enumerate(rivals):
            alike = [i for i in range(j) if not faults[rivals[i]]]
            i = max(alike, key=lambda i: correlation[i, j], default=None)
            if i is not None and correlation[i, j] > rules.max_correlation and name not in forced:
                faults[name] = f"correlation {correlation[i, j]:.2f} with {rivals[i]}"
    auc = {name: binned[name].auc for name in ranked}
    table = pl.DataFrame(
        {
            "Variable": ranked,
            "IV": [binned[name].bins.iv for name in ranked],
            "AUC": list(auc.values()),
            "Missing": [binned[name].missing_share for name in ranked],
            "Identical": [binned[name].identical_share for name in ranked],
            "Screening": [f"dropped: {faults[n]}" if faults[n] else "kept" for n in ranked],
            "Note": [binned[name].bins.note for name in ranked],
        }
    )
    notices = [
        Notice(
            f"Likely leakage: '{name}' alone has an AUC of {auc[name]:.3f}. Check that it was "
            "known before the default.",
            "red",
        )
        for name in ranked
        if auc[name] >= LEAKAGE_AUC
    ]
    return Screened([name for name in ranked if not faults[name]], table, notices)
