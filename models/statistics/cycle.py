"""The credit cycle that tests allow for: from a default history, or else the study's."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy import special

from ...conf.thresholds import Thresholds
from ..stored import Floats, Stored
from .correlation import Correlation, variance_inflation

_Share = Annotated[float, Field(ge=0, lt=1)]
_FEWEST_WINDOWS, _FEWEST_DEFAULTS = 4, 30
_CHANCES = np.array([1, 4, 1]) / 6
"""Gauss-Hermite's three weights, for an interval's lower end, its estimate and its upper end."""
_BASEL_HIGHEST = 0.24
_PRIOR_WINDOWS = 15
_EXCUSED_DEFAULTS = 100
"""A fit is excused the chance error of at least so many defaults: a tenth of its level at most."""


class Interval(Stored):
    value: _Share
    lower: _Share
    upper: _Share

    def __str__(self) -> str:
        return f"{self.value:.3f} (95% interval {self.lower:.3f} to {self.upper:.3f})"


class DefaultHistory(Stored):
    """How much history there is, and how its default rates swing about the PDs."""

    periods: int = Field(ge=1)
    years: float = Field(gt=0)
    windows: float = Field(gt=0)
    """How many outcome windows fit into it without overlap."""
    defaults: float = Field(ge=0)
    """The number of defaults, each counted once however many rows it marks."""
    correlation: Interval | None = None
    persistence: Interval | None = None

    def with_estimate(self, fit: Correlation | None) -> Self:
        if fit is None:
            return self
        correlation = Interval(value=fit.value, lower=fit.lower, upper=fit.upper)
        persistence = Interval(
            value=fit.persistence, lower=fit.persistence_lower, upper=fit.persistence_upper
        )
        return self.model_copy(update={"correlation": correlation, "persistence": persistence})

    def shortfall(self, limits: Thresholds) -> str:
        """Return why the history is too little to estimate a cycle from, or '' if it is not."""
        if self.years < limits.min_cycle_years:
            return f"the history covers under {limits.min_cycle_years:g} years"
        if self.windows < _FEWEST_WINDOWS:
            return f"the history covers under {_FEWEST_WINDOWS} horizons"
        if self.defaults < _FEWEST_DEFAULTS or not self.correlation:
            return f"the history holds under {_FEWEST_DEFAULTS} defaults"
        return ""


def sensitivity(pd: Floats | float) -> Floats:
    """Return d ln(PD) / d threshold, where PD = Phi(threshold)."""
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    return np.exp(-(special.ndtri(pd) ** 2) / 2) / np.sqrt(2 * np.pi) / pd


def damping(rows: Floats, expected: Floats) -> float:
    """Return the factor on the correlation that lets grades swing as one at their mean PD."""
    pd = np.divide(expected, rows, out=np.zeros(len(rows)), where=rows > 0)
    if not expected.sum():
        return 1.0
    swing = np.average(sensitivity(pd), weights=expected)
    return min(float(swing / sensitivity(expected.sum() / rows.sum())) ** 2, 1.0)


@dataclass(frozen=True, eq=False)
class Cycle:
    """The asset correlation and the persistence of the factor that the tests allow for."""

    correlations: Floats
    """What the asset correlation may be. Tests average over these, as an estimate is noisy."""
    chances: Floats
    persistence: float = 0.0
    """The factor's correlation from one period to the next."""
    estimate: Interval | None = None
    """The estimated asset correlation, or None where the study's value stands in."""
    source: str = ""
    """A sentence that gives the values and where they come from."""
    fitted_on: DefaultHistory | None = None
    """The outcomes that set the PDs' level, which shares their luck. None for given PDs."""

    @classmethod
    def of(
        cls,
        history: DefaultHistory | None,
        limits: Thresholds,
        horizon_months: int,
        overlap: int,
        *,
        fitted: bool,
    ) -> Self:
        def by_period(by_window: float) -> float:
            # The AR(1) whose long mean varies as that of overlapping windows does.
            inflation = overlap * (1 + by_window) / (1 - by_window)
            return (inflation - 1) / (inflation + 1)

        least = limits.persistence ** (max(horizon_months, 1) / 12)
        fitted_on = history if fitted else None
        why = history.shortfall(limits) if history else "there is no history"
        if why or not (history and history.correlation and history.persistence):
            source = (
                f"The asset correlation is taken as {limits.correlation:g} and its persistence as "
                f"{limits.persistence:g} (thresholds.correlation and .persistence), as {why}."
            )
            given = np.array([limits.correlation])
            return cls(given, np.ones(1), by_period(least), None, source, fitted_on)
        rho, phi = history.correlation, history.persistence
        source = (
            f"The asset correlation is {rho} and its persistence {phi}, estimated from "
            f"{history.years:.3g} years."
        )
        # Persistence is estimated poorly, so the study's counts as much as so many windows.
        blend = least + max(phi.value - least, 0) / (1 + _PRIOR_WINDOWS / history.windows)
        source += f" With thresholds.persistence, the tests take a persistence of {blend:.2g}."
        highest = min(rho.upper, max(2 * rho.value, _BASEL_HIGHEST))
        values = np.array([rho.lower, rho.value, highest])
        return cls(values, _CHANCES, by_period(blend), rho, source, fitted_on)

    @property
    def correlation(self) -> float:
        return float(self.correlations @ self.chances)

    @property
    def fitted_share(self) -> float:
        """Return the variance of the mean factor over the periods that set the PDs' level."""
        if not self.fitted_on:
            return 0.0
        return variance_inflation(self.fitted_on.periods, self.persistence) / self.fitted_on.periods

    def _autocorrelations(self, count: int) -> Floats:
        return self.persistence ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))

    def share(self, weights: Floats) -> float:
        """Return the variance of the mean factor over weighted periods, plus the fit's."""
        weights = weights / weights.sum()
        return float(weights @ self._autocorrelations(len(weights)) @ weights) + self.fitted_share

    def fit_inflation(self, expected: float) -> float:
        """Return how much more a default count varies about fitted than about true PDs."""
        if not self.fitted_on:
            return 1.0
        return 1 + expected / max(self.fitted_on.defaults, _EXCUSED_DEFAULTS)

    def level_variance(self, pd: float, damped: float = 1.0) -> Floats:
        """Return, for each correlation, the variance that the fit leaves in Phi^-1(PD)."""
        if not self.fitted_on:
            return np.zeros(len(self.correlations))
        chance = (self.fit_inflation(1) - 1) / float(sensitivity(pd)) ** 2
        return self.correlations * damped * self.fitted_share + chance

    def centre(self, pd: float, damped: float = 1.0) -> float:
        """Return the mean of the true PDs that a fit may have turned into this one.

        Most histories miss the worst years, so a fitted level is more often too low than too high.
        """
        if not self.fitted_on or not 0 < pd < 1:
            return pd
        variance = float(self.level_variance(pd, damped) @ self.chances)
        return float(special.ndtr(special.ndtri(pd) + variance * sensitivity(pd)))

    def pooled(self, rows: Floats, pd: float, damped: float = 1.0) -> Floats:
        """Return the correlations at which one period would vary as these periods do together.

        Default rates are near lognormal in the factor, and their sum is matched on its variance.
        """
        weights, between = rows / rows.sum(), self._autocorrelations(len(rows))
        steepness = float(np.clip(special.ndtri(pd) ** 2, 1e-6, 50))
        together = [
            np.log(weights @ np.exp(steepness * damped * rho * between) @ weights) / steepness
            for rho in self.correlations
        ]
        return np.clip(together + self.level_variance(pd, damped), 0, 0.9)
