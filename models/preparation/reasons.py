"""Why an obligor has its PD: the features that raise it most above a typical obligor's."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ..stored import Floats
from .encoding import Encoding
from .raw import Capped


def typical_terms(encoding: Encoding) -> Floats:
    """Return a typical obligor's terms: the median, the commonest category, or a WoE of 0."""
    return np.array(
        [
            variable.fill if isinstance(variable, Capped) and term == 0 else 0.0
            for variable in encoding.variables
            for term in range(len(variable.terms()))
        ]
    )


def linear_contributions(
    encoding: Encoding, rows: pl.DataFrame, slopes: Sequence[float] | Sequence[Floats]
) -> dict[str, Floats]:
    """Return for each feature the sum over its terms of slope * (term - the typical term)."""
    parts: dict[str, Floats] = {name: np.zeros(rows.height) for name in encoding.features}
    columns = (c for variable in encoding.variables for c in variable.columns(rows[variable.name]))
    terms = zip(encoding.owners, columns, typical_terms(encoding), slopes, strict=True)
    for name, column, typical, slope in terms:
        parts[name] += slope * (column - typical)
    return parts


def main_reasons(contributions: Mapping[str, Floats], count: int) -> list[pl.Series]:
    """Return `reason_1` and so on, strongest first. A feature that lowers the PD is no reason."""
    parts = np.column_stack(list(contributions.values()))
    names, every = pl.Series(list(contributions)), np.arange(len(parts))
    reasons = []
    for rank in range(1, count + 1):
        strongest = parts.argmax(axis=1)
        raises = pl.Series(parts[every, strongest] > 0)
        reasons.append(names.gather(strongest).set(~raises, None).alias(f"reason_{rank}"))
        parts[every, strongest] = 0
    return reasons
