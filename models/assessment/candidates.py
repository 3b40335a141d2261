"""The candidate variables before any is selected: how they relate to each other and to default."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import stats

from ..data.columns import Y, numbers
from ..data.sample import starts_of
from ..exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ..model.outcome_kinds import OBLIGORS, kind_of
from ..model.training import Training
from .variables import variable_summary

_MOST_CORRELATED, _MOST_DRAWN = 40, 18
_MOST_ROWS = 20_000
"""On so many rows a correlation is good to about 0.01."""


def _correlations(rows: pl.DataFrame, names: Sequence[str]) -> Table:
    shown = names[:_MOST_CORRELATED]
    thinned = rows.select(shown).gather_every(-(-rows.height // _MOST_ROWS))
    ranks = stats.rankdata([numbers(thinned, name) for name in shown], axis=1, nan_policy="omit")
    # The middle rank stands in for a missing value, as the median does in a model.
    middle = (np.isfinite(ranks).sum(axis=1, keepdims=True) + 1) / 2
    with np.errstate(invalid="ignore"):
        matrix = np.corrcoef(np.nan_to_num(ranks - middle))
    numbered = [str(place) for place in range(1, len(shown) + 1)]
    labels = [f"{place}. {name}" for place, name in zip(numbered, shown, strict=True)]
    frame = pl.DataFrame({"Variable": labels} | dict(zip(numbered, matrix, strict=True)))
    note = (
        f"Spearman's correlations of {len(shown)} of the {len(names)} numeric features, on "
        f"{thinned.height:,} of the {rows.height:,} training rows, unweighted. A missing value "
        "takes the middle rank."
    )
    formats = dict.fromkeys(numbered, ".2f")
    return Table("Correlations of the candidates", frame.fill_nan(None), note, formats, True)


def _series_charts(training: Training, names: Sequence[str]) -> list[Exhibit]:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    rows, drawn = training.rows, names[:_MOST_DRAWN]
    dates, rate = starts_of(rows, training.history), numbers(rows, Y)
    over_time, against = [], []
    for name in drawn:
        x = numbers(rows, name)
        over_time.append(Panel([Series("line", dates, x)], title=name))
        with np.errstate(invalid="ignore", divide="ignore"):
            at, smooth = lowess(rate, x, it=0).T
        layers = [Series("points", x, rate, "Period"), Series("line", at, smooth, "Smooth line")]
        against.append(Panel(layers, Axis(name), Axis("Default rate", percent=True)))
    note = "On the training periods, before any transformation or lag."
    if len(names) > len(drawn):
        note += f" The first {len(drawn)} of {len(names)} series are drawn."
    smoothed = f"{note} The line is a LOWESS over two thirds of the periods."
    return [
        Chart("Candidate series over time", over_time, note, folded=True),
        Chart("Default rate against each candidate", against, smoothed, folded=True),
    ]


def describe_candidates(training: Training) -> list[Exhibit]:
    """Return the correlations of the numeric features, and for a default rate their charts."""
    rows, features = training.rows, training.history.candidates
    names = [name for name in features if name in rows.columns and rows[name].dtype != pl.String]
    exhibits: list[Exhibit] = [_correlations(rows, names)] if len(names) > 1 else []
    if names and not kind_of(training.study).has_obligors:
        exhibits += _series_charts(training, names)
    return exhibits


def variables_by_horizon(trainings: Sequence[Training]) -> list[Table]:
    """Return each variable's own AUC and missing rate at each horizon, if there are several."""
    by_horizon = {training.history.horizon: training for training in reversed(trainings)}
    if len(by_horizon) < 2 or kind_of(trainings[0].study) is not OBLIGORS:
        return []
    frames, formats = [], {}
    for months, training in sorted(by_horizon.items()):
        names = [name for name in training.history.inputs.features if name in training.rows.columns]
        labels = {label: f"{label}, {months} months" for label in ("AUC", "Missing")}
        summary = variable_summary(training.rows, names, binary=True).frame
        frames.append(summary.select("Variable", *labels).rename(labels))
        formats |= dict(zip(labels.values(), (".3f", ".1%"), strict=True))
    note = "On the training rows of each horizon."
    return [Table("Variables by horizon", pl.concat(frames, how="align"), note, formats, True)]
