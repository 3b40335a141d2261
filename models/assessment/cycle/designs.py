"""Designs side by side, on what stays comparable when their horizons differ."""

from collections.abc import Mapping, Sequence

import polars as pl

from ....conf.study import Study
from ...data.columns import PERIOD, numbers, outcome_and_weight
from ...data.philosophy import macro_features
from ...data.sample import Sample, starts_of
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table, under
from ...statistics.hazards import at_horizon
from ..result import Result
from .diagnostics import USES, category_of
from .ratings import Ratings, by_period, tracking

_FORMATS = {
    "Mobility, deciles": ".3f",
    "Mobility, PD scale": ".3f",
    "Correlation": ".2f",
    "RMSE": ".3%",
}
_LEADING = {
    "ttc": ("size", "leverage", "coverage"),
    "pit": ("liquidity", "profitability", "efficiency"),
}
"""The categories that should weigh most in each design, after Jacobs (2021)."""


def _rates(sample: Sample) -> pl.DataFrame:
    return by_period(sample.eligible, outcome_and_weight(sample.eligible)[0])


def _default_rate_chart(samples: Sequence[Sample]) -> Chart:
    """Chart the default rate over time, with a line for each sample's horizon."""
    lines = [
        Series("line", starts_of(rates, sample), numbers(rates, "rate"), f"{sample.horizon} months")
        for sample in samples
        if (rates := _rates(sample)).height
    ]
    panel = Panel(lines, Axis("Period of observation"), Axis("Default rate", percent=True))
    note = "Periods whose outcome window is still open are left out."
    return Chart("Default rates by horizon", [panel], note, "default_rates", len(samples) == 1)


def _side_by_side(results: Sequence[Result], samples: Mapping[str, Sample]) -> list[Exhibit]:
    designed = [(r, r.model) for r in results if r.model and r.model.philosophy]
    if not designed:
        return []
    shortest = min((samples[result.name] for result, _ in designed), key=lambda s: s.horizon)
    observed = _rates(shortest)
    rate = at_horizon(numbers(observed, "rate"), 12 / shortest.horizon)
    series = [Series("points", starts_of(observed, shortest), rate, "Default rate")]
    lines = []
    for result, model in designed:
        ratings = Ratings.of(model, samples[result.name])
        means = by_period(ratings.rows, at_horizon(ratings.pd, 12 / ratings.horizon))
        kind = "line" if model.philosophy == "pit" else "dashed"
        series.append(Series(kind, starts_of(means, shortest), numbers(means, "pd"), result.name))
        matched = observed.select(PERIOD).join(means, on=PERIOD, how="left", maintain_order="left")
        followed = tracking(numbers(matched, "pd"), rate)
        lines.append(
            {
                "Specification": result.name,
                "Use": USES[model.philosophy or ""],
                "Months": model.horizon_months,
                "Mobility, deciles": result.metrics.get("mobility"),
                "Mobility, PD scale": result.metrics.get("mobility_pd_scale"),
                "Correlation": followed.get("cycle_correlation"),
                "RMSE": followed["cycle_rmse"],
            }
        )
    note = (
        "Correlation and RMSE set each period's mean one-year PD against its one-year default "
        "rate, training periods included. AUCs are left out: a longer horizon is a harder task."
    )
    panel = Panel(series, Axis("Period of observation"), Axis("One-year rate", percent=True))
    return [
        Table("Designs through the cycle", pl.DataFrame(lines), note, _FORMATS, headline=True),
        Chart(
            "Mean PD and default rate through the cycle",
            [panel],
            "PDs over other horizons are converted to one year at a constant hazard.",
        ),
    ]


def _suits(philosophy: str, weights: Mapping[str, float]) -> str:
    """Say whether a design's own categories outweigh those of the other design."""
    sums = {
        design: sum(weight for name, weight in weights.items() if name.lower() in names)
        for design, names in _LEADING.items()
    }
    own, other = sums.pop(philosophy), sums.popitem()[1]
    return "not evaluated" if not (own or other) else "yes" if own > other else "no"


def _factor_weights(study: Study, results: Sequence[Result]) -> list[Table]:
    lines, formats = [], {}
    for result in results:
        if (model := result.model) and model.philosophy and result.factor_weights:
            category = category_of(model.inputs, study.categories)
            category |= dict.fromkeys(macro_features(model.inputs), "macro")
            weights: dict[str, float] = {}
            for name, weight in result.factor_weights.items():
                weights[category[name]] = weights.get(category[name], 0) + weight
            line = {"Specification": result.name, "Use": USES[model.philosophy]}
            lines.append(line | {"Suits its use": _suits(model.philosophy, weights)} | weights)
            formats |= dict.fromkeys(weights, "z.0%")
    note = (
        "Shares of the score's variance on the training rows. Weights suit underwriting if the "
        "categories named size, leverage and coverage outweigh liquidity, profitability and "
        "efficiency, and early warning if it is the reverse. This is a convention, not a test. In "
        "the point-in-time models of Jacobs (2021), macro variables weigh about 10%."
    )
    return [Table("Factor weights by design", pl.DataFrame(lines), note, formats)] if lines else []


def through_the_cycle(
    study: Study, results: Sequence[Result], samples: Mapping[str, Sample]
) -> dict[str, list[Exhibit]]:
    """Return the section on default rates over time and on the designs that have a philosophy."""
    if study.data.time is None:
        return {}
    by_horizon = {sample.horizon: sample for sample in reversed(list(samples.values()))}
    chart = _default_rate_chart([by_horizon[months] for months in sorted(by_horizon)])
    designs = [*_side_by_side(results, samples), *_factor_weights(study, results)]
    return {"Through the cycle": [*under("grades", designs), chart]}
