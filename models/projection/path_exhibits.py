"""What the report of a projection shows of the default-rate paths."""

import math

import polars as pl

from ..assessment.records_end import records_notices
from ..data.columns import PERIOD, Y, numbers
from ..data.periods.calendar import MONTHS
from ..data.sample import Sample, starts_of
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..families.rate.forecasts import BAND, rate_predictor
from ..model.model import Model
from .paths import Paths
from .term_structure import WEIGHTED

_CHARTED = 6
"""The most variables in a chart. An average lists those of its best equations first."""

_RATE = Axis("Default rate", percent=True)


def path_table(paths: Paths, sample: Sample) -> pl.DataFrame:
    """Return the paths as a table with a row for each period, for a spreadsheet."""
    return pl.DataFrame(
        {
            "period": [sample.label(period) for period in paths.periods.tolist()],
            **paths.rates,
            WEIGHTED: paths.weighted,
            "weighted_scenario": paths.of_weighted_scenario,
            "non_linearity_gap": paths.gap,
            **{
                f"{name}_{side}": edge
                for name, edges in paths.bands.items()
                for side, edge in zip(("lower", "upper"), edges, strict=True)
            },
        }
    )


def _start(paths: Paths, model: Model, sample: Sample) -> str:
    last = f"{paths.observed[Y][-1]:.2%} in {sample.label(paths.observed[PERIOD][-1])}"
    if rate_predictor(model).own_lags:
        return f"The paths run on from the last observed rate, {last}, and take no anchor."
    if not paths.anchor_shift:
        return f"The paths are not anchored to the last observed rate, {last}."
    fading = "stays for good"
    if paths.anchor_decay < 1:
        periods = math.log(0.5) / math.log(max(paths.anchor_decay, 1e-9))
        fading = f"halves every {periods * MONTHS[model.inputs.frequency]:.3g} months"
    return (
        f"The model is shifted by {paths.anchor_shift:+.3f} in log-odds to meet the last observed "
        f"rate, {last}. The shift {fading}; projection.anchor_half_life_months sets that."
    )


def path_summary(paths: Paths, model: Model, sample: Sample) -> list[Notice | Table]:
    lines = [
        (name, paths.weights.get(name), p.mean(), p.max(), sample.label(paths.periods[p.argmax()]))
        for name, p in (paths.rates | {WEIGHTED: paths.weighted}).items()
    ]
    frame = pl.DataFrame(lines, ["Scenario", "Weight", "Mean", "Peak", "Peak in"], orient="row")
    gap = paths.gap.mean()
    formats = {"Weight": ".0%", "Mean": ".3%", "Peak": ".3%"}
    return [
        Table("Default rate by scenario", frame, "", formats),
        *paths.notices,
        Notice(
            f"The scenarios' weighted rate averages {paths.weighted.mean():.3%}. One scenario of "
            f"their weighted macro series gives {paths.of_weighted_scenario.mean():.3%}: a "
            "non-linearity gap of "
            f"{100 * gap:+.3f} percentage points, {gap / paths.weighted.mean():+.1%} of the former."
        ),
        Notice(
            f"The model is '{model.specification}' ({model.family}) as of {model.as_of}, on: "
            f"{rate_predictor(model).summary}. {_start(paths, model, sample)}"
        ),
        *records_notices(sample.records, sample.rows),
    ]


def path_exhibits(paths: Paths, model: Model, sample: Sample) -> list[Exhibit]:
    days = starts_of(pl.DataFrame({PERIOD: paths.periods}), sample)
    lines = [
        Series("line", days, rates, name, low, high)
        for name, rates in paths.rates.items()
        for low, high in [paths.bands.get(name, (None, None))]
    ]
    lines.append(Series("dashed", days, paths.weighted, WEIGHTED))
    past = paths.observed
    history = Series("line", starts_of(past, sample), numbers(past, Y), "observed")
    average = Series("dashed", days, paths.of_weighted_scenario, "weighted scenario")
    panels = [
        Panel([*lines, history], Axis("Period"), _RATE, title="After the observed rates"),
        Panel([*lines, average], Axis("Period"), _RATE, title="The scenarios alone"),
    ]
    variables = rate_predictor(model).variables
    inputs = [
        Panel(
            [Series("line", days, x[:, column], name) for name, x in paths.inputs.items()]
            + [Series("guide", [days[0], days[-1]], [edge] * 2) for edge in (v.low, v.high)],
            Axis("Period"),
            title=v.label,
        )
        for column, v in enumerate(variables[:_CHARTED])
    ]
    table = path_table(paths, sample)
    note = (
        "'weighted' is the weighted mean of the scenarios' rates, 'weighted_scenario' the rate "
        "under the weighted mean of their macro series, and the gap the first less the second."
    )
    bands = (
        f"The {BAND:.0%} bands allow for the rate's own shocks, the error of the estimates and "
        "the spread among averaged equations. They take the scenario as given."
    )
    edges = "Dotted lines bound the training range."
    if len(variables) > _CHARTED:
        edges += f" These are the first {_CHARTED} of {len(variables)} variables."
    return [
        Chart("Default-rate paths", panels, bands if paths.bands else ""),
        Table("Paths", table, note, dict.fromkeys(table.columns[1:], ".3%"), table.height > 16),
        Chart("The model's variables", inputs, edges),
    ]
