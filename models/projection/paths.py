"""A default-rate model's path under each scenario, and under their weighted mean."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ...conf.errors import InputError
from ...conf.projection import Projection
from ..assessment.rates.evaluation import range_notices
from ..data.building.macro_calendar import calendar_of
from ..data.columns import PERIOD, Y
from ..data.joined.macro import MacroTable
from ..data.periods.calendar import MONTHS, period_end
from ..data.records.doubt import prudent_rows, sure_rows
from ..data.sample import Sample, known_by
from ..exhibits import Notice
from ..families.rate.forecasts import Anchor, band, forecast, rate_predictor, residuals
from ..families.rate.rate_predictor import RatePredictor
from ..model.model import Model
from ..stored import Floats, Integers
from .scenarios import ScenarioMonths, continuations, continued

_NOTABLE = 0.1
"""A change of a rate, in log-odds, that is worth a warning."""


@dataclass(frozen=True, eq=False)
class Paths:
    """A default rate's projected paths, one for each scenario."""

    periods: Integers
    weights: dict[str, float]
    rates: dict[str, Floats]
    centred: dict[str, Floats]
    """For each period, the rate whose window is centred on it: the one dated half a horizon
    earlier."""
    of_weighted_scenario: Floats
    inputs: dict[str, Floats]
    """The model's variables in each scenario."""
    observed: pl.DataFrame
    """The rows whose rate was known when the scenarios start."""
    anchor_shift: float
    """The last known residual in log-odds, where the paths are anchored."""
    notices: list[Notice]
    anchor_decay: float
    """The share of that shift which is left after each period."""
    bands: dict[str, Floats]
    """For each scenario a row of lower and a row of upper edges, where the model gives them."""

    @property
    def weighted(self) -> Floats:
        return weighted_mean(self.rates, self.weights)

    @property
    def gap(self) -> Floats:
        """Return the non-linearity gap: the weighted rate less that of the mean scenario."""
        return self.weighted - self.of_weighted_scenario


def weighted_mean(by_scenario: Mapping[str, Floats], weights: Mapping[str, float]) -> Floats:
    return np.average([by_scenario[n] for n in weights], axis=0, weights=list(weights.values()))


def _observed(sample: Sample, span: ScenarioMonths) -> pl.DataFrame:
    origin = pl.select(period_end(pl.lit(span.first - 1), "month")).item()
    rows = sample.eligible.filter(known_by(origin))
    if rows.is_empty():
        raise InputError(
            f"The scenarios cover {span}, and no default rate is known before that. Leave "
            "historical rows out of the scenario files."
        )
    rates = rows[Y].to_numpy()
    return rows.filter(prudent_rows(sure_rows(rows, sample.records), lambda used: rates[used][-1]))


def _rise(before: float, after: float) -> float:
    return special.logit(after) - special.logit(before)


def _anchor_notices(name: str, anchored: Floats, free: Floats, at_origin: float) -> list[Notice]:
    """Warn if the anchor moves the peak by over half of what the scenario adds to the rate."""
    moved, rise = _rise(free.max(), anchored.max()), _rise(at_origin, free.max())
    text = (
        f"The anchor, not the scenario, sets the peak of '{name}': {anchored.max():.2%} with it "
        f"and {free.max():.2%} without. A model with own_lags needs no anchor."
    )
    return [Notice(text, "amber")] if abs(moved) > max(rise / 2, _NOTABLE) else []


def _clamp_notices(name: str, clamped: Floats, free: Floats) -> list[Notice]:
    text = (
        f"Holding the inputs within their training range sets the peak of '{name}': "
        f"{clamped.max():.2%}, where extrapolation gives {free.max():.2%}. The specification's key "
        "`clamp` decides."
    )
    return [Notice(text, "amber")] if abs(_rise(clamped.max(), free.max())) > _NOTABLE else []


def _delay_notices(name: str, dated: Floats, centred: Floats, months: int) -> list[Notice]:
    """Warn if a scenario's first year is milder in the PDs, as each rate looks ahead."""
    text = (
        f"A rate looks ahead from its date, so '{name}' reaches the PDs {months} months late: its "
        f"first year averages {centred.mean():.2%}, not {dated.mean():.2%}. Unless defaults lag "
        "the economy so long, model each period's own rate, with outcome.horizon_months: 0."
    )
    return [Notice(text, "amber")] if _rise(centred.mean(), dated.mean()) > _NOTABLE else []


def _with_clamp(model: Model, clamp: bool) -> Model:
    predictor = model.predictor.model_copy(update={"clamp": clamp})
    return model.model_copy(update={"predictor": predictor})


