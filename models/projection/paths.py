"""A default-rate model's path under each scenario, and under their weighted mean."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ...conf.errors import InputError
from ...conf.projection import Projection
from ..assessment.rates.evaluation import range_notices
from ..data.columns import PERIOD, Y
from ..data.macro import MacroTable
from ..data.macro_calendar import series_read
from ..data.periods import MONTHS, period_end
from ..data.sample import Sample, known_by
from ..exhibits import Notice
from ..families.rate.rate_predictor import RatePredictor
from ..families.rate.response import corrected_rates
from ..model.model import Model
from ..stored import Floats, Integers
from .scenarios import Span, continuations, continued, interpolated


@dataclass(frozen=True, eq=False)
class Paths:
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
    notices: list[Notice]

    @property
    def weighted(self) -> Floats:
        return self.mean_of(self.rates)

    @property
    def gap(self) -> Floats:
        """What one average scenario would miss of the weighted rate."""
        return self.weighted - self.of_weighted_scenario

    def mean_of(self, by_scenario: Mapping[str, Floats]) -> Floats:
        return _mean(by_scenario, self.weights)


def _mean(by_scenario: Mapping[str, Floats], weights: Mapping[str, float]) -> Floats:
    return np.average([by_scenario[n] for n in weights], axis=0, weights=list(weights.values()))


def rate_predictor(model: Model) -> RatePredictor:
    if not isinstance(model.predictor, RatePredictor):
        raise InputError(
            f"'{model.specification}' of {model.study} is a {model.family} model of obligors, but "
            "scenarios need a model of the default rate. Give this one as the obligor model."
        )
    return model.predictor


def _observed(sample: Sample, span: Span) -> pl.DataFrame:
    origin = pl.select(period_end(pl.lit(span.first - 1), "month")).item()
    rows = sample.eligible.filter(known_by(origin))
    if rows.is_empty():
        raise InputError(
            f"The scenarios cover {span}, and no default rate is known before that. Leave "
            "historical rows out of the scenario files."
        )
    if sample.records and len(sure := rows.filter(~sample.records.doubtful)):
        # A rate whose window may be open must not pull the paths down.
        return sure if rows[Y][-1] < sure[Y][-1] else rows
    return rows


def project(
    model: Model, sample: Sample, scenarios: Mapping[str, MacroTable], settings: Projection
) -> Paths:
    """`sample` supplies the history of the macro series and of the rate."""
    predictor, inputs, weights = rate_predictor(model), model.inputs, settings.weights
    if (inputs.frequency, model.horizon_months) != (sample.inputs.frequency, sample.horizon):
        raise InputError(
            f"The model predicts a {model.horizon_months}-month rate each {inputs.frequency}, but "
            f"the study has a {sample.horizon}-month rate each {sample.inputs.frequency}. Project "
            "it with its own study."
        )
    if settings.clamp:
        predictor = predictor.model_copy(update={"clamp": True})
        model = model.model_copy(update={"predictor": predictor})
    span, step, columns = Span.of(scenarios), MONTHS[inputs.frequency], series_read(inputs)
    if not len(periods := span.periods(step)):
        raise InputError(f"The scenarios cover {span}, which completes no {inputs.frequency}.")
    observed = _observed(sample, span)
    given = {n: (sample.macro, columns, scenarios[n], span, n) for n in weights}
    series = {name: continuations(*given[name]) for name in weights}
    average = {c: _mean({n: series[n][c] for n in weights}, weights) for c in columns}
    rows = pl.DataFrame({PERIOD: periods})

    def world(values: Mapping[str, Floats]) -> Sample:
        return Sample(rows, inputs, continued(sample.macro, values, span))

    def log_odds(within: Sample, at: Integers) -> Floats:
        # Through the model, whose level a recalibration may have moved.
        return special.logit(model.pd(pl.DataFrame({PERIOD: at}), within))

    worlds, blended, shift = {name: world(series[name]) for name in weights}, world(average), 0.0
    if settings.anchor:
        fitted = log_odds(blended, observed[PERIOD].tail(1).to_numpy())
        shift = float(special.logit(corrected_rates(observed)[-1]) - fitted[0])

    def path(within: Sample, lag: int = 0) -> Floats:
        return special.expit(log_odds(within, periods - lag) + shift)

    half = (model.horizon_months // step + 1) // 2
    return Paths(
        periods=periods,
        weights=weights,
        rates={name: path(within) for name, within in worlds.items()},
        centred={name: path(within, half) for name, within in worlds.items()},
        of_weighted_scenario=path(blended),
        inputs={name: predictor.values(rows, within) for name, within in worlds.items()},
        observed=observed,
        anchor_shift=shift,
        notices=[
            notice
            for name, within in worlds.items()
            for notice in range_notices(predictor, rows, within, f"In '{name}'")
            + interpolated(*given[name])
        ],
    )
