"""A fitted panel model as it stands in the model file."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, Literal

import numpy as np
import polars as pl
from pydantic import Field

from ....conf.arrears import Signals
from ...data.arrears import DAYS
from ...data.columns import OBLIGOR, PERIOD, numbers
from ...data.features.computing import Counts
from ...data.sample import Sample
from ...estimators.panel.latent import Latent, PastOutcomes
from ...model.calibration import Affine
from ...model.predictor import Predictor
from ...stored import Floats, Integers, Stored
from .history import History
from .terms import Terms

MOST_STEPS = 4
"""How many horizons a forecast looks ahead."""


def _total(columns: Iterable[Floats], coefficients: Iterator[float], count: int) -> Floats:
    # Summed term by term: a matrix product rounds differently from batch to batch.
    total = np.zeros(count)
    for column in columns:
        total += next(coefficients) * column
    return total


class LaterSteps(Stored):
    """The adjustments that follow the model's calibration at a forecast's second step and later."""

    state: list[Affine] = Field(min_length=MOST_STEPS - 1)
    """The adjustments of the chance of being in default."""
    first_default: list[Affine] = Field(min_length=MOST_STEPS - 1)
    """The adjustments of that chance, given no default at an earlier step."""
    calibrated_by: int = Field(ge=0)
    """How many steps the model's calibration had. Any added since come after these."""


class PanelPredictor(Predictor):
    """A fitted probit, tobit or transition model on a panel of days past due."""

    looks_back: ClassVar[bool] = True

    kind: str = "panel"
    horizon_months: int = Field(ge=1)
    terms: Terms
    intercept: float
    coefficients: list[float]
    """One for each of the terms' names."""
    sigma_u: float = Field(ge=0)
    sigma_e: float = Field(gt=0)
    nodes: int
    """The quadrature nodes of the fit; 1 if it was pooled."""
    means: Literal["window", "running"]
    prediction: Literal["conditional", "population"]
    signals: Signals
    later_steps: LaterSteps | None = None

    def check(self) -> None:
        if len(self.coefficients) != len(self.terms.names):
            raise ValueError("there must be one coefficient for each term")

    @property
    def features(self) -> list[str]:
        return self.terms.encoding.features

    @property
    def cut(self) -> float:
        """Return the latent outcome above which an obligor is in default."""
        return self.terms.threshold if self.terms.target == "days" else 0.0

    def history(self, rows: pl.DataFrame, sample: Sample) -> History:
        return History.of(sample, self.horizon_months, rows, self.features)

    def seasonal_index(self, history: History, horizons: int) -> Floats:
        terms = self.terms
        start = len(terms.names) - len(terms.obligor_names) - len(terms.seasonal_names)
        columns = terms.seasonal(history, history.quarter_ahead(horizons))
        return _total(columns, iter(self.coefficients[start:]), len(history.keys))

    def latent(self, history: History, places: Integers) -> Latent:
        """Return the latent outcome one horizon after some rows, given nothing later than each."""
        terms, count = self.terms, len(history.keys)
        index = self.intercept + _total(terms.current(history), iter(self.coefficients), count)
        index += self.seasonal_index(history, 1)
        last = self.coefficients[len(self.coefficients) - len(terms.obligor_names) :]
        own = _total(terms.of_obligor(history), iter(last), count)
        evidence = None
        if self.prediction == "conditional":
            # The model gives an obligor one mean, so the past is judged by the latest known.
            past, shift = (index, own) if self.means == "window" else (index + own, 0 * own)
            y, first = terms.outcome(history), history.first[places]
            evidence = PastOutcomes(past, y, terms.target == "days", first, places, shift[places])
        return Latent((index + own)[places], self.sigma_u, self.sigma_e, evidence)

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        history = self.history(rows, sample)
        places = history.places(rows)
        probability = self.latent(history, places).exceeds(self.cut)
        if self.terms.target == "transition":
            return np.where(history.days[places] > self.terms.threshold, 1.0, probability)
        return probability

    def in_default(self, rows: pl.DataFrame) -> np.ndarray:
        limit = self.terms.threshold if self.terms.target == "transition" else np.inf
        return numbers(rows, DAYS) > limit

    def event_settings(self) -> dict[str, float]:
        return {"threshold": self.terms.threshold}

    def replaced_in(self, sample: Sample) -> Counts:
        rows = sample.rows
        placed = pl.col(OBLIGOR).is_not_null() & pl.col(PERIOD).is_not_null()
        rules = {
            ("days past due", "missing: the last known figure, or 0"): pl.col(DAYS).is_null(),
            ("history", "without an id or a time: scored as a new obligor"): ~placed,
            ("history", "with no earlier row: scored as a new obligor"): placed
            & (pl.col(PERIOD) == pl.col(PERIOD).min().over(OBLIGOR)),
        }
        if self.terms.target == "transition":
            key = ("days past due", "already in default: given a PD of 1")
            rules[key] = pl.col(DAYS) > self.terms.threshold
        counts = {key: rows.select(rule.sum()).item() for key, rule in rules.items()}
        return self.terms.encoding.replaced(rows) | {key: n for key, n in counts.items() if n}