def _gap_notices(predictor: RatePredictor, last: int, first: int, sample: Sample) -> list[Notice]:
    """Warn if own lags must bridge periods between the last known rate and the scenarios."""
    dynamics = predictor.dynamics
    if not (dynamics and predictor.own_lags and first - last > dynamics.back + 1):
        return []
    text = (
        f"The last known rate is that of {sample.label(last)}, so the paths run on historical "
        f"macro values until {sample.label(first - 1)}. Add the newer rates."
    )
    return [Notice(text, "amber")]


def _require_projectable(model: Model, sample: Sample) -> None:
    predictor, inputs = rate_predictor(model), model.inputs
    if (inputs.frequency, model.horizon_months) != (sample.inputs.frequency, sample.horizon):
        raise InputError(
            f"The model predicts a {model.horizon_months}-month rate each {inputs.frequency}, but "
            f"the study has a {sample.horizon}-month rate each {sample.inputs.frequency}. Project "
            "it with its own study."
        )
    if predictor.dynamics and predictor.dynamics.explosive:
        raise InputError(
            f"The own lags of '{model.specification}' are explosive, so its paths would run off. "
            "Develop it again with own_lags: auto."
        )


def project(
    model: Model, sample: Sample, scenarios: Mapping[str, MacroTable], settings: Projection
) -> Paths:
    """Return the default rate's path in each scenario, continuing the history in `sample`."""
    _require_projectable(model, sample)
    if settings.clamp:
        model = _with_clamp(model, True)
    predictor, weights = rate_predictor(model), settings.weights
    inputs = model.inputs.narrowed(predictor.macro_features)
    span, step, columns = ScenarioMonths.of(scenarios), MONTHS[inputs.frequency], list(inputs.types)
    if not len(periods := span.periods(step)):
        raise InputError(f"The scenarios cover {span}, which completes no {inputs.frequency}.")
    observed = _observed(sample, span)
    series, notices, as_means = {}, [], settings.scenario_values == "mean"
    for n in weights:
        series[n], said = continuations(sample.macro, columns, scenarios[n], span, n, as_means)
        notices += said
    average = {c: weighted_mean({n: series[n][c] for n in weights}, weights) for c in columns}
    rows = pl.DataFrame({PERIOD: periods})

    def world(values: Mapping[str, Floats]) -> Sample:
        return Sample(rows, inputs, continued(sample.macro, values, span))

    worlds, blended = {name: world(series[name]) for name in weights}, world(average)
    last, half = observed[PERIOD][-1], (model.horizon_months // step + 1) // 2
    # Own lags run on from the last known rate, through any periods before the scenarios start.
    start = last if predictor.own_lags else int(periods[0]) - half - 1
    origin, run = np.array([start]), np.arange(start + 1, periods[-1] + 1)
    for within in worlds.values():
        calendar = calendar_of(within, predictor.macro_features)
        calendar.complete(predictor.variables, pl.DataFrame({PERIOD: run}), predictor.fill, within)
    anchor, shift, fitted = Anchor.of(model, observed, blended, settings), 0.0, 0.0
    if anchor:
        fitted = float(model.pd(observed.tail(1), blended)[0])
        shift = float(residuals(model, observed, blended)[-1])

    def path(within: Sample, of: Model = model, anchored: bool = True) -> Floats:
        rates = forecast(of, sample, within, origin, len(run))[0]
        return anchor.applied(rates, shift, run - last) if anchor and anchored else rates

    def banded(within: Sample) -> Floats | None:
        if (edges := band(model, sample, within, origin, len(run))) is None:
            return None
        return (anchor.applied(edges, shift, run - last) if anchor else edges)[:, 0, shown]

    shown, whole = periods - run[0], {name: path(within) for name, within in worlds.items()}
    rates = {name: values[shown] for name, values in whole.items()}
    centred = {name: values[np.maximum(shown - half, 0)] for name, values in whole.items()}
    for name, within in worlds.items():
        notices += range_notices(predictor, rows, within, f"In '{name}'")
    worst = max(rates, key=lambda name: rates[name].max())
    if predictor.clamp:
        free = path(worlds[worst], _with_clamp(model, False))[shown]
        notices += _clamp_notices(worst, rates[worst], free)
    if anchor:
        free = path(worlds[worst], anchored=False)[shown]
        notices += _anchor_notices(worst, rates[worst], free, fitted)
    if settings.obligor_model and any(not v.lag_months for v in predictor.variables):
        year = slice(12 // step)
        notices += _delay_notices(worst, rates[worst][year], centred[worst][year], half * step)
    notices += _gap_notices(predictor, last, int(periods[0]), sample)
    return Paths(
        periods=periods,
        weights=weights,
        rates=rates,
        centred=centred,
        of_weighted_scenario=path(blended)[shown],
        inputs={name: predictor.values(rows, within) for name, within in worlds.items()},
        observed=observed,
        anchor_shift=shift,
        notices=notices,
        anchor_decay=anchor.decay if anchor else 1.0,
        bands={n: edges for n, w in worlds.items() if (edges := banded(w)) is not None},
    )
