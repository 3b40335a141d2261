"""The metrics of one sample of PDs, under the names that every family shares."""

import numpy as np

from ...conf.thresholds import Thresholds
from ..stored import Floats
from .accuracy import brier, hosmer_lemeshow, log_loss, rmse
from .discrimination import Ranking, auc_interval

Metrics = dict[str, float]
"""A metric that cannot be evaluated is absent."""


def measure(
    y: Floats,
    pd: Floats,
    weight: Floats,
    cutoff: float | None = None,
    *,
    fitted: bool = False,
    effect: float = 1.0,
) -> Metrics:
    """Return a sample's metrics. Tests and intervals count `effect` rows as one observation."""
    ranking = Ranking.of(y, pd, weight)
    metrics = {
        "rows": float(weight.sum()),
        "defaults": float(weight @ y),
        "default_rate": float(np.average(y, weights=weight)),
        "mean_pd": float(np.average(pd, weights=weight)),
        "brier": brier(y, pd, weight),
        "log_loss": log_loss(y, pd, weight),
    }
    if ranking.has_both_classes:
        metrics |= {"auc": ranking.auc, "gini": 2 * ranking.auc - 1, "ks": ranking.ks}
        metrics |= auc_interval(ranking.auc, ranking.variance * effect)
    test = hosmer_lemeshow(y, pd, weight / effect, Thresholds(), fitted=fitted)
    if test.statistic is not None and test.p_value is not None:
        metrics |= {"hosmer_lemeshow": test.statistic, "hosmer_lemeshow_p": test.p_value}
    return metrics if cutoff is None else metrics | ranking.confusion(cutoff)


def rate_errors(observed: Floats, predicted: Floats) -> Metrics:
    """Return the RMSE, and the MAPE as a fraction over the periods with a positive rate."""
    metrics, positive = {"rmse": rmse(observed, predicted)}, observed > 0
    if positive.any():
        metrics["mape"] = float(
            np.mean(np.abs(predicted - observed)[positive] / observed[positive])
        )
    return metrics
