"""Default-rate models side by side, with the naive forecasts among them."""

from collections.abc import Sequence

import polars as pl

from ....conf.study import Study
from ...data.columns import PERIOD
from ...data.periods import period_start
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ...families.rate.naive import NAIVE
from ..result import Result


def compare_rates(standings: Table, results: Sequence[Result], study: Study) -> list[Exhibit]:
    """`standings` is the shared comparison, of which the names and the ranking are kept."""
    fitted = [(r, r.model, r.test) for r in results if r.model and r.test]
    if not fitted:
        return [standings]
    first, model, test = fitted[0]
    samples = {"validation": "Validation", "test": "Test"}
    samples |= {f"test_{name}": f"Test {name}" for name in study.split.windows}
    shown = {f"{key}_rmse": (f"{label} RMSE", ".5f") for key, label in samples.items()}
    shown |= {f"{key}_mape": (f"{samples[key]} MAPE", ".1%") for key in ("validation", "test")}
    frame = pl.DataFrame(
        {
            "Specification": [*standings.frame["Specification"], *NAIVE.values()],
            "Result": [*standings.frame["Result"], *["naive"] * len(NAIVE)],
        }
        | {
            label: [r.metrics.get(key) for r in results]
            + [first.metrics.get(f"{key}_{naive}") for naive in NAIVE]
            for key, (label, _) in shown.items()
            if key in first.metrics
        }
    )
    days = test.rows.select(period_start(pl.col(PERIOD), model.inputs.frequency)).to_series()
    series = [Series("points", days.to_list(), test.arrays[0], "Observed")]
    series += [Series("line", days.to_list(), scored.pd, r.name) for r, _, scored in fitted]
    return [
        Table(standings.title, frame, standings.note, dict(shown.values())),
        Chart(
            f"Test periods of {first.group}",
            [Panel(series, Axis("Period"), Axis("Default rate", percent=True))],
        ),
    ]
