"""Drop variables that are weak, empty, constant or alike, and say why."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...conf.preparation import Screening
from ..binning.fitting import Binned
from ..data.columns import WEIGHT, numbers
from ..exhibits import Notice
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
    products = np.zeros((len(variables) + 1, len(variables) + 1))
    origin = None
    for block in rows.iter_slices(_BLOCK):
        x = np.ones((block.height, len(variables) + 1), order="F")
        for j, variable in enumerate(variables, start=1):
            x[:, j] = variable.columns(block[variable.name])[0]
        origin = x[0, 1:].copy() if origin is None else origin
        x[:, 1:] -= origin
        x *= np.sqrt(numbers(block, WEIGHT))[:, None]
        products += x.T @ x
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
