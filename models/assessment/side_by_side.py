"""The equations of all a study's specifications in one table."""

from collections.abc import Sequence

import polars as pl

from ..exhibits import Table
from ..statistics.measures import figures_of
from .result import Result

_FIT = {
    **figures_of("aic", "deviance_per_df", "pseudo_r2"),
    "train_auc": ("Training AUC", ".3f"),
    "train_hosmer_lemeshow_p": ("Training Hosmer-Lemeshow p", ".4f"),
    "mobility": ("Mobility", ".3f"),
}


def _cell(estimate: float, p_value: float | None) -> str:
    if p_value is None:
        return f"{estimate:.3g}"
    return f"{estimate:.3g} (<0.001)" if p_value < 0.001 else f"{estimate:.3g} ({p_value:.3f})"


def _columns(result: Result, coefficients: pl.DataFrame) -> dict[str, dict[str, str]]:
    """Return the cells by column and term. Each regime or segment has a column of its own."""
    columns: dict[str, dict[str, str]] = {}
    has_regimes = result.model and result.model.family == "smooth_transition"
    for row in coefficients.iter_rows(named=True):
        part, term = row.get("Segment"), row["term"]
        if has_regimes and ": " in term:
            regime, term = term.split(": ", 1)
            part = f"{part}, {regime}" if part else regime
        title = f"{result.name}, {part}" if part else result.name
        columns.setdefault(title, {})[term] = _cell(row["estimate"], row.get("p_value"))
    for name, weight in (result.factor_weights or {}).items():
        cells = columns.setdefault(result.name, {})
        cells[name] = f"{cells.get(name, '')} {weight:z.0%}".strip()
    return columns


def coefficients_side_by_side(results: Sequence[Result]) -> list[Table]:
    """Return the table of all specifications with coefficients, unless it has only one column."""
    columns: dict[str, dict[str, str]] = {}
    figures: dict[str, dict[str, str]] = {}
    for result in results:
        if result.coefficients is not None:
            own, found = _columns(result, result.coefficients.fill_nan(None)), result.metrics
            columns |= own | {result.name: own.get(result.name, {})}
            figures[result.name] = {
                label: format(found[key], shape)
                for key, (label, shape) in _FIT.items()
                if key in found
            }
    if len(columns) < 2:
        return []
    blocks = [
        [label, *(block.get(title, {}).get(label, "") for title in columns)]
        for block in (columns, figures)
        for label in dict.fromkeys(label for cells in block.values() for label in cells)
    ]
    note = (
        "A cell holds the estimate, its p-value in brackets, and any factor weight. Compare "
        "the sizes of estimates only where link and encoding are the same, and AIC only for "
        "the same rows, outcome and kind of likelihood."
    )
    head = ["Term or figure", *columns]
    return [Table.of("Coefficients side by side", head, blocks, note, folded=True)]
