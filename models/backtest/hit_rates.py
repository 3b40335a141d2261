"""The warnings of an arrears model in a backtest, under the metric names of `develop`.

A row is flagged by the model of its origin, at a cut-off that is fixed in advance.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ..data.columns import PERIOD, where
from ..data.sample import Sample
from ..families.arrears.panel_predictor import PanelPredictor
from ..families.arrears.signals import Warnings, day_warnings, default_warnings, warning_metrics
from ..model.family import Scored
from ..statistics.measures import Metrics
from .refitting import REFITTED, Refit, prefixed


def _pooled(periods: list[Warnings]) -> Warnings:
    """Join the periods' rows, so that one without any default still adds its false alarms."""
    pooled = {}
    for event in periods[0]:
        columns = zip(*(period[event] for period in periods), strict=True)
        y, flagged, score, weight = map(np.concatenate, columns)
        pooled[event] = y, flagged, score, weight
    return pooled


def hit_rates(
    sample: Sample, fits: Mapping[int, Refit], prefix: str
) -> tuple[dict[int, Metrics], Metrics]:
    """Return the refitted or never-refitted model's metrics for each period, and over all.

    `fits` holds the fit that predicted each period. Other families than panels have no metrics.
    """
    first = fits[min(fits)].model.predictor
    if not isinstance(first, PanelPredictor):
        return {}, {}
    warnings: dict[int, Warnings] = {}
    for number, fit in fits.items():
        predictor = fit.model.predictor if prefix == REFITTED else first
        assert isinstance(predictor, PanelPredictor)
        rows = where(sample.eligible, pl.col(PERIOD) == number)
        warnings[number] = default_warnings(predictor, Scored(rows, fit.pds[number][prefix]))
        warnings[number] |= day_warnings(predictor, rows, sample)

    def measured(own: Warnings) -> Metrics:
        return prefixed(prefix, warning_metrics(own, first.signals))

    overall = measured(_pooled([*warnings.values()]))
    return {number: measured(own) for number, own in warnings.items()}, overall
