"""Errors on the rate scale, and the naive forecasts that a macro model has to beat."""

import numpy as np
import polars as pl

from ...data.columns import PERIOD, Y, numbers
from ...statistics.measures import Metrics
from ...stored import Floats

NAIVE = {"training_mean": "training mean", "last_value": "last known value"}


def rate_errors(observed: Floats, predicted: Floats) -> Metrics:
    """RMSE, and MAPE as a fraction over the periods with a positive rate."""
    error, positive = predicted - observed, observed > 0
    metrics = {"rmse": float(np.sqrt(np.mean(error**2)))}
    if positive.any():
        metrics["mape"] = float(np.mean(np.abs(error[positive]) / observed[positive]))
    return metrics


def measure_rates(observed: Floats, predicted: Floats) -> Metrics:
    levels = {"default_rate": float(observed.mean()), "mean_pd": float(predicted.mean())}
    return levels | rate_errors(observed, predicted)


def naive_forecasts(training_rows: pl.DataFrame) -> dict[str, float]:
    """One level for each key of NAIVE, held for every later period."""
    rates = numbers(training_rows.sort(PERIOD), Y)
    return {"training_mean": float(rates.mean()), "last_value": float(rates[-1])}
