"""Warnings of default against what happened: contingency rates, loss and hit rates."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ....conf.arrears import Signals
from ...data.arrears import DAYS
from ...data.columns import WEIGHT, numbers
from ...data.sample import Sample
from ...exhibits import Table
from ...model.family import Scored
from ...statistics.discrimination import Ranking
from ...statistics.measures import Metrics
from ...stored import Floats
from .panel_predictor import PanelPredictor

EVENTS = {"state": "State of default", "new": "New defaults"}
DAY_THRESHOLDS = (30, 60, 90, 180, 360)
HALF = "Rows are flagged from a PD above 0.5."
BY_DAYS = (
    "Rows are flagged where the predicted days exceed the limit, and ranked by the probability of "
    "exceeding it, before any calibration. A limit that no row exceeds is left out."
)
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
Warnings = dict[str, tuple[Floats, np.ndarray, Floats, Floats]]
"""The outcome, flag, score and weight of each row, by the event that the flag warns of."""


def alessi_detken(misses: float, false_alarms: float, miss_weight: float) -> float:
    return miss_weight * misses + (1 - miss_weight) * false_alarms


def warning_rates(
    y: Floats, flagged: np.ndarray, score: Floats, weight: Floats, rules: Signals
) -> Metrics:
    """Return the warnings' contingency rates, and the score's AUC and hit rate, which need no
    cut-off. The result is empty unless both outcomes occur."""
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


def default_warnings(predictor: PanelPredictor, scored: Scored) -> Warnings:
    """Return the warnings of the state of default and of new defaults, from a PD above one half."""
    y, pd, weight = scored.arrays
    chosen = {"new": numbers(scored.rows, DAYS) <= predictor.terms.threshold}
    if predictor.terms.target != "transition":
        chosen["state"] = np.ones(len(y), dtype=bool)
    return {event: (y[at], pd[at] > 0.5, pd[at], weight[at]) for event, at in chosen.items()}


def day_warnings(
    predictor: PanelPredictor, rows: pl.DataFrame, sample: Sample, *, expected: bool = False
) -> Warnings:
    """Return a tobit's warnings of each limit of days past due. Other models have none.

    The predicted days are the latent index, or with `expected` the mean of the censored outcome.
    """
    if predictor.terms.target != "days":
        return {}
    history = predictor.history(rows, sample)
    places, weight = history.places(rows), numbers(rows, WEIGHT)
    latent, days = predictor.latent(history, places), history.days_ahead()[places]
    predicted = latent.censored_mean() if expected else latent.mean()
    scores = latent.exceeds(np.array(DAY_THRESHOLDS, float)).T
    return {
        f"days_{limit}": (1.0 * (days > limit), predicted > limit, score, weight)
        for limit, score in zip(DAY_THRESHOLDS, scores, strict=True)
    }


def warning_metrics(warnings: Warnings, rules: Signals) -> Metrics:
    return {
        f"{event}_{key}": value
        for event, arrays in warnings.items()
        for key, value in warning_rates(*arrays, rules).items()
    }


def signal_metrics(predictor: PanelPredictor, scored: Scored) -> Metrics:
    return warning_metrics(default_warnings(predictor, scored), predictor.signals)


def of_event(metrics: Metrics, prefix: str) -> Metrics:
    return {key: metrics[f"{prefix}_{key}"] for key in LABELS if f"{prefix}_{key}" in metrics}


def signal_table(
    title: str,
    lines: Sequence[tuple[Mapping[str, object], Metrics]],
    rule: str,
    rules: Signals,
    *,
    folded: bool = False,
) -> list[Table]:
    """Return a table with a line for each set of labels that has metrics, if any has."""
    rows = [
        dict(labels) | {LABELS[key]: metrics[key] for key in LABELS}
        for labels, metrics in lines
        if metrics
    ]
    note = (
        f"{rule} True positives and false negatives are shares of the defaults, and the other two "
        f"of the non-defaults. The loss weighs misses by {rules.miss_weight:g} and false alarms by "
        f"{1 - rules.miss_weight:g}. AUC, and the hit rate at {100 * rules.false_alarms:g}% false "
        "alarms, are read off these rows' ROC curve and need no cut-off: compare models by them."
    )
    formats = dict.fromkeys(LABELS.values(), ".3f")
    return [Table(title, pl.DataFrame(rows), note, formats, folded)] if rows else []


def compare_signals(
    lines: Sequence[tuple[Mapping[str, object], Metrics]], where: str, rules: Signals
) -> list[Table]:
    """Set the test metrics of several models or periods side by side, in a table for each event.

    State and transition models meet on new defaults, where they predict the same event.
    """
    tables = []
    for event, label in EVENTS.items():
        own = [(labels, of_event(metrics, f"test_{event}")) for labels, metrics in lines]
        tables += signal_table(f"{label}, {where}", own, HALF, rules)
    by_days = [
        ({**labels, "Over days": limit}, of_event(metrics, f"test_days_{limit}"))
        for labels, metrics in lines
        for limit in DAY_THRESHOLDS
    ]
    return tables + signal_table(f"Days past due, {where}", by_days, BY_DAYS, rules, folded=True)
