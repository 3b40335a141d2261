"""ROC, calibration and time charts, and rates by group, for labelled samples of PDs."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ..exhibits import Axis, Chart, Panel, Series
from ..stored import Floats
from .accuracy import Groups, rate_interval
from .discrimination import Ranking

Samples = Mapping[str, tuple[Floats, Floats, Floats]]
"""(outcome, PD, weight) by label."""

_ROC_POINTS = 600
_FINE_GROUPS = 50
FINE_DEFAULTS = 10
"""A group of a fine calibration curve expects so many defaults: its rate is good to a third."""


def roc_panel(samples: Samples) -> Panel:
    series = [Series("guide", [0, 1], [0, 1])]
    for label, arrays in samples.items():
        ranking = Ranking.of(*arrays)
        if ranking.has_both_classes:
            alarms, hits = (np.r_[0.0, rate[::-1]] for rate in ranking.roc)
            steps = np.searchsorted(alarms + hits, np.linspace(0, 2, _ROC_POINTS))
            drawn = np.unique(np.minimum(steps, len(hits) - 1))
            series.append(
                Series("line", alarms[drawn], hits[drawn], f"{label} ({ranking.auc:.3f})")
            )
    return Panel(
        series,
        Axis("Non-defaults flagged", percent=True),
        Axis("Defaults flagged", percent=True),
        title="ROC curve (AUC)",
    )


def calibration_panel(
    samples: Samples, effects: Mapping[str, float] | None = None, *, fine: bool = False
) -> Panel:
    """Plot default rate against mean PD by decile, on log axes so that PDs under 1% can be read.

    `effects` says how many of a sample's rows its intervals count as one. A `fine` curve
    has up to 50 groups, merged until each expects enough defaults.
    """
    series, reach = [], []
    for label, arrays in samples.items():
        effect = (effects or {}).get(label, 1.0)
        groups = Groups.by_quantile(*arrays, _FINE_GROUPS if fine else 10)
        groups = groups.merged_to_expect(FINE_DEFAULTS * effect) if fine else groups
        pd, rate = groups.expected / groups.rows, groups.defaults / groups.rows
        interval = rate_interval(groups.defaults / effect, groups.rows / effect)
        series.append(Series("points", pd, rate, label, *interval))
        reach += [pd.min(), pd.max()]
    ends = [max(min(reach), 1e-6), max(reach)]
    return Panel(
        [Series("guide", ends, ends), *series],
        Axis(f"Mean PD of {'group' if fine else 'decile'}", percent=True, log=True),
        Axis("Default rate, 95% interval", percent=True, log=True),
        title="Calibration",
    )


def time_chart(dates: pl.Series, y: Floats, pd: Floats, weight: Floats, note: str = "") -> Chart:
    """Chart the default rate of each date's rows beside their mean PD."""
    days, group = np.unique(dates.to_numpy(), return_inverse=True)
    x, totals = days.tolist(), Groups.by(group, y, pd, weight)
    low, high = rate_interval(totals.defaults, totals.rows)
    series = [
        Series("points", x, totals.defaults / totals.rows, "Default rate", low, high),
        Series("line", x, totals.pd, "Mean PD"),
    ]
    axes = Axis("Period of observation"), Axis("Rate over the horizon", percent=True)
    return Chart("PD and default rate over time", [Panel(series, *axes)], note, "calibration")


def rates_by_group(
    samples: Mapping[str, tuple[np.ndarray, Floats, Floats, Floats]], size: int
) -> tuple[dict[str, pl.Series], dict[str, str]]:
    """Return the columns of rows, mean PD and default rate in `size` groups, and their formats.

    Each sample holds its rows' group numbers, outcomes, PDs and weights.
    """
    columns, formats = {}, {}
    for part, arrays in samples.items():
        groups = Groups.by(*arrays, size=size)
        rows = pl.Series(groups.rows)
        for label, values, shape in (
            ("rows", rows, ",.0f"),
            ("mean PD", pl.Series(groups.expected) / rows, ".2%"),
            ("default rate", pl.Series(groups.defaults) / rows, ".2%"),
        ):
            columns[f"{part.title()} {label}"] = values.fill_nan(None)
            formats[f"{part.title()} {label}"] = shape
    return columns, formats
