"""Summarise a model's development into the reference that its file carries."""

from itertools import pairwise

import numpy as np
import polars as pl

from ..data.features.inputs import Inputs
from ..data.philosophy import macro_features
from ..estimators.series.autoregression import autocorrelation
from ..model.family import Scored
from ..model.reference import Reference
from ..parallel import in_threads
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from ..statistics.accuracy import rmse
from ..statistics.discrimination import Ranking
from ..statistics.stability import Distribution
from .validation.book import Book
from .validation.cycle import default_history


def _is_macro(name: str, inputs: Inputs) -> bool:
    own = inputs.narrowed([name])
    if own.joined.keys() - own.macro_series:
        return False
    return bool(own.macro) and set(own.columns) <= {entry.source.by for entry in own.macro}


def _ranges(rows: pl.DataFrame, names: list[str]) -> dict[str, tuple[float, float]]:
    columns = [rows[name] for name in names if rows[name].dtype.is_float()]
    finite = {values.name: values.filter(values.is_finite()).to_numpy() for values in columns}
    return {name: (float(v.min()), float(v.max())) for name, v in finite.items() if len(v)}


def rate_reference(fit: Fit, validation: CrossValidation | None) -> Reference:
    y, pd, _ = (validation.pooled if validation else fit.train).arrays
    rows = fit.train.rows
    ranges = _ranges(rows, [name for name in fit.model.inputs.features if name in rows.columns])
    return Reference(rmse=rmse(y, pd), autocorrelation=autocorrelation(y - pd), ranges=ranges)


def _discrimination(fit: Fit, parts: list[Scored]) -> dict[str, float]:
    rankings = [(Ranking.of(*part.arrays), part.effect(fit.model)) for part in parts]
    by_fold = [(r.auc, r.variance * effect) for r, effect in rankings if r.has_both_classes]
    if not by_fold:
        return {}
    aucs, variances = np.array(by_fold).T
    return {"auc": float(aucs.mean()), "auc_variance": float(np.nansum(variances)) / len(aucs) ** 2}


def obligor_reference(fit: Fit, validation: CrossValidation | None) -> Reference:
    """Return what an obligor model is monitored against. Without folds, training rows stand in."""
    model, rows, (_, pd, weight) = fit.model, fit.train.rows, fit.train.arrays
    names = [name for name in model.predictor.features if name in rows.columns]
    macro = [name for name in names if _is_macro(name, model.inputs)]
    own = [name for name in names if name not in macro]
    columns = [pl.Series(pd), *(rows[name] for name in own)]
    book = Book.of(model, rows, pd)
    period = book.periods(rows)
    order = np.argsort(period, kind="stable")
    is_in_order, weights = bool((np.diff(period) >= 0).all()), weight[order]
    starts = (np.flatnonzero(np.diff(period[order])) + 1).tolist()
    periods = list(pairwise([0, *starts, len(order)]))

    def distribution(values: pl.Series) -> Distribution:
        ordered = values if is_in_order else values.gather(order)
        by_period = ((ordered[start:stop], weights[start:stop]) for start, stop in periods)
        return Distribution.of(values, weight).with_usual_psi(by_period)

    score, *inputs = in_threads(distribution, columns)
    return Reference(
        grades=np.bincount(model.scale.position(pd), weight, len(model.scale.grades)).tolist(),
        score=score,
        inputs=dict(zip(own, inputs, strict=True)),
        ranges=_ranges(rows, macro),
        cyclical=sorted(macro_features(model.inputs).union(macro).intersection(names)),
        history=default_history(book, book.rows),
    ).model_copy(update=_discrimination(fit, validation.folds if validation else [fit.train]))
