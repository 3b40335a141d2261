"""What a validator needs to see of a smooth transition."""

import numpy as np
import pandas as pd
import polars as pl

from ....conf.data import Frequency
from ...data.columns import PERIOD, WEIGHT, numbers
from ...data.periods.calendar import period_starts
from ...estimators.regimes.linearity import linearity_verdict
from ...estimators.regimes.solution import REGIMES, RegimeSolution
from ...estimators.regimes.transition import Transition
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...model.family import Scored
from ...model.training import Training
from ...statistics.panels import rates_by_group
from ...statistics.traffic_lights import table_of_tests

_BARS = 50
_MOST_TERMS = 24


def _transition_chart(transition: Transition, rows: pl.DataFrame) -> Chart:
    q, weight = transition.values(rows), numbers(rows, WEIGHT)
    finite, c = np.isfinite(q), transition.threshold
    low, high = np.quantile(q[finite], [0.01, 0.99])
    if low == high:
        low, high = q[finite].min(), q[finite].max()
    margin = (high - low) / _BARS
    span = (min(low, c) - margin, max(high, c) + margin)
    counts, edges = np.histogram(q[finite], _BARS, span, weights=weight[finite])
    grid = np.linspace(*span, 600)
    series = [
        Series("bars", (edges[1:] + edges[:-1]) / 2, counts / weight.sum(), right=True),
        Series("line", grid, transition.mix(grid)),
        Series("guide", [c, c], [0, 1]),
    ]
    shares = Axis("Share of training rows", percent=True)
    panel = Panel(series, Axis(transition.name), Axis("Weight of the high regime"), shares)
    note = (
        f"The regimes weigh equally at {c:.4g}, and gamma is {transition.gamma:.4g}. "
        f"{max(1 - counts.sum() / weight.sum(), 0):.1%} of the rows are missing or off the chart."
    )
    return Chart("Transition between the regimes", [panel], note)


def _coefficient_chart(solution: RegimeSolution, table: pd.DataFrame, source: str) -> Chart:
    shown = solution.columns.kept[:_MOST_TERMS]
    scale, names = solution.columns.scale[shown], [solution.names[j] for j in shown]
    series = []
    for regime in REGIMES:
        own = table.loc[[f"{regime}: {name}" for name in names], ["estimate", "lower", "upper"]]
        estimate, lower, upper = own.to_numpy().T * scale
        series.append(Series("bars", names, estimate, f"{regime.title()} regime", lower, upper))
    panel = Panel(series, y=Axis("Log-odds per standard deviation"))
    some = "" if shown == solution.columns.kept else f" The first {len(shown)} terms are drawn."
    return Chart("Coefficients of each regime", [panel], f"Lines are 95% {source} intervals.{some}")


def _bootstrap_exhibits(intervals: pd.DataFrame, replicates: int) -> list[Exhibit]:
    failed = replicates - int(intervals["replicates"].to_numpy()[0])
    labels = {"term": "Term", "estimate": "Estimate", "lower": "95% from", "upper": "95% to"}
    frame = pl.from_pandas(intervals.reset_index()).select(*labels).rename(labels)
    note = (
        f"Percentiles of {replicates - failed:,} refits on resampled obligors. Each starts from "
        "the estimate, and takes the encoding and the choice of variables as given."
    )
    table = Table("Bootstrap intervals", frame, note)
    text = (
        f"{failed:,} of {replicates:,} bootstrap refits had no finite estimate and are left out, "
        "so the intervals are too narrow. Use fewer variables, or set shrinkage."
    )
    return [Notice(text, "amber"), table] if failed else [table]


def describe_regimes(
    solution: RegimeSolution, transition: Transition, replicates: int, training: Training
) -> list[Exhibit]:
    verdict = linearity_verdict(*solution.linearity(), training.study.thresholds)
    note = "The likelihood ratio against the logit is not chi-squared, so it is not shown."
    exhibits: list[Exhibit] = [
        table_of_tests("Test of linearity", [verdict], note),
        _transition_chart(transition, training.rows),
    ]
    if verdict.status == "amber":
        text = f"The linearity test finds no evidence of regimes (p = {verdict.p_value:.2g})."
        exhibits.insert(0, Notice(text, "amber"))
    if not replicates or not solution.maximum.converged:
        return [*exhibits, _coefficient_chart(solution, solution.summary(), "Hessian")]
    training.runner.say(f"bootstrapping {replicates:,} times")
    intervals = solution.intervals(replicates, training.study.seed, training.runner)
    chart = _coefficient_chart(solution, intervals, "bootstrap")
    return [*exhibits, chart, *_bootstrap_exhibits(intervals, replicates)]


def regime_rates(transition: Transition, parts: dict[str, Scored]) -> Table:
    """Return each regime's mean PD and default rate, which show the riskier of the two."""
    sides = {
        part: (
            1 * (transition.mix(transition.values(parts[part].rows)) >= 0.5),
            *parts[part].arrays,
        )
        for part in ("train", "test")
    }
    columns, formats = rates_by_group(sides, len(REGIMES))
    note = (
        f"A row is in the high regime where '{transition.name}' is {transition.threshold:.4g} or "
        "more. Low and high describe that variable, and not the risk."
    )
    return Table("Risk of each regime", pl.DataFrame({"Regime": REGIMES} | columns), note, formats)


def regimes_over_time(transition: Transition, rows: pl.DataFrame, frequency: Frequency) -> Chart:
    q, weight = transition.values(rows), numbers(rows, WEIGHT)
    starts = period_starts(rows[PERIOD], frequency)
    dates, period = starts.unique().sort().to_list(), (starts.rank("dense") - 1).to_numpy()
    high = transition.mix(q) >= 0.5
    finite = np.isfinite(q)
    ends = np.quantile(q[finite], [0.01, 0.99])
    capped = np.nan_to_num(np.clip(q, *ends))
    shares, means = [], []
    for regime, inside in zip(REGIMES, (~high, high), strict=True):
        label, known = f"{regime.title()} regime", weight * (inside & ~np.isnan(q))
        share = np.bincount(period, weight * inside) / np.bincount(period, weight)
        count = np.bincount(period, known)
        mean = np.bincount(period, known * capped) / np.where(count, count, np.nan)
        shares.append(Series("line", dates, share, label))
        means += [Series("line", dates, mean, label), Series("points", dates, mean, label)]
    means.append(Series("guide", [dates[0], dates[-1]], [transition.threshold] * 2))
    panels = [
        Panel(shares, y=Axis("Share of obligors", percent=True)),
        Panel(means, y=Axis(f"Mean {transition.name}")),
    ]
    note = (
        "Training and test rows, each counted in the regime on its side of the threshold (dotted). "
        "Means cap the outer 1% of values at each end."
    )
    return Chart("Regimes over time", panels, note)
