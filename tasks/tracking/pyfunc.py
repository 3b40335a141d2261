"""The MLflow model: a model's JSON file, and this module as its loader. Nothing is pickled."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from ...models.model import Model
from ..reading.model import read_model


def _frame(given: Any) -> pd.DataFrame:
    """MLflow hands JSON over as a frame, as records, as columns, or as the values of one row."""
    if isinstance(given, dict):
        return pd.DataFrame({name: np.atleast_1d(values) for name, values in given.items()})
    return pd.DataFrame(list(given) if isinstance(given, np.ndarray) else given)


def _text(value: Any) -> str | None:
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    if value is None or value is pd.NA or value != value:
        return None
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _column(name: str, values: pd.Series) -> pl.Series:
    """JSON may mix numbers, text and null in a column. As text, the model types each itself."""
    if values.dtype == object:
        return pl.Series(name, [_text(value) for value in values], pl.String)
    return pl.Series(name, values)


class Scorer:
    """Has no signature, which would reject integers and nulls: the model checks its own input."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        frame = _frame(model_input)
        table = pl.DataFrame([_column(str(name), values) for name, values in frame.items()])
        scores = self.model.score(table).select("pd", "grade").to_pandas()
        return scores.set_index(frame.index)


def _load_pyfunc(path: str) -> Scorer:
    """The entry point that MLflow asks of a loader module."""
    return Scorer(read_model(Path(path)))
