"""Rank specifications on validation, and set them side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...conf.study import Study
from ..data.columns import PERIOD
from ..data.periods.calendar import period_starts
from ..exhibits import (
    Axis,
    Chart,
    Exhibit,
    Figures,
    Panel,
    Series,
    Table,
    figure_table,
    quote,
)
from ..model.criteria import AUC, PATH_RMSE
from ..model.outcome_kinds import NAIVE, criterion_of
from ..statistics.measures import Metrics
from ..statistics.panels import FINE_DEFAULTS, calibration_panel, roc_panel
from .against_baseline import against_baseline
from .rates.path_errors import STEPS
from .result import Result

_COLUMNS = {
    "variables": ("Variables", ".0f"),
    "validation_auc": ("Validation AUC", ".3f"),
    "validation_level": ("Validation level", ".2f"),
    "validation_slope": ("Validation slope", ".2f"),
    "test_auc": ("Test AUC", ".3f"),
    "test_level": ("Test level", ".2f"),
    "test_slope": ("Test slope", ".2f"),
    "test_brier": ("Test Brier", ".5f"),
    "test_mean_pd": ("Test mean PD", ".2%"),
    "mobility": ("Mobility", ".2f"),
}
_CLASSIFYING = {
    f"{part}_{key}": (f"{part.title()} {label}", ".3f")
    for part, labels in {
        "validation": ("AUC", "KS", "F1"),
        "test": ("AUC", "KS", "F1", "accuracy", "recall", "specificity"),
    }.items()
    for key, label in zip(map(str.lower, labels), labels, strict=True)
}


def by_group(results: Sequence[Result]) -> dict[str, list[Result]]:
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(result.group, []).append(result)
    return groups


def best(results: Sequence[Result]) -> Result | None:
    """Return the converged specification that is best by the study's criterion on validation.

    A tie, or the lack of any validation fold, goes to the first in the study.
    """

    def loss(result: Result) -> float:
        return round(result.criterion.validation_loss(result.metrics), 12)

    return min((r for r in results if r.model and r.model.converged), key=loss, default=None)


def _optimism(results: Sequence[Result], winner: Result | None) -> str:
    """Say which validation figures are optimistic, and if that may have decided the ranking."""
    names = [r.name for r in results if r.optimistic]
    if not names:
        return ""
    text = f" Validation is optimistic for {quote(names)}, selected or tuned on the same rows."
    rival = best([result for result in results if result is not winner])
    if winner and rival and winner.name in names:
        key = f"validation_{winner.criterion.metric}"
        lead = abs(winner.metrics[key] - rival.metrics.get(key, float("nan")))
        text += (
            f" That may be why '{winner.name}' leads '{rival.name}', by {lead:.2g}: set "
            "validation.nested to compare them fairly."
        )
    return text


def comparison_table(
    results: Sequence[Result], columns: Figures = _COLUMNS, naive: Mapping[str, Metrics] = {}
) -> Table:
    """Return a table with a line for each specification of a group and each naive forecast."""
    winner = best(results)

    def standing(result: Result) -> str:
        if result.model is None:
            return "failed"
        return "best" if result is winner else "" if result.model.converged else "not converged"

    lines = [(r.name, standing(r), r.metrics) for r in results]
    lines += [(name, "naive", metrics) for name, metrics in naive.items()]
    names, standings, metrics = zip(*lines, strict=True)
    by = f" by {winner.criterion.label}" if winner else ""
    note = (
        f"The best is chosen{by} on validation folds inside the training data, never on the test."
    )
    if any(own.keys() & {"validation_level", "test_level"} for own in metrics):
        note += (
            " Level is the mean PD over the default rate. A slope below 1 means PDs too far apart, "
            "and above 1 too close together. For both, 1 is right."
        )
    labels, note = {"Specification": names, "Result": standings}, note + _optimism(results, winner)
    return figure_table(f"Comparison for {results[0].group}", labels, metrics, columns, note)


def _detail(subject: str, table: Table, results: Sequence[Result], note: str) -> Table:
    return replace(table, title=f"{subject} for {results[0].group}", note=note, folded=True)


def compare_obligors(results: Sequence[Result], study: Study) -> tuple[Table, list[Exhibit]]:
    tests = {result.name: result.test.arrays for result in results if result.test}
    criterion, columns = criterion_of(study), _COLUMNS
    if criterion != AUC:
        deciding = {f"validation_{criterion.metric}": (f"Validation {criterion.label}", ".5f")}
        columns = {"variables": _COLUMNS["variables"]} | deciding | _COLUMNS
    table = comparison_table(results, columns)
    finer: list[Exhibit] = []
    effects = {r.name: r.test.effect(r.model) for r in results if r.test and r.model}
    # With fewer defaults, the curve would have no more points than there are deciles.
    if any(y @ w > 10 * FINE_DEFAULTS * effects[name] for name, (y, _, w) in tests.items()):
        note = f"Fiftieths of the test rows, merged until each expects {FINE_DEFAULTS} defaults."
        panel = calibration_panel(tests, effects, fine=True)
        finer.append(Chart(f"Finer calibration of {results[0].group}", [panel], note, folded=True))
    if len(tests) < 2:
        return table, finer
    note = (
        "Each model flags from Youden's cut-off on its training rows. Default is the positive "
        "class. Where it is rare, accuracy says little: flagging nobody scores nearly 1."
    )
    classified = _detail("Classification", comparison_table(results, _CLASSIFYING), results, note)
    panels = [roc_panel(tests), calibration_panel(tests)]
    note = "A triangle marks a decile without defaults."
    chart = Chart(f"Test rows of {results[0].group}", panels, note)
    return table, [chart, *finer, *against_baseline(results, study), classified]


def _path_comparison(results: Sequence[Result]) -> Table:
    """Compare static and dynamic specifications at the same steps, beside no change."""
    labels = {"validation_path_rmse": "Validation path RMSE"}
    labels |= {f"test_rmse_step_{step}": f"Test RMSE, step {step}" for step in STEPS}
    labels["replay_rmse"] = "Replay RMSE"
    every = {key: value for result in results for key, value in result.metrics.items()}
    naive = {key: every[f"{key}_no_change"] for key in labels if f"{key}_no_change" in every}
    columns = {key: (label, ".5f") for key, label in labels.items()}
    return comparison_table(results, columns, {"no change": naive})


def compare_rates(results: Sequence[Result], study: Study) -> tuple[Table, list[Exhibit]]:
    fitted = [(r, r.model, r.test) for r in results if r.model and r.test]
    if not fitted:
        return comparison_table(results), []
    first, model, test = fitted[0]
    samples = {"validation": "Validation", "test": "Test"}
    samples |= {f"test_{name}": f"Test {name}" for name in study.split.windows}
    shown = {"edf": ("Degrees of freedom", ".1f")}
    for error, shape in (("RMSE", ".5f"), ("MAPE", ".1%")):
        shown |= {f"{k}_{error.lower()}": (f"{v} {error}", shape) for k, v in samples.items()}
    naive = {
        label: {key: first.metrics[f"{key}_{n}"] for key in shown if f"{key}_{n}" in first.metrics}
        for n, label in NAIVE.items()
    }
    by_window, note = comparison_table(results, shown, naive), ""
    first_read = [key for key in shown if key.endswith("_rmse")] + ["validation_mape", "test_mape"]
    table = comparison_table(results, {key: shown[key] for key in first_read}, naive)
    if first.criterion == PATH_RMSE:
        table = _path_comparison(results)
        note = (
            "Models with own lags are one step ahead of the latest known rate; the others are not."
        )
    days = period_starts(test.rows[PERIOD], model.inputs.frequency)
    series = [Series("points", days.to_list(), test.arrays[0], "Observed")]
    series += [Series("line", days.to_list(), scored.pd, r.name) for r, _, scored in fitted]
    panel = Panel(series, Axis("Period"), Axis("Default rate", percent=True))
    chart = Chart(f"Test periods of {first.group}", [panel], note)
    note = f"Degrees of freedom are effective ones, and include the intercept. {note}".strip()
    return table, [chart, _detail("Errors by window", by_window, results, note)]
