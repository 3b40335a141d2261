"""A segmented model beside its unsegmented one: in each segment, and over all rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.flag import FlagSpecification
from ....conf.thresholds import Thresholds
from ...exhibits import Exhibit, Table, figure_table
from ...model.family import Scored
from ...model.splitting import validation_folds
from ...model.training import Training
from ...pipeline.crossvalidation import fit_fold
from ...statistics.discrimination import Ranking
from ...statistics.measures import figures_of
from ...statistics.paired import auc_difference, paired_delong
from ...stored import Floats
from ...values.storage import as_text
from .segmented_predictor import SegmentedPredictor

_ALL = "All rows"
_FORMATS = {"Rows": ",.0f", "Defaults": ",.0f", "AUC": ".4f", "Unsegmented AUC": ".4f"}
_FORMATS |= dict.fromkeys(["Default rate", "Mean PD", "Unsegmented mean PD"], ".2%")
_SCHEMA = {"Segment": pl.String} | dict.fromkeys(_FORMATS, pl.Float64)
_CLASSIFICATION = figures_of(
    "ks", "accuracy", "f1", "true_positives", "false_negatives", "false_positives", "true_negatives"
)


def _segments(by: str, scored: Scored, pooled: Floats) -> Iterator[tuple[str, list[Floats]]]:
    """Yield the outcome, PD, unsegmented PD and weight of each segment's rows, then of all."""
    values, (y, pd, weight) = as_text(scored.rows[by]), scored.arrays
    for value in values.unique().sort(nulls_last=True):
        chosen = values.eq_missing(value).to_numpy()
        label = f"{by} is missing" if value is None else f"{by} = {value}"
        yield label, [array[chosen] for array in (y, pd, pooled, weight)]
    yield _ALL, [y, pd, pooled, weight]


def _measures(y: Floats, pd: Floats, pooled: Floats, weight: Floats) -> list[float | None]:
    rankings = [Ranking.of(y, score, weight) for score in (pd, pooled)]
    return [
        float(weight.sum()),
        float(weight @ y),
        *(ranking.auc if ranking.has_both_classes else None for ranking in rankings),
        *(float(np.average(values, weights=weight)) for values in (y, pd, pooled)),
    ]


def on_test_rows(by: str, test: Scored, pooled: Floats, effect: float) -> Table:
    rows = [
        (
            label,
            *_measures(*arrays),
            paired_delong(*auc_difference(*arrays, effect=effect), Thresholds()).p_value,
        )
        for label, arrays in _segments(by, test, pooled)
    ]
    note = "The p-value is that of the paired DeLong test of the two AUCs."
    columns = {"Segment": "", **_FORMATS, "p-value": ".3g"}
    return Table.of("Segments on the test rows", columns, rows, note)


def classification(by: str, test: Scored, cutoff: float) -> Table:
    """Return each segment's KS statistic and confusion matrix at the model's one cut-off."""
    segments, lines = {"Segment": []}, []
    for label, (y, pd, _, weight) in _segments(by, test, test.pd):
        ranking = Ranking.of(y, pd, weight)
        segments["Segment"].append(label)
        lines.append(ranking.confusion(cutoff) | ranking.metrics(effect=1))
    note = f"On the test rows, flagged from a PD of {cutoff:.3%}. Default is the positive class."
    table = figure_table("Classification by segment", segments, lines, _CLASSIFICATION, note)
    return replace(table, folded=True)


def on_validation_folds(spec: FlagSpecification, training: Training) -> list[Exhibit]:
    rows = []
    for fold in validation_folds(training):
        model, scored = fit_fold(spec, fold)
        predictor = model.predictor
        assert isinstance(predictor, SegmentedPredictor)
        pooled = predictor.pooled.alone(model).pd(fold.rows, fold.sample)
        segments = _segments(predictor.by, scored, pooled)
        rows += [(label, *_measures(*arrays)) for label, arrays in segments]
    rates = pl.col("Default rate", "Mean PD", "Unsegmented mean PD")
    frame = (
        pl.DataFrame(rows, schema=_SCHEMA, orient="row")
        .group_by("Segment")
        .agg(
            pl.sum("Rows", "Defaults"),
            pl.mean("AUC", "Unsegmented AUC"),
            (rates * pl.col("Rows")).sum() / pl.sum("Rows"),
        )
        .sort(pl.col("Segment") == _ALL, "Segment")
    )
    note = (
        "An AUC is the mean over the folds in which the segment has both classes. Variables and "
        "settings are as chosen on all training rows."
    )
    return [Table("Segments on the validation folds", frame, note, _FORMATS)] if rows else []
