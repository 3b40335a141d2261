"""What every stored default-rate model holds: its variables and their training ranges."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import polars as pl
from pydantic import ConfigDict, Field
from scipy import special

from ....conf.errors import InputError
from ....conf.macro_models import Fill, MacroSpecification, Term
from ...data.building.default_rates import OWN_RATE
from ...data.building.macro_calendar import calendar_of, periods_of
from ...data.features.computing import Counts
from ...data.sample import Sample
from ...model.predictor import Predictor
from ...stored import Floats, Integers
from .own_past import Dynamics

MISSING = "missing: no rate is predicted"


class Variable(Term):
    # To find its source, Pydantic would search every module that is loaded by now.
    model_config = ConfigDict(use_attribute_docstrings=False)

    low: float
    high: float
    """The lowest and highest training values."""


class RatePredictor(Predictor):
    looks_back: ClassVar[bool] = True
    beyond_range: ClassVar[str] = "extrapolated along a straight line"
    """What becomes of an input outside its training range, unless it is clamped."""

    variables: list[Variable] = Field(min_length=1)
    fill: Fill
    clamp: bool
    dynamics: Dynamics | None = None
    """Own lags, seasons and the weights of an average; None for one static equation."""

    @staticmethod
    def shared(
        spec: MacroSpecification, terms: Sequence[Term], x: Floats, dynamics: Dynamics | None
    ) -> dict[str, Any]:
        """Return the fields that all rate predictors share, for terms with training values `x`."""
        variables = [
            Variable(**term.model_dump(include=set(Term.model_fields)), low=low, high=high)
            for term, low, high in zip(terms, x.min(0).tolist(), x.max(0).tolist(), strict=True)
        ]
        return {
            "variables": variables,
            "fill": spec.fill,
            "clamp": spec.clamps,
            "dynamics": dynamics,
        }

    @property
    def macro_features(self) -> list[str]:
        return list(dict.fromkeys(variable.feature for variable in self.variables))

    @property
    def features(self) -> list[str]:
        return [*self.macro_features, OWN_RATE] if self.own_lags else self.macro_features

    @property
    def own_lags(self) -> int:
        return self.dynamics.order if self.dynamics else 0

    @property
    def weights(self) -> Floats:
        """Return the weight of each averaged equation."""
        return self.dynamics.weights if self.dynamics else np.ones(1)

    @property
    def summary(self) -> str:
        """Return what the model reads, as a list to put within a sentence."""
        parts = [variable.label for variable in self.variables]
        if len(self.weights) > 1:
            parts = [f"{', '.join(self.macro_features)}, in {len(self.weights)} averaged equations"]
        if self.own_lags:
            parts.append("the latest known rate" if self.own_lags == 1 else "the two latest rates")
        if self.dynamics and self.dynamics.equations[0].seasons:
            parts.append("the season")
        return "; ".join(parts)

    @property
    def ranges(self) -> Floats:
        """Return a row of the variables' lowest training values, and a row of their highest."""
        return np.array([(variable.low, variable.high) for variable in self.variables]).T

    @property
    def treatment(self) -> str:
        return "held at its edge" if self.clamp else self.beyond_range

    @abstractmethod
    def log_odds(self, x: Floats) -> Floats:
        """Return the macro variables' part of the log-odds. `x` has a column for each."""

    def by_equation(self, x: Floats) -> Floats:
        return self.log_odds(x)[None]

    def drive(self, x: Floats, periods: Integers) -> Floats:
        """Return the log-odds apart from the own lags, with a row for each equation."""
        macro = self.by_equation(np.clip(x, *self.ranges) if self.clamp else x)
        return macro + self.dynamics.seasonal(periods) if self.dynamics else macro

    def values(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """Return the variables' values on some rows, with NaN where a series does not reach."""
        calendar = calendar_of(sample, self.macro_features)
        return calendar.matrix(self.variables, periods_of(rows), self.fill)

    def outside(self, x: Floats) -> np.ndarray:
        low, high = self.ranges
        slack = 1e-9 * (high - low)
        return (x < low - slack) | (x > high + slack)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """Return each row's rate. Own lags are the latest rates known at the row's date."""
        calendar, periods = calendar_of(sample, self.macro_features), periods_of(rows)
        log_odds = self.drive(calendar.complete(self.variables, rows, self.fill, sample), periods)
        if self.dynamics:
            earlier = self.dynamics.earlier(rows, sample)
            if len(holes := np.argwhere(np.isnan(earlier))):
                period, lag = int(periods[holes[0, 0]]), int(holes[0, 1])
                raise InputError(
                    f"The rate of {sample.label(period)} is predicted from that of "
                    f"{sample.label(period - self.dynamics.back - lag)}, which the data lacks. "
                    "Add the earlier periods with their rates, or use `project` to look further "
                    "ahead."
                )
            log_odds = log_odds + self.dynamics.lags @ earlier.T
        return special.expit(self.weights @ log_odds)

    def _lacks_own_lags(self, rows: pl.DataFrame, sample: Sample) -> np.ndarray:
        if not self.dynamics:
            return np.zeros(rows.height, bool)
        return np.isnan(self.dynamics.earlier(rows, sample).sum(axis=1))

    def lacks_inputs(self, rows: pl.DataFrame, sample: Sample) -> np.ndarray:
        return np.isnan(self.values(rows, sample).sum(axis=1)) | self._lacks_own_lags(rows, sample)

    def replaced_in(self, sample: Sample, rows: pl.DataFrame | None = None) -> Counts:
        x = self.values(rows := sample.rows if rows is None else rows, sample)
        rules = {
            f"outside the training range: {self.treatment}": self.outside(x),
            MISSING: np.isnan(x),
        }
        counts = {
            (variable.label, rule): count
            for rule, met in rules.items()
            for variable, count in zip(self.variables, met.sum(axis=0).tolist(), strict=True)
            if count
        }
        if lacking := int(self._lacks_own_lags(rows, sample).sum()):
            counts["an earlier rate", MISSING] = lacking
        return counts
