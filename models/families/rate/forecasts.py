"""A default-rate model's path from the last known rate, for a projection or to be judged."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError
from ....conf.projection import Projection
from ...data.building.default_rates import rates_at
from ...data.columns import PERIOD
from ...data.periods.calendar import MONTHS
from ...data.sample import Sample
from ...estimators.series.autoregression import (
    autocorrelation,
    mixture_quantile,
    path_deviations,
    run_forward,
)
from ...model.calibration import calibrated
from ...model.model import Model
from ...stored import Floats, Integers
from .rate_predictor import RatePredictor
from .response import corrected_rates

BAND = 0.9
_SLOWEST_DECAY = 0.99


def rate_predictor(model: Model) -> RatePredictor:
    if not isinstance(model.predictor, RatePredictor):
        raise InputError(
            f"'{model.specification}' of {model.study} is a {model.family} model of obligors, but "
            "scenarios need a model of the default rate. Give this one as the obligor model."
        )
    return model.predictor


def latest_rates(sample: Sample, periods: Integers) -> Floats:
    """Return the rates of these periods. A missing one takes the last before it."""
    first = min(int(periods.min()), sample.rows.select(pl.min(PERIOD)).item())
    rates = pl.Series(rates_at(sample, np.arange(first, periods.max() + 1)))
    return rates.fill_nan(None).forward_fill().to_numpy()[periods - first]


def _by_equation(
    predictor: RatePredictor, history: Sample, world: Sample, origins: Integers, count: int
) -> Floats:
    """Return log-odds by equation, origin and later period, with NaN where a series ends."""
    periods = origins[:, None] + 1 + np.arange(count)
    span = np.arange(periods.min(), periods.max() + 1)
    x = predictor.values(pl.DataFrame({PERIOD: span}), world)
    drive = np.where(np.isnan(x.sum(axis=1)), np.nan, predictor.drive(np.nan_to_num(x), span))
    drive, dynamics = drive[:, periods - span[0]], predictor.dynamics
    if not (dynamics and dynamics.order):
        return drive
    start = latest_rates(history, origins[:, None] + np.arange(-dynamics.back, 1))
    return run_forward(drive, dynamics.lags, dynamics.back, dynamics.log_odds(start))


def _rates(model: Model, log_odds: Floats) -> Floats:
    """Return calibrated rates. A recalibration applies once: fed back, it would grow manyfold."""
    raw = special.expit(log_odds)
    return calibrated(raw.ravel(), model.calibration, model.scale.floor).reshape(raw.shape)


def forecast(model: Model, history: Sample, world: Sample, origins: Integers, count: int) -> Floats:
    """Return the rates of the `count` periods after each origin, which is the last known rate's
    period.

    Rates come from `history`, and none after an origin is read. `world` holds the macro series.
    """
    predictor = rate_predictor(model)
    paths = _by_equation(predictor, history, world, origins, count)
    return _rates(model, np.tensordot(predictor.weights, paths, 1))


def band(
    model: Model, history: Sample, world: Sample, origins: Integers, count: int
) -> Floats | None:
    """Return the band around `forecast`, from the equations' spread, shocks and errors."""
    predictor = rate_predictor(model)
    if not (dynamics := predictor.dynamics):
        return None
    paths = _by_equation(predictor, history, world, origins, count)
    sigma, error = np.array([(each.sigma, each.error) for each in dynamics.equations]).T
    deviations = path_deviations(dynamics.lags, dynamics.back, sigma, error, count)[:, None]
    shares = (1 - BAND) / 2, (1 + BAND) / 2
    edges = [mixture_quantile(paths, deviations, dynamics.weights, share) for share in shares]
    return _rates(model, np.array(edges))


def residuals(model: Model, rows: pl.DataFrame, world: Sample) -> Floats:
    """Return the observed less the predicted log-odds, or NaN for a row without inputs."""
    lacking = model.predictor.lacks_inputs(rows, world)
    predicted = np.full(rows.height, np.nan)
    predicted[~lacking] = model.pd(rows.filter(~lacking), world)
    return special.logit(corrected_rates(rows)) - special.logit(predicted)


@dataclass(frozen=True)
class Anchor:
    """The rule that adds the last known residual to a static model's path, and lets it fade."""

    decay: float
    """The share of it that is left after one period."""

    @classmethod
    def of(
        cls, model: Model, rows: pl.DataFrame, world: Sample, settings: Projection
    ) -> "Anchor | None":
        """Return the model's anchor, if it has one. Its decay may be estimated from `rows`."""
        if not settings.anchor or rate_predictor(model).own_lags:
            return None
        half_life = settings.anchor_half_life_months
        if half_life == "never":
            return cls(1.0)
        if half_life != "auto":
            return cls(0.5 ** (MONTHS[model.inputs.frequency] / half_life))
        errors = residuals(model, rows, world)
        return cls(min(autocorrelation(errors[np.isfinite(errors)]), _SLOWEST_DECAY))

    def applied(self, rates: Floats, residual: Floats | float, ahead: Integers) -> Floats:
        """Return the rates moved by the residual, faded over the `ahead` periods to each."""
        return special.expit(special.logit(rates) + residual * self.decay ** np.maximum(ahead, 0))
