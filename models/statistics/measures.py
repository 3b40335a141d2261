"""The metrics of one sample of PDs, under the names that every family shares."""

import numpy as np

from ...conf.thresholds import Thresholds
from ..exhibits import Figures
from ..stored import Floats
from .accuracy import brier, hosmer_lemeshow, log_loss, rmse
from .discrimination import Ranking

Metrics = dict[str, float]
"""A metric that cannot be evaluated is absent."""
METRICS = {
    "rows": ("Rows", ",.0f"),
    "defaults": ("Defaults", ",.0f"),
    "default_rate": ("Default rate", ".3%"),
    "mean_pd": ("Mean PD", ".3%"),
    "target_pd": ("Mean PD of the ratings", ".3%"),
    "exact": ("Exact", ".1%"),
    "within_1": ("Within one notch", ".1%"),
    "within_2": ("Within two notches", ".1%"),
    "mean_notches": ("Mean notches off", ".3f"),
    "notch_bias": ("Mean notches worse", "+.3f"),
    "somers_d": ("Somers' D", ".3f"),
    "kappa": ("Quadratic kappa", ".3f"),
    "level": ("Level: mean PD over default rate", ".2f"),
    "slope": ("Calibration slope", ".2f"),
    "auc": ("AUC", ".4f"),
    "auc_lower": ("AUC, 95% DeLong interval from", ".4f"),
    "auc_upper": ("AUC, 95% DeLong interval to", ".4f"),
    "gini": ("Gini", ".4f"),
    "ks": ("KS", ".4f"),
    "brier": ("Brier score", ".5f"),
    "log_loss": ("Log loss", ".5f"),
    "rmse": ("RMSE", ".5f"),
    "mape": ("MAPE", ".1%"),
    "true_positives": ("Defaults flagged", ",.0f"),
    "false_negatives": ("Defaults missed", ",.0f"),
    "false_positives": ("Non-defaults flagged", ",.0f"),
    "true_negatives": ("Non-defaults passed", ",.0f"),
    "precision": ("Precision", ".3f"),
    "recall": ("Recall", ".3f"),
    "specificity": ("Specificity", ".3f"),
    "accuracy": ("Accuracy", ".3f"),
    "f1": ("F1", ".3f"),
    "loglik": ("Log-likelihood", ",.1f"),
    "aic": ("AIC", ",.1f"),
    "deviance_per_df": ("Deviance per degree of freedom", ".4f"),
    "pseudo_r2": ("McFadden's pseudo R-squared", ".3f"),
}
"""The label and the format of each shared metric, in the order shown."""


def figures_of(*keys: str) -> Figures:
    """Return the labels and formats of some of the shared metrics."""
    return {key: METRICS[key] for key in keys}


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
    metrics |= ranking.metrics(effect)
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
