"""Default-rate models side by side, with the naive forecasts among them."""

from collections.abc import Sequence

import polars as pl

from ....conf.study import Study
from ...data.columns import PERIOD
from ...data.periods import period_start
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ...model.outcome_kinds import NAIVE
from ..comparison import comparison_table
from ..result import Result


def compare_rates(results: Sequence[Result], study: Study) -> tuple[Table, list[Exhibit]]:
    fitted = [(r, r.model, r.test) for r in results if r.model and r.test]
    if not fitted:
        return comparison_table(results), []
    first, model, test = fitted[0]
    samples = {"validation": "Validation", "test": "Test"}
    samples |= {f"test_{name}": f"Test {name}" for name in study.split.windows}
    shown = {f"{key}_rmse": (f"{label} RMSE", ".5f") for key, label in samples.items()}
    shown |= {f"{key}_mape": (f"{samples[key]} MAPE", ".1%") for key in ("validation", "test")}
    naive = {
        label: {key: first.metrics[f"{key}_{n}"] for key in shown if f"{key}_{n}" in first.metrics}
        for n, label in NAIVE.items()
    }
    days = test.rows.select(period_start(pl.col(PERIOD), model.inputs.frequency)).to_series()
    series = [Series("points", days.to_list(), test.arrays[0], "Observed")]
    series += [Series("line", days.to_list(), scored.pd, r.name) for r, _, scored in fitted]
    panel = Panel(series, Axis("Period"), Axis("Default rate", percent=True))
    chart = Chart(f"Test periods of {first.group}", [panel])
    return comparison_table(results, shown, naive), [chart]
