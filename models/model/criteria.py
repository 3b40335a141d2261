"""The validation metrics by which settings and specifications are chosen."""

from collections.abc import Callable
from dataclasses import dataclass

from ..statistics.accuracy import brier, log_loss, rmse
from ..statistics.discrimination import Ranking
from ..statistics.measures import Metrics
from ..stored import Floats

_MEASURES: dict[str, Callable[[Floats, Floats, Floats], float]] = {
    "auc": lambda y, pd, weight: Ranking.of(y, pd, weight).auc,
    "log_loss": log_loss,
    "brier": brier,
    "rmse": lambda y, pd, _: rmse(y, pd),
}


@dataclass(frozen=True)
class Criterion:
    metric: str
    label: str
    sign: int
    """1 if a low value is good, and -1 if a high one is."""

    def loss(self, y: Floats, pd: Floats, weight: Floats) -> float:
        """Return the metric of some predictions, times its sign."""
        return self.sign * _MEASURES[self.metric](y, pd, weight)

    def validation_loss(self, metrics: Metrics) -> float:
        """Return the signed metric of a specification's validation, or infinity without one."""
        value = metrics.get(f"validation_{self.metric}")
        return float("inf") if value is None else self.sign * value


AUC, RMSE = Criterion("auc", "AUC", -1), Criterion("rmse", "RMSE", 1)
PATH_RMSE = Criterion("path_rmse", "path RMSE", 1)
"""The RMSE of a default rate over all steps of its paths. It only ranks specifications."""
NOTCHES = Criterion("mean_notches", "mean error in notches", 1)
CRITERIA = {
    "auc": AUC,
    "log_loss": Criterion("log_loss", "log loss", 1),
    "brier": Criterion("brier", "Brier score", 1),
}
"""The criteria that the study key `validation.criterion` may name."""
