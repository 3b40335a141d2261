"""The MLflow model: a model's JSON file, and this module as its loader. Nothing is pickled."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...models.model.model import Model
from ..reading.model import read_model


def _frame(given: Any) -> pd.DataFrame:
    """Return a frame from MLflow's input: a frame, records, columns, or the values of one row."""
    if isinstance(given, dict):
        return pd.DataFrame({name: np.atleast_1d(values) for name, values in given.items()})
    return pd.DataFrame(list(given) if isinstance(given, np.ndarray) else given)


class Scorer:
    """The model as MLflow calls it. It checks its own input, as the signature allows any type."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        frame = _frame(model_input)
        later = self.model.lifetime_columns
        scores = self.model.score(frame, lifetime=bool(later))
        scores = scores.select(
            "pd", "grade", *self.model.shadow_columns, *self.model.capital_columns, *later
        )
        return scores.to_pandas().set_index(frame.index)


def _serve_csv_as_text() -> None:
    """Make MLflow's server read CSV as text. It refuses CSV for columns of any type, and pandas
    would lose NA and 01.1."""
    server: Any = sys.modules.get("mlflow.pyfunc.scoring_server")
    if usual := getattr(server, "parse_csv_input", None):

        def parsed(csv_input: Any, schema: Any = None) -> pd.DataFrame:
            if schema and any(str(column.type) == "Any" for column in schema.inputs):
                return pd.read_csv(csv_input, dtype=str, keep_default_na=False, index_col=False)
            return usual(csv_input, schema)

        server.parse_csv_input = parsed


def _load_pyfunc(path: str) -> Scorer:
    """Load the scorer. This is the entry point that MLflow asks of a loader module."""
    _serve_csv_as_text()
    return Scorer(read_model(Path(path)))
