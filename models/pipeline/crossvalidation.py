"""Refit a whole specification in each validation fold and measure it on the held-out rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...conf.errors import InputError, RunError
from ...conf.specification import Specification
from ..estimators.inference import one_blas_thread
from ..model.family import Scored, family_of, pool
from ..model.model import Model
from ..model.splitting import Holdout, validation_folds
from ..model.training import Training
from ..parallel import on_threads
from ..statistics.discrimination import Ranking, auc_interval
from ..statistics.measures import Metrics
from .fitting import calibrate, estimate

_LEVEL = {"slope", "level", "window_months", "central_tendency"}
_AFTER_THE_ESTIMATE = {"calibration": _LEVEL, "trials": True, "search": True}


@dataclass(frozen=True, eq=False)
class CrossValidation:
    folds: list[Scored]
    pooled: Scored
    metrics: Metrics
    models: list[Model]
    """The model that was fitted in each fold."""


def fit_fold(spec: Specification, fold: Holdout, *, keep: bool = False) -> tuple[Model, Scored]:
    """Fit the model anew on a fold, with its bins and calibration, and score the held-out rows.

    With `keep`, the estimate serves later fits that differ in their slope and level alone.
    """
    memo, key = fold.training.memo, ("estimate", spec.model_dump_json(exclude=_AFTER_THE_ESTIMATE))
    try:
        raw = memo.get(key) or estimate(spec, replace(fold.training, is_fold=True))
        if keep:
            memo[key] = replace(raw, describe=lambda _: [])  # Which would hold on to the design.
        model = calibrate("fold", spec, raw, fold.training).model
        return model, Scored.of(model, fold.rows, fold.sample)
    except (InputError, RunError) as error:
        raise type(error)(f"In a validation fold: {error}") from error


def cross_validate(
    spec: Specification,
    training: Training,
    decide: Callable[[Training], Specification] | None = None,
    at_once: int = 1,
) -> CrossValidation | None:
    """Validate on the folds, or return None without any. `decide` gives each fold its own `spec`.

    AUC, Gini and KS are means over the folds, since each fold's model has its own level of PD.
    Counts at the cut-off use each fold's own cut-off. The other metrics pool the folds' rows.
    """
    folds = validation_folds(training)
    if not folds:
        return None
    family = family_of(spec)

    def fitted(fold: Holdout) -> tuple[Model, Scored]:
        return fit_fold(decide(fold.training) if decide else spec, fold)

    with one_blas_thread():
        fits = list(on_threads(fitted, folds, at_once))
    models, parts = zip(*fits, strict=True)
    pooled = pool(list(parts))
    metrics = family.measure(models[-1], pooled, training.history, fitted=False)
    if "auc" in metrics:
        rankings = [Ranking.of(*part.arrays) for part in parts]
        auc = float(np.mean([ranking.auc for ranking in rankings]))
        metrics |= {"auc": auc, "gini": 2 * auc - 1}
        metrics["ks"] = float(np.mean([ranking.ks for ranking in rankings]))
        metrics = {key: value for key, value in metrics.items() if not key.startswith("auc_")}
        effects = [part.effect(model) for model, part in fits]
        variance = float(np.dot([ranking.variance for ranking in rankings], effects))
        metrics |= auc_interval(auc, variance / len(rankings) ** 2)
        y, _, weight = pooled.arrays
        flagged = [part.pd >= (m.cutoff or 0) for m, part in zip(models, parts, strict=True)]
        metrics |= Ranking.of(y, np.concatenate(flagged).astype(float), weight).confusion(1)
    return CrossValidation(list(parts), pooled, metrics, list(models))
