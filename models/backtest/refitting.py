"""Fit a specification at one origin, and predict its periods."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.specification import Specification
from ...conf.study import Study
from ..data.columns import PERIOD, TIME, where
from ..data.sample import Sample
from ..model.family import Scored, family_of
from ..model.model import Model
from ..model.outcome_kinds import kind_of
from ..model.splitting import out_of_time
from ..model.training import Training
from ..pipeline.choosing import choose
from ..pipeline.fitting import fit
from ..statistics.measures import Metrics
from ..stored import Floats
from .origins import Origin, holdout_at

REFITTED, FROZEN = "test", "frozen"
"""The prefixes of the metrics of the refitted and of the never-refitted model."""
NAIVE_MEAN, NAIVE_LAST = "naive_mean", "naive_last"
"""Those of the benchmarks of a default rate: the training mean and the last known value."""


@dataclass(frozen=True, eq=False)
class Refit:
    """The model fitted at one origin of a backtest, and its predictions."""

    spec: Specification
    """The specification after selection and tuning."""
    model: Model
    coefficients: pl.DataFrame | None
    training_rows: int
    pds: dict[int, dict[str, Floats]]
    """By period and predictor, in the order of the period's eligible rows."""
    metrics: dict[int, Metrics]


def _naive(rows: pl.DataFrame, training: Training, sample: Sample) -> dict[str, Floats]:
    """Return the naive forecasts. The last known rate needs no fit, so each period renews it."""
    forecasts = kind_of(training.study).naive_forecasts
    if not (at_origin := forecasts(training.rows)):
        return {}
    known = out_of_time(sample, training.study, rows).training.rows
    return {
        NAIVE_MEAN: np.full(rows.height, at_origin["training_mean"]),
        NAIVE_LAST: np.full(rows.height, forecasts(known)["last_value"]),
    }


def prefixed(prefix: str, metrics: Metrics) -> Metrics:
    return {f"{prefix}_{key}": value for key, value in metrics.items() if np.isfinite(value)}


def refit(name: str, sample: Sample, study: Study, origin: Origin, first: Refit | None) -> Refit:
    """Fit at one origin. `first`, the earliest fit, is the never-refitted model and warm start."""
    spec, holdout = study.specifications[name], holdout_at(sample, study, origin)
    training, family = holdout.training, family_of(spec)
    if first and study.backtest.choose == "first":
        chosen = first.spec
    else:
        chosen = choose(spec, training).spec
    fitted = fit(name, chosen, replace(training, start=first and first.model.predictor))
    models = {REFITTED: fitted.model, FROZEN: first.model if first else fitted.model}

    pds: dict[int, dict[str, Floats]] = {}
    metrics: dict[int, Metrics] = {}
    for period in origin:
        rows = where(holdout.rows, pl.col(PERIOD) == period)
        if rows.is_empty():
            continue
        # A predictor that looks at a row's past is not even shown what came after the period.
        seen = sample.as_of(rows.select(pl.col(TIME).max()).item())
        predicted = pds[period] = {REFITTED: fitted.model.pd(rows, seen)}
        # The first model may refuse a category that is newer than itself; the report says so.
        with suppress(InputError):
            predicted[FROZEN] = models[FROZEN].pd(rows, seen)
        predicted |= _naive(rows, training, sample)
        metrics[period] = {}
        for prefix, pd in predicted.items():
            model = models.get(prefix, fitted.model)
            scored = Scored(rows.hstack(model.predictor.shadow_grades(rows)), pd)
            measured = family.measure(model, scored, sample, fitted=False)
            metrics[period] |= prefixed(prefix, measured)
    coefficients = fitted.estimate.coefficients
    return Refit(chosen, fitted.model, coefficients, training.rows.height, pds, metrics)
