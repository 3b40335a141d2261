"""A default rate's own lags and seasons, as a fit reads them and as a model stores them."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from ....conf.errors import InputError
from ....conf.macro_models import MacroSpecification
from ...data.building.default_rates import periods_back, rates_at, values_at
from ...data.building.macro_calendar import periods_of
from ...data.columns import PERIOD, Y, numbers
from ...data.periods.calendar import MONTHS
from ...data.sample import Sample
from ...estimators.series.autoregression import is_monotone, is_stable
from ...estimators.series.equation_search import (
    Controls,
    LeastSquares,
    independent_periods,
    seasonal_p_value,
)
from ...exhibits import Notice
from ...model.training import Training
from ...stored import Floats, Integers, Stored
from .response import corrected_rates, inner_rates, response_of

_FEWEST_YEARS = 4


class Recursion(Stored):
    """What one equation adds to the effects of its macro variables."""

    weight: float = Field(default=1, ge=0, le=1)
    own_lags: list[float] = Field(default=[], max_length=2)
    seasons: list[float] = []
    """One for each period of the calendar year, or none."""
    sigma: float = Field(ge=0)
    """The standard deviation of the residuals."""
    error: float = Field(default=0, ge=0)
    """The typical standard error of a fitted value: sigma times the root of terms over periods."""

    @classmethod
    def of(cls, fit: LeastSquares, weight: float = 1) -> Self:
        seasons = [*fit.seasons.tolist(), -float(fit.seasons.sum())] if len(fit.seasons) else []
        count, size, seasonal = len(fit.residual), len(fit.estimate), len(fit.seasons)
        # A slow-moving term fits persistent residuals as well as several terms would fit noise.
        terms = seasonal + (size - seasonal) * count / independent_periods(fit.residual)
        free = max(count - terms, min(count - size, count / 2), 1)
        sigma = float(np.sqrt(fit.residual @ fit.residual / free))
        error = sigma * (terms / count) ** 0.5
        return cls(
            weight=weight, own_lags=fit.lags.tolist(), seasons=seasons, sigma=sigma, error=error
        )


class Dynamics(Stored):
    """The part of a default-rate model that reads the rate's own past and the season."""

    back: int = Field(ge=1)
    """How many periods before a row its latest known rate is dated."""
    edges: tuple[float, float]
    """What earlier rates of 0 and of 1 are read as."""
    equations: list[Recursion] = Field(min_length=1)

    def check(self) -> None:
        if abs(self.weights.sum() - 1) > 1e-9:
            raise ValueError("the weights of the equations must add up to 1")
        if len({len(equation.seasons) for equation in self.equations}) > 1:
            raise ValueError("all equations must have the same seasons")
        if not 0 < self.edges[0] < self.edges[1] < 1:
            raise ValueError("the edges must be rising rates between 0 and 1")

    @classmethod
    def of(cls, equations: Sequence[Recursion], training: Training) -> Self:
        return cls(back=_back(training), edges=_edges(training), equations=list(equations))

    @property
    def weights(self) -> Floats:
        return np.array([equation.weight for equation in self.equations])

    @property
    def order(self) -> int:
        return max(len(equation.own_lags) for equation in self.equations)

    @property
    def lags(self) -> Floats:
        """Return a row of own-lag coefficients for each equation, padded with zeros."""
        rows = [[*e.own_lags, 0.0, 0.0][: self.order] for e in self.equations]
        return np.array(rows).reshape(len(rows), self.order)

    @property
    def explosive(self) -> bool:
        return not is_stable(self.lags, self.back).all()

    @property
    def overshoots(self) -> bool:
        return not is_monotone(self.lags, self.back).all()

    def seasonal(self, periods: Integers) -> Floats:
        """Return the seasonal effects, with a row for each equation and a column per period."""
        seasons = np.array([equation.seasons or [0.0] for equation in self.equations])
        return seasons[:, periods % seasons.shape[1]]

    def log_odds(self, rates: Floats) -> Floats:
        return _log_odds(rates, self.edges)

    def earlier(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """Return each row's own lags in log-odds, with NaN where the sample lacks one."""
        return self.log_odds(_earlier_rates(rows, sample, self.back, self.order))


def _back(training: Training) -> int:
    return periods_back(training.study, training.history.horizon, training.history.inputs.frequency)


def _edges(training: Training) -> tuple[float, float]:
    rates = numbers(training.rows, Y)
    return inner_rates(
        rates if ((rates > 0) & (rates < 1)).any() else corrected_rates(training.rows)
    )


def _log_odds(rates: Floats, edges: tuple[float, float]) -> Floats:
    return special.logit(np.select([rates <= 0, rates >= 1], edges, rates))


def _earlier_rates(rows: pl.DataFrame, sample: Sample, back: int, order: int) -> Floats:
    wanted = periods_of(rows)[:, None] - back - np.arange(order)
    return rates_at(sample, wanted) if order else np.zeros(wanted.shape)


def _season_columns(training: Training) -> Floats:
    count = 12 // MONTHS[training.history.inputs.frequency]
    codes = np.r_[np.eye(count - 1), -np.ones((1, count - 1))]
    return codes[periods_of(training.rows) % count]


def controls_of(spec: MacroSpecification, training: Training) -> Controls:
    """Return the training rows' own lags and seasons. `spec.seasonal` must be settled already."""
    rows, back, order = training.rows, _back(training), spec.most_own_lags
    rates = _earlier_rates(rows, training.history, back, order)
    lags = _log_odds(rates, _edges(training))
    if training.study.outcome.spikes == "replace":
        periods = rows[PERIOD].to_numpy()
        wanted = periods[:, None] - back - np.arange(order)
        lags = values_at(wanted, periods, response_of(training).log_odds, lags)
    seasons = _season_columns(training) if spec.seasonal is True else np.zeros((rows.height, 0))
    return Controls(lags, seasons, back)


def with_seasons_settled(spec: MacroSpecification, training: Training) -> tuple[bool, list[Notice]]:
    """Return whether the model gets seasonal terms, with a notice if the data decided it."""
    wish = spec.seasonal
    if wish is None:
        wish = "auto" if spec.own_lags else False
    seasons = _season_columns(training)
    if wish is True and not seasons.shape[1]:
        raise InputError("seasonal: yearly rates have no seasons. Remove the key.")
    if wish != "auto":
        return wish, []
    if not seasons.shape[1] or len(seasons) < _FEWEST_YEARS * (seasons.shape[1] + 1):
        return False, []
    p_value = seasonal_p_value(response_of(training).log_odds, seasons)
    needed = p_value < spec.significance
    text = (
        f"The training rates {'follow' if needed else 'show no sign of'} the seasons (p = "
        f"{p_value:.2g}), so the model has {'' if needed else 'no '}seasonal terms. The key "
        "`seasonal` overrules that."
    )
    return needed, [Notice(text)]
