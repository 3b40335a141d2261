"""A registered name's reviews over time: level, ranking and stability."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...conf.thresholds import Thresholds
from ..exhibits import Axis, Chart, Exhibit, Panel, Series, Table, figure_table
from ..statistics.measures import Metrics

_FIGURES = {
    "outlook_pd": ("Outlook", ".2%"),
    "test_mean_pd": ("Mean PD", ".2%"),
    "test_default_rate": ("Default rate", ".2%"),
    "test_auc": ("AUC", ".3f"),
    "test_rmse": ("RMSE", ".3%"),
    "test_psi": ("PSI", ".3f"),
}
_NOTE = (
    "Each review covers all outcomes that had matured since its champion was fitted, so "
    "successive reviews share outcomes. Stability is that of the review's newest rows."
)


@dataclass(frozen=True)
class Quarter:
    """One review of a champion."""

    as_of: date
    champion: int | None
    status: str
    action: str
    reason: str
    metrics: Metrics
    data_status: str | None = None
    """The colour of its Data line. Reviews before release 3 have none."""


def quarter_table(quarters: Sequence[Quarter]) -> Table:
    columns: dict[str, list] = {
        "As of": [str(quarter.as_of) for quarter in quarters],
        "Champion": [quarter.champion for quarter in quarters],
        "Status": [quarter.status for quarter in quarters],
        "Action": [quarter.action for quarter in quarters],
    }
    return figure_table("Reviews", columns, [each.metrics for each in quarters], _FIGURES, _NOTE)


def _panels(quarters: Sequence[Quarter], limits: Thresholds) -> list[Panel]:
    x, dated = [quarter.as_of for quarter in quarters], Axis("Date of the review")

    def values(key: str) -> np.ndarray:
        return np.array([quarter.metrics.get(f"test_{key}", np.nan) for quarter in quarters])

    def path(key: str, label: str = "") -> list[Series]:
        y, low, high = (values(f"{key}{end}") for end in ("", "_lower", "_upper"))
        if np.isnan(y).all():
            return []
        bounds = (None, None) if np.isnan(low).all() else (low, high)
        return [Series("line", x, y, label), Series("points", x, y, label, *bounds)]

    level = [*path("mean_pd", "Mean PD"), *path("default_rate", "Default rate")]
    if psi := path("psi", "PSI"):
        ends = [x[0], x[-1]]
        psi += [Series("guide", ends, [limit] * 2) for limit in (limits.amber_psi, limits.red_psi)]
    panels = [
        Panel(level, dated, Axis("Rate over the horizon", percent=True), title="Level"),
        Panel(path("auc", "AUC"), dated, Axis("AUC"), title="Ranking"),
        Panel(path("rmse", "RMSE"), dated, Axis("RMSE", percent=True), title="Error"),
        Panel(psi, dated, Axis("PSI of the score"), title="Stability"),
    ]
    return [panel for panel in panels if panel.series]


def quarter_exhibits(quarters: Sequence[Quarter], limits: Thresholds) -> list[Exhibit]:
    """Return the reviews over time, or nothing for a first, whose figures are in its verdict."""
    if len(quarters) < 2:
        return []
    note = "The table says which version was the champion."
    if any("test_psi" in quarter.metrics for quarter in quarters):
        note += " The dotted lines are where the PSI turns amber and red."
    panels = _panels(quarters, limits)
    charts = [Chart("All reviews so far", panels, note)] if panels else []
    return [*charts, quarter_table(quarters)]
