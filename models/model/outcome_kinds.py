"""What differs between obligors' defaults, their ratings and a default rate, in any family."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import polars as pl

from ...conf.calibration import Scale
from ...conf.study import Study
from ..data.columns import PERIOD, Y, numbers, outcome_and_weight
from ..data.outcomes.ratings import agreement_of
from ..statistics.discrimination import Ranking
from ..statistics.measures import Metrics, measure, rate_errors
from ..stored import Floats
from .criteria import CRITERIA, NOTCHES, PATH_RMSE, RMSE, Criterion
from .scale import MasterScale, fit_scale

NAIVE = {"training_mean": "training mean", "last_value": "last known value"}
_MIN_FOLD_DEFAULTS = 5
_Grading = tuple[MasterScale, float | None]


def defaults_in(rows: pl.DataFrame) -> tuple[float, float]:
    """Return the weighted numbers of defaults and of non-defaults."""
    y, weight = outcome_and_weight(rows)
    return float(y @ weight), float((1 - y) @ weight)


class Kind(ABC):
    has_obligors: ClassVar[bool]
    """Whether a row is an obligor, who can be ranked, graded and held out."""
    evidence: ClassVar[pl.Expr]
    """How much some rows tell. Validation folds get equal shares of it."""

    @abstractmethod
    def measure(self, y: Floats, pd: Floats, weight: Floats, **context: Any) -> Metrics:
        """Return the metrics of predictions. `context` holds keywords of `measures.measure`."""

    @abstractmethod
    def criterion(self, study: Study) -> Criterion:
        """Return the validation metric by which settings and specifications are chosen."""

    @abstractmethod
    def grading(self, y: Floats, pd: Floats, w: Floats, scale: Scale) -> _Grading:
        """Return the master scale and the cut-off of a model with these training PDs."""

    @abstractmethod
    def fills_a_fold(self, rows: pl.DataFrame) -> bool:
        """Return whether the rows suffice for either side of a validation fold."""

    def champion_criterion(self, study: Study) -> Criterion:
        """Return the metric by which the study's specifications are ranked against each other."""
        return self.criterion(study)

    def floor(self, scale: Scale) -> float:
        return scale.floor if self.has_obligors else 0.0

    def naive_forecasts(self, training_rows: pl.DataFrame) -> dict[str, float]:
        """Return the constant forecasts that a model has to beat, by the keys of NAIVE."""
        return {}


class ObligorKind(Kind):
    """A default flag, or days past due."""

    has_obligors, evidence = True, pl.sum(Y)

    def measure(self, y: Floats, pd: Floats, weight: Floats, **context: Any) -> Metrics:
        return measure(y, pd, weight, **context)

    def criterion(self, study: Study) -> Criterion:
        return CRITERIA[study.validation.criterion]

    def grading(self, y: Floats, pd: Floats, w: Floats, scale: Scale) -> _Grading:
        return fit_scale(pd, w, scale), Ranking.of(y, pd, w).youden_cutoff

    def fills_a_fold(self, rows: pl.DataFrame) -> bool:
        return min(defaults_in(rows)) >= _MIN_FOLD_DEFAULTS


class RateKind(Kind):
    """A portfolio's rate is no obligor's PD: it has no floor, no grades and no cut-off."""

    has_obligors, evidence = False, pl.len()

    def measure(self, y: Floats, pd: Floats, weight: Floats, **context: Any) -> Metrics:
        return {"default_rate": float(y.mean()), "mean_pd": float(pd.mean())} | rate_errors(y, pd)

    def criterion(self, study: Study) -> Criterion:
        return RMSE

    def champion_criterion(self, study: Study) -> Criterion:
        """Rank by paths if any model reads the latest rate, as it would win one step ahead."""
        dynamic = any(getattr(spec, "own_lags", 0) for spec in study.specifications.values())
        return PATH_RMSE if dynamic else RMSE

    def grading(self, y: Floats, pd: Floats, w: Floats, scale: Scale) -> tuple[MasterScale, None]:
        return MasterScale(grades=["portfolio"], upper=[1], floor=0), None

    def fills_a_fold(self, rows: pl.DataFrame) -> bool:
        return not rows.is_empty()

    def naive_forecasts(self, training_rows: pl.DataFrame) -> dict[str, float]:
        rates = numbers(training_rows.sort(PERIOD), Y)
        return {"training_mean": float(rates.mean()), "last_value": float(rates[-1])}


class RatingKind(ObligorKind):
    """An agency's or an expert's grade. Its outcome is the PD of that grade."""

    def measure(self, y: Floats, pd: Floats, weight: Floats, **context: Any) -> Metrics:
        """Return the mean PDs and, if `context` has the scored `rows`, their grades' agreement."""
        total = float(weight.sum())
        means = {"mean_pd": float(pd @ weight / total), "target_pd": float(y @ weight / total)}
        grades = agreement_of(context["rows"]).metrics() if "rows" in context else {}
        return {"rows": total} | means | grades

    def criterion(self, study: Study) -> Criterion:
        return NOTCHES

    def grading(self, y: Floats, pd: Floats, w: Floats, scale: Scale) -> _Grading:
        return fit_scale(pd, w, scale), None


OBLIGORS, RATE, RATINGS = ObligorKind(), RateKind(), RatingKind()


def kind_of(study: Study) -> Kind:
    return {"rate": RATE, "rating": RATINGS}.get(study.outcome.kind, OBLIGORS)


def criterion_of(study: Study) -> Criterion:
    return kind_of(study).criterion(study)
