"""What every stored default-rate model holds: its variables and their training ranges."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from ....conf.macro_models import Fill, MacroSpecification, Term
from ...data.features import Counts
from ...data.macro_calendar import calendar_of, periods_of
from ...data.sample import Sample
from ...model.predictor import Predictor
from ...stored import Floats

MISSING = "missing: no rate is predicted"


class Variable(Term):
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

    @staticmethod
    def shared(spec: MacroSpecification, terms: Sequence[Term], x: Floats) -> dict[str, Any]:
        """The fields of this class, for a model of these terms with training values `x`."""
        variables = [
            Variable(**term.model_dump(include=set(Term.model_fields)), low=low, high=high)
            for term, low, high in zip(terms, x.min(0).tolist(), x.max(0).tolist(), strict=True)
        ]
        return {"variables": variables, "fill": spec.fill, "clamp": spec.clamp}

    @property
    def features(self) -> list[str]:
        return list(dict.fromkeys(variable.feature for variable in self.variables))

    @property
    def ranges(self) -> Floats:
        """A row of lowest and a row of highest values."""
        return np.array([(variable.low, variable.high) for variable in self.variables]).T

    @property
    def treatment(self) -> str:
        return "held at its edge" if self.clamp else self.beyond_range

    @abstractmethod
    def log_odds(self, x: Floats) -> Floats:
        """From a column for each variable."""

    def rate(self, x: Floats) -> Floats:
        return special.expit(self.log_odds(np.clip(x, *self.ranges) if self.clamp else x))

    def values(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """The variables of some rows, with NaN where a series does not reach."""
        calendar = calendar_of(sample, self.features)
        return calendar.matrix(self.variables, periods_of(rows), self.fill)

    def outside(self, x: Floats) -> np.ndarray:
        low, high = self.ranges
        slack = 1e-9 * (high - low)
        return (x < low - slack) | (x > high + slack)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        calendar = calendar_of(sample, self.features)
        return self.rate(calendar.complete(self.variables, rows, self.fill, sample))

    def lacks_inputs(self, rows: pl.DataFrame, sample: Sample) -> np.ndarray:
        return np.isnan(self.values(rows, sample).sum(axis=1))

    def replaced_in(self, sample: Sample) -> Counts:
        x = self.values(sample.rows, sample)
        rules = {
            f"outside the training range: {self.treatment}": self.outside(x),
            MISSING: np.isnan(x),
        }
        return {
            (variable.label, rule): count
            for rule, met in rules.items()
            for variable, count in zip(self.variables, met.sum(axis=0).tolist(), strict=True)
            if count
        }
