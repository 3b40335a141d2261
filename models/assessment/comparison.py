"""Rank specifications on validation, and set them side by side."""

from collections.abc import Sequence

import polars as pl

from ...conf.study import Study
from ..exhibits import Chart, Exhibit, Table
from ..pipeline.choosing import Optimism
from ..statistics.panels import calibration_panel, roc_panel
from .against_baseline import against_baseline
from .rates.side_by_side import compare_rates
from .result import Result

_COLUMNS = {
    "variables": ("Variables", ".0f"),
    "validation_auc": ("Validation AUC", ".3f"),
    "test_auc": ("Test AUC", ".3f"),
    "test_ks": ("Test KS", ".3f"),
    "test_brier": ("Test Brier", ".5f"),
    "validation_rmse": ("Validation RMSE", ".5f"),
    "test_rmse": ("Test RMSE", ".5f"),
    "test_mape": ("Test MAPE", ".1%"),
    "test_mean_pd": ("Test mean PD", ".2%"),
    "test_default_rate": ("Test default rate", ".2%"),
    "mobility": ("Mobility", ".2f"),
}


def by_group(results: Sequence[Result]) -> dict[str, list[Result]]:
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(result.group, []).append(result)
    return groups


def best(results: Sequence[Result]) -> Result | None:
    """The converged specification with the highest validation AUC, or the lowest RMSE.

    A tie, or the lack of any validation fold, goes to the first in the study.
    """

    def merit(result: Result) -> float:
        error = result.metrics.get("validation_rmse", float("inf"))
        return round(result.metrics.get("validation_auc", -error), 12)

    return max((r for r in results if r.model and r.model.converged), key=merit, default=None)


def _optimism(results: Sequence[Result], winner: Result | None) -> str:
    """Which validation figures are flattered, and whether that may have decided the ranking."""
    names = [r.name for r in results if any(isinstance(e, Optimism) for e in r.exhibits)]
    if not names:
        return ""
    listed = ", ".join(f"'{name}'" for name in names)
    text = f" Validation is optimistic for {listed}, selected or tuned on the same rows."
    rival = best([result for result in results if result is not winner])
    if winner and rival and winner.name in names:
        key = "validation_auc" if "validation_auc" in winner.metrics else "validation_rmse"
        lead = abs(winner.metrics[key] - rival.metrics.get(key, float("nan")))
        text += (
            f" That may be why '{winner.name}' leads '{rival.name}', by {lead:.2g}: set "
            "validation.nested to compare them fairly."
        )
    return text


def comparison_table(title: str, results: Sequence[Result]) -> Table:
    winner = best(results)
    shown = {k: v for k, v in _COLUMNS.items() if any(k in result.metrics for result in results)}

    def standing(result: Result) -> str:
        if result.model is None:
            return "failed"
        return "best" if result is winner else "" if result.model.converged else "not converged"

    frame = pl.DataFrame(
        {"Specification": [r.name for r in results], "Result": [standing(r) for r in results]}
        | {label: [r.metrics.get(key) for r in results] for key, (label, _) in shown.items()}
    )
    note = "The best is chosen on validation folds inside the training data, never on the test."
    return Table(title, frame, note + _optimism(results, winner), dict(shown.values()))


def compare(results: Sequence[Result], study: Study) -> list[Exhibit]:
    """Exhibits for the specifications of one group."""
    table = comparison_table(f"Comparison for {results[0].group}", results)
    if study.outcome.kind == "rate":
        return compare_rates(table, results, study)
    exhibits: list[Exhibit] = [table]
    tests = {result.name: result.test.arrays for result in results if result.test}
    if len(tests) > 1:
        panels = [roc_panel(tests), calibration_panel(tests)]
        note = "A triangle marks a decile without defaults."
        exhibits.append(Chart(f"Test rows of {results[0].group}", panels, note))
        exhibits += against_baseline(results, study)
    return exhibits
