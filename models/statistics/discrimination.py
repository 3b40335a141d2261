"""How well PDs rank: AUC with DeLong's variance, KS, the ROC curve and cut-offs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..stored import Floats

Z95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Ranking:
    """The weight of defaults and of non-defaults at each distinct score, lowest score first."""

    scores: Floats
    defaults: Floats
    others: Floats

    @classmethod
    def of(cls, y: Floats, score: Floats, weight: Floats | None = None) -> Self:
        weight = np.ones(len(y)) if weight is None else weight
        # Rows that count alike need no order, which takes far longer to find than sorted scores.
        order = None if (weight == 1).all() else np.argsort(score)
        ordered = np.sort(score) if order is None else score[order]
        starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
        if order is None:
            scores, rows = ordered[starts], np.flatnonzero(y)
            defaults = np.bincount(scores.searchsorted(score[rows]), y[rows], len(scores)) * 1.0
            return cls(scores, defaults, np.diff(starts, append=len(y)) - defaults)
        defaults, others = (
            np.add.reduceat(w[order], starts) for w in (weight * y, weight * (1 - y))
        )
        return cls(ordered[starts], defaults, others)

    @property
    def has_both_classes(self) -> bool:
        return bool(self.defaults.any() and self.others.any())

    @cached_property
    def placements(self) -> tuple[Floats, Floats]:
        """Return each score's share of non-defaults below and defaults above. Ties halve."""
        below = (np.cumsum(self.others) - self.others / 2) / self.others.sum()
        above = 1 - (np.cumsum(self.defaults) - self.defaults / 2) / self.defaults.sum()
        return below, above

    @property
    def auc(self) -> float:
        return float(self.defaults @ self.placements[0] / self.defaults.sum())

    @property
    def variance(self) -> float:
        """Return DeLong's variance of the AUC, or NaN with under two rows of either class."""
        total = 0.0
        for weight, placement in zip((self.defaults, self.others), self.placements, strict=True):
            if (count := weight.sum()) <= 1:
                return float("nan")
            total += weight @ (placement - self.auc) ** 2 / (count - 1) / count
        return float(total)

    @cached_property
    def roc(self) -> tuple[Floats, Floats]:
        """Return the false-alarm and hit rates if all rows from each score up are flagged."""
        alarms, hits = (np.cumsum(w[::-1])[::-1] / w.sum() for w in (self.others, self.defaults))
        return alarms, hits

    @property
    def ks(self) -> float:
        return float(np.abs(self.roc[1] - self.roc[0]).max())

    @property
    def youden_cutoff(self) -> float:
        """Return the cut-off that maximises the hit rate less the false-alarm rate."""
        return float(self.scores[np.argmax(self.roc[1] - self.roc[0])])

    def metrics(self, effect: float) -> dict[str, float]:
        """Return the AUC with its interval, Gini and KS, or nothing for rows of one class."""
        if not self.has_both_classes:
            return {}
        interval = auc_interval(self.auc, self.variance * effect)
        return {"auc": self.auc, "gini": 2 * self.auc - 1, "ks": self.ks} | interval

    def confusion(self, cutoff: float) -> dict[str, float]:
        """Return the counts, and the rates that are defined. Default is the positive class."""
        flagged = self.scores >= cutoff
        tp, fn = float(self.defaults[flagged].sum()), float(self.defaults[~flagged].sum())
        fp, tn = float(self.others[flagged].sum()), float(self.others[~flagged].sum())
        rates = {
            "precision": (tp, tp + fp),
            "recall": (tp, tp + fn),
            "specificity": (tn, tn + fp),
            "accuracy": (tp + tn, tp + tn + fp + fn),
            "f1": (2 * tp, 2 * tp + fp + fn),
        }
        counts = {
            "true_positives": tp,
            "false_positives": fp,
            "false_negatives": fn,
            "true_negatives": tn,
        }
        return counts | {name: part / whole for name, (part, whole) in rates.items() if whole}


def auc_interval(auc: float, variance: float) -> dict[str, float]:
    if np.isnan(variance):
        return {}
    margin = Z95 * variance**0.5
    return {"auc_lower": max(auc - margin, 0.0), "auc_upper": min(auc + margin, 1.0)}
