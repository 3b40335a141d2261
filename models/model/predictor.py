"""The fitted part of a model: what turns features into a raw probability."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np
import polars as pl

from ...conf.calibration import Points
from ...conf.errors import InputError
from ..data.features.computing import Counts
from ..data.sample import Sample
from ..estimators.splines import Spline
from ..estimators.trees import Forest
from ..exhibits import Notice, Table
from ..stored import Floats, Stored
from .calibration import Adjustment

Sheet = list[Notice | Table]


class Formula(Protocol):
    """The pieces in which a predictor describes its arithmetic, once for every export format.

    Each returns an expression as text. Numbers, names and bracketed expressions may be joined
    with + - * and /. `name` makes a step of an expression, which is then computed only once.
    """

    def value(self, feature: str) -> str: ...
    def number(self, value: float) -> str: ...
    def terms(self, encoding: Any) -> list[str]: ...
    def index(self, intercept: float, slopes: Sequence[float], terms: Sequence[str]) -> str: ...
    def filled(self, sql: str, special: Sequence[float], fill: float) -> str: ...
    def clamped(self, sql: str, low: float, high: float, hint: str = "") -> str: ...
    def name(self, sql: str, hint: str = "") -> str: ...
    def logistic(self, log_odds: str) -> str: ...
    def normal(self, z: str, /) -> str: ...
    def spline(self, spline: Spline, term: str) -> str: ...
    def forest(self, forest: Forest, terms: Sequence[str]) -> str: ...
    def shadow(self, index: str, cuts: Sequence[float], grades: Sequence[str]) -> None: ...
    def calibrated(self, p: str, steps: Sequence[Adjustment], floor: float) -> str: ...
    def by_value(self, feature: str, branches: Mapping[str, str], otherwise: str) -> str: ...


class Predictor(Stored):
    """Stored in the model file, and the only code that predicts.

    A subclass fixes `kind` to its key in `registry.PREDICTORS`, by which a model file finds it.
    """

    looks_back: ClassVar[bool] = False
    """Whether a row's prediction reads other rows of the sample."""

    kind: str

    @property
    @abstractmethod
    def features(self) -> list[str]:
        """Return the features that `predict` reads."""

    @abstractmethod
    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """Return one probability for each row.

        `rows` are part of `sample`, which may also hold later ones: a prediction must use only
        what was observed by its own row's date.
        """

    def lacks_inputs(self, rows: pl.DataFrame, sample: Sample) -> np.ndarray:
        """Mark the rows that `predict` would refuse. Scoring leaves their PD and grade empty."""
        return np.zeros(rows.height, bool)

    def in_default(self, rows: pl.DataFrame) -> np.ndarray:
        """Mark the rows that are in default already, so that no calibration lowers their PD."""
        return np.zeros(rows.height, bool)

    def shadow_grades(self, rows: pl.DataFrame) -> list[pl.Series]:
        """Return the rows' SHADOW and SHADOW_GRADE, or nothing if it predicts no rating."""
        return []

    def replaced_in(self, sample: Sample) -> Counts:
        """Count the sample's values that `predict` would cap, impute or not recognise."""
        return {}

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats] | None:
        """Return how far each feature raises each row's index above a typical obligor's.

        `score` gives the largest as its reasons. None where a predictor cannot say.
        """
        return None

    def variance_shares(self, rows: pl.DataFrame) -> dict[str, float]:
        """Return each feature's share of the index's variance, if that is a weighted sum."""
        return {}

    def event_settings(self) -> dict[str, float]:
        """Return the keys of a study's `outcome` that the predicted event depends on."""
        return {}

    def points(
        self, rows: pl.DataFrame, steps: list[Adjustment], scaling: Points
    ) -> dict[str, Floats]:
        """Return the rows' points by variable, or nothing if the score is no sum of points."""
        return {}

    def sheets(self, steps: list[Adjustment], scaling: Points) -> dict[str, Sheet]:
        """Return a workbook's Bins, Points and Coefficients for the calibrated predictor."""
        return {
            "Bins": [Notice("This model has no bins.")],
            "Points": [
                Notice(scaling.formula),
                Notice("This model's score is not a sum of points per bin."),
            ],
            "Coefficients": [*self.equation(), *(step.table() for step in steps)],
        }

    def equation(self) -> Sheet:
        return [Notice("This model is not one equation. Its results hold the tables of its fit.")]

    def formula(self, writer: Formula) -> str:
        """Return `predict` as an expression, from which the SQL and the PMML are printed."""
        raise InputError(f"a predictor of the kind '{self.kind}' has no formula over one row")
