"""An obligor model's grades carried along default-rate paths into PD term structures."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ...conf.errors import InputError
from ...conf.projection import Projection
from ..families.rate.rate_predictor import RatePredictor
from ..families.rate.response import corrected_rates
from ..model.model import Model
from ..model.scale import MasterScale
from ..stored import Floats
from .paths import Paths

WEIGHTED = "weighted"


def grade_pds(scale: MasterScale) -> Floats:
    """Each grade's mean training PD; for a grade without rows, the geometric mean of its bounds."""
    upper = np.array(scale.upper)
    lower = np.r_[min(max(scale.floor, upper[0] / 4), upper[0]), upper[:-1]]
    means = np.array(scale.mean_pd or [None] * len(upper), float)
    return np.where(np.isnan(means), np.sqrt(lower * upper), means)


def implied_correlation(rates: Floats) -> float:
    """In the one-factor model the probit of the default rate has variance rho / (1 - rho)."""
    variance = float(special.ndtri(rates).var())
    return variance / (1 + variance)


def logit_shift(pds: Floats, rates: Floats, reference: float) -> Floats:
    """A row for each PD and a column for each rate."""
    return special.expit(
        special.logit(pds)[:, None] + special.logit(rates) - special.logit(reference)
    )


def one_factor_shift(pds: Floats, rates: Floats, reference: float, correlation: float) -> Floats:
    """The PDs given the factor at which an unconditional rate of `reference` becomes each rate.

    With a correlation of 0 this is the shift between two conditional PDs.
    """
    distance = (special.ndtri(pds) - special.ndtri(reference)) / np.sqrt(1 - correlation)
    return special.ndtr(special.ndtri(rates) + distance[:, None])


def cumulated(pds: Floats, horizon_months: int, step: int) -> Floats:
    """The chance of default by each period, from each period's PD over the whole horizon."""
    survival = np.log1p(-np.minimum(pds, 1 - 1e-15)) * step / horizon_months
    return -np.expm1(np.cumsum(survival, axis=-1))


@dataclass(frozen=True, eq=False)
class TermStructure:
    grades: list[str]
    pds: Floats
    step: int
    """Months in a period."""
    cumulative: dict[str, Floats]
    """By scenario, and weighted: a row for each grade and a column for each period."""
    reference: float
    correlation: float | None

    def table(self, labels: list[str]) -> pl.DataFrame:
        """A marginal PD is the chance, seen from the start, of default in that very period."""
        return pl.concat(
            pl.DataFrame(
                {
                    "scenario": name,
                    "grade": np.repeat(self.grades, len(labels)),
                    "period": labels * len(self.grades),
                    "months": np.tile(self.step * np.arange(1, len(labels) + 1), len(self.grades)),
                    "marginal_pd": np.diff(cumulative, prepend=0).ravel(),
                    "cumulative_pd": cumulative.ravel(),
                }
            )
            for name, cumulative in self.cumulative.items()
        )


def require_obligor_model(model: Model) -> None:
    if isinstance(model.predictor, RatePredictor):
        raise InputError(
            f"The obligor model must have grades, but '{model.specification}' of {model.study} "
            "predicts a portfolio's default rate. Give a scorecard or another model of obligors."
        )


def term_structure(obligors: Model, paths: Paths, step: int, settings: Projection) -> TermStructure:
    require_obligor_model(obligors)
    pds, history = grade_pds(obligors.scale), corrected_rates(paths.observed)
    on_average = settings.reference == "average"
    reference = float(history.mean() if on_average else history[-1])
    correlation = None
    if settings.shift == "one_factor" and on_average:
        correlation = settings.correlation or implied_correlation(history)
    cumulative = {}
    for name, rates in paths.centred.items():
        shifted = (
            logit_shift(pds, rates, reference)
            if settings.shift == "logit"
            else one_factor_shift(pds, rates, reference, correlation or 0)
        )
        floored = np.maximum(shifted, obligors.scale.floor)
        cumulative[name] = cumulated(floored, obligors.horizon_months, step)
    cumulative[WEIGHTED] = paths.mean_of(cumulative)
    return TermStructure(obligors.scale.grades, pds, step, cumulative, reference, correlation)
