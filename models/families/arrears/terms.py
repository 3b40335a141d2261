"""The stored rule that turns an obligor's history into regressors."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from ...preparation.encoding import Encoding
from ...preparation.raw import Capped
from ...stored import Floats, Integers, Stored
from .history import History

Target = Literal["state", "days", "transition"]
QUARTERS = (2, 3, 4)
_LAGGED = {"state": "in default", "days": "days past due"}


class Terms(Stored):
    target: Target
    threshold: float = Field(ge=0)
    dynamic: bool
    encoding: Encoding
    annual: dict[str, int]
    """The features that come from annual accounts, each with its publication lag in months."""
    by_quarter: bool
    """Whether there are quarter dummies, which interact with the annual features."""
    within: list[str]
    """The features with an initial value and a within mean."""
    classes: list[float]
    """The bounds of the overdue classes, from 0 to the threshold; empty if there are none."""

    def check(self) -> None:
        if not {*self.annual, *self.within} <= set(self._capped):
            raise ValueError("annual and within must name numeric variables of the encoding")

    @property
    def _capped(self) -> dict[str, Capped]:
        return {v.name: v for v in self.encoding.variables if isinstance(v, Capped)}

    @property
    def lagged(self) -> list[str]:
        """Return the name of the lagged outcome in a list, which is empty if it is no term."""
        return [_LAGGED[self.target]] if self.dynamic and self.target in _LAGGED else []

    @property
    def class_names(self) -> list[str]:
        return [f"overdue over {low:g} to {high:g} days" for low, high in pairwise(self.classes)]

    @property
    def seasonal_names(self) -> list[str]:
        names = ["", *(f"{name} in " for name in self.annual)] if self.by_quarter else []
        return [f"{name}Q{quarter}" for name in names for quarter in QUARTERS]

    @property
    def obligor_names(self) -> list[str]:
        own = [f"{name}, {what}" for name in self.within for what in ("initial", "mean")]
        return [*(f"{name}, initial" for name in self.lagged), *own]

    @property
    def names(self) -> list[str]:
        """Return the terms' names, in the order of `current`, `seasonal` and `of_obligor`."""
        current = [*self.lagged, *self.class_names, *self.encoding.terms]
        return [*current, *self.seasonal_names, *self.obligor_names]

    def as_outcome(self, days: Floats) -> Floats:
        if self.target == "days":
            return days
        return np.where(np.isnan(days), np.nan, days > self.threshold)

    def outcome(self, history: History) -> Floats:
        """Return each row's outcome, or NaN where it is unknown or the row is not at risk."""
        at_risk = history.recorded <= (self.threshold if self.target == "transition" else np.inf)
        return np.where(at_risk, self.as_outcome(history.days_ahead()), np.nan)

    def current(self, history: History) -> Iterator[Floats]:
        if self.lagged:
            yield self.as_outcome(history.days)
        for low, high in pairwise(self.classes):
            yield ((history.days > low) & (history.days <= high)).astype(float)
        for variable in self.encoding.variables:
            yield from variable.columns(history.rows[variable.name])

    def seasonal(self, history: History, quarter: Integers) -> Iterator[Floats]:
        if self.by_quarter:
            dummies = [(quarter == number).astype(float) for number in QUARTERS]
            yield from dummies
            for name in self.annual:
                values = self._capped[name].columns(history.rows[name])[0]
                yield from (values * dummy for dummy in dummies)

    def of_obligor(self, history: History) -> Iterator[Floats]:
        """Yield the initial values and the means up to each row, passing over missing values."""
        # Reading a model file need not import Numba.
        from ...estimators.panel.kernels import so_far

        if self.lagged:
            yield so_far(self.as_outcome(history.recorded), history.first, history.keys, 0.0)[0]
        for name in self.within:
            variable, stamp = self._capped[name], history.keys
            if name in self.annual:
                stamp = (history.end_month - self.annual[name]) // 12
            values = np.clip(history.rows[name].to_numpy(), variable.low, variable.high)
            yield from so_far(values, history.first, stamp, variable.fill)
