"""Warnings of default against what happened: contingency rates, loss and hit rates."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ....conf.arrears import Signals
from ...data.arrears import DAYS
from ...data.columns import numbers
from ...exhibits import Table
from ...model.family import Scored
from ...statistics.discrimination import Ranking
from ...statistics.measures import Metrics
from ...stored import Floats
from .panel_predictor import PanelPredictor

EVENTS = {"state": "State of default", "new": "New defaults"}
LABELS = {
    "true_positive_rate": "True positive",
    "true_negative_rate": "True negative",
    "false_positive_rate": "False positive",
    "false_negative_rate": "False negative",
    "accuracy": "Accuracy",
    "loss": "Loss",
    "auc": "AUC",
    "hit_rate": "Hit rate",
}


def alessi_detken(misses: float, false_alarms: float, miss_weight: float) -> float:
    return miss_weight * misses + (1 - miss_weight) * false_alarms


def judge(y: Floats, flagged: np.ndarray, score: Floats, weight: Floats, rules: Signals) -> Metrics:
    """The rates of the flags, and what the score achieves whatever the cut-off.

    Empty unless both outcomes occur.
    """
    events, others = float(weight @ y), float(weight @ (1 - y))
    if not events or not others:
        return {}
    hits, alarms = float(weight @ (y * flagged)), float(weight @ ((1 - y) * flagged))
    ranking = Ranking.of(y, score, weight)
    # Between two cut-offs the ROC curve is a straight line: tied scores are flagged at random.
    curve = [np.r_[0, rates[::-1]] for rates in ranking.roc]
    return {
        "true_positive_rate": hits / events,
        "true_negative_rate": 1 - alarms / others,
        "false_positive_rate": alarms / others,
        "false_negative_rate": 1 - hits / events,
        "accuracy": (hits + others - alarms) / (events + others),
        "loss": alessi_detken(1 - hits / events, alarms / others, rules.miss_weight),
        "auc": ranking.auc,
        "hit_rate": float(np.interp(rules.false_alarms, curve[0], curve[1])),
    }


def signal_metrics(predictor: PanelPredictor, scored: Scored) -> Metrics:
    """For the state of default and for new defaults, flagging from a PD above one half."""
    y, pd, weight = scored.arrays
    chosen = {"new": numbers(scored.rows, DAYS) <= predictor.terms.threshold}
    if predictor.terms.target != "transition":
        chosen["state"] = np.ones(len(y), dtype=bool)
    return {
        f"{event}_{key}": value
        for event, at in chosen.items()
        for key, value in judge(y[at], pd[at] > 0.5, pd[at], weight[at], predictor.signals).items()
    }


def of_event(metrics: Metrics, prefix: str) -> Metrics:
    return {key: metrics[f"{prefix}_{key}"] for key in LABELS if f"{prefix}_{key}" in metrics}


def signal_table(
    title: str, lines: Sequence[tuple[Mapping[str, object], Metrics]], rule: str, rules: Signals
) -> list[Table]:
    """One line for each set of labels whose metrics could be evaluated; no table without any."""
    rows = [
        dict(labels) | {LABELS[key]: metrics[key] for key in LABELS}
        for labels, metrics in lines
        if metrics
    ]
    note = (
        f"{rule} True positives and false negatives are shares of the defaults, and the other two "
        f"of the non-defaults. The loss weighs misses by {rules.miss_weight:g} and false alarms by "
        f"{1 - rules.miss_weight:g}. AUC, and the hit rate at {100 * rules.false_alarms:g}% false "
        "alarms, do not depend on the cut-off: compare models by them."
    )
    formats = dict.fromkeys(LABELS.values(), ".3f")
    return [Table(title, pl.DataFrame(rows), note, formats)] if rows else []
