"""The fitted part of a model: what turns features into a raw probability."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
import polars as pl

from ..data.features import Counts
from ..data.sample import Sample
from ..stored import Floats, Stored


class Predictor(Stored):
    """Stored in the model file, and the only code that predicts.

    A subclass fixes `kind` to the name of its module in `models/families`, optionally followed
    by a dot and a variant. That is how a model file finds it again.
    """

    looks_back: ClassVar[bool] = False
    """Whether a row's prediction reads other rows of the sample."""

    kind: str

    @property
    @abstractmethod
    def features(self) -> list[str]:
        """The features that `predict` reads."""

    @abstractmethod
    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """One probability for each row.

        `rows` are part of `sample`, which may also hold later ones: a prediction must use only
        what was observed by its own row's date.
        """

    def lacks_inputs(self, rows: pl.DataFrame, sample: Sample) -> np.ndarray:
        """The rows that `predict` would refuse. Scoring leaves their PD and grade empty."""
        return np.zeros(rows.height, bool)

    def in_default(self, rows: pl.DataFrame) -> np.ndarray:
        """The rows whose default has already happened, so that no calibration lowers their PD."""
        return np.zeros(rows.height, bool)

    def replaced_in(self, sample: Sample) -> Counts:
        """How many of the sample's values `predict` would cap, impute or not recognise."""
        return {}

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats] | None:
        """How far each feature moves each row's index from a typical obligor's; up is riskier.

        `score` gives the largest as its reasons. None where a predictor cannot say.
        """
        return None
