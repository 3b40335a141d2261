"""What a model family provides. Everything else in the pipeline is written once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import polars as pl

from ...conf.calibration import Calibration
from ...conf.specification import Specification
from ..data.columns import PERIOD, outcome_and_weight
from ..data.overlap import design_effect
from ..data.philosophy import within_design
from ..data.sample import Sample
from ..exhibits import Exhibit, Notice
from ..statistics.measures import Metrics
from ..stored import Floats
from .calibration import Adjustment, fit_calibration
from .model import Model
from .outcome_kinds import OBLIGORS, Kind
from .predictor import Predictor
from .registry import FAMILIES, member
from .training import Training

S = TypeVar("S", bound=Specification)


@dataclass(frozen=True, eq=False)
class Scored:
    """Rows with a model's PDs."""

    rows: pl.DataFrame
    pd: Floats
    part_sizes: tuple[int, ...] = ()
    """The number of rows from each of the sets that were pooled, such as validation folds."""

    @classmethod
    def of(cls, model: Model, rows: pl.DataFrame, sample: Sample) -> Self:
        """Score some of a sample's rows. A shadow model adds its grades to them."""
        return cls(rows.hstack(model.predictor.shadow_grades(rows)), model.pd(rows, sample))

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        y, weight = outcome_and_weight(self.rows)
        return y, self.pd, weight

    def effect(self, model: Model) -> float:
        """Return the design effect: how many rows are worth one, as outcome windows overlap."""
        if PERIOD not in self.rows.columns:
            return 1.0
        return design_effect(self.rows, self.pd, model.horizon_months, model.inputs.frequency)


def pool(parts: list[Scored]) -> Scored:
    """Join several sets of scored rows into one."""
    rows = pl.concat((part.rows for part in parts), rechunk=False)
    pds = [part.pd for part in parts]
    return Scored(rows, np.concatenate(pds), tuple(map(len, pds)))


@dataclass(frozen=True, eq=False)
class Estimate:
    predictor: Predictor
    converged: bool = True
    kept_share: float = 1.0
    """The share of non-defaults left by undersampling; calibration undoes it."""
    calibrated: bool = False
    """The predictor has applied the calibration method itself; the level still follows."""
    held_out: Scored | None = None
    """The training rows' raw probabilities from fits that did not see them, to calibrate on."""
    coefficients: pl.DataFrame | None = None
    """The columns of an estimator's `summary()`, and `term`."""
    errors: str = ""
    """How their standard errors were computed, unless they are plain or clustered by obligor."""
    binomial: bool = False
    """Whether the metric `loglik` is a binomial likelihood, and so has a deviance."""
    metrics: Metrics = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    describe: Callable[[Model], list[Exhibit]] = lambda model: []
    """Tables and charts. Called once for the final model and never in folds, so it may be slow."""

    def calibration(self, raw: Scored, settings: Calibration) -> list[Adjustment]:
        """Return the steps from raw training probabilities to PDs, before the level is set."""
        if self.calibrated:
            return []
        y, p, weight = raw.arrays
        held_out = self.held_out.arrays if self.held_out else None
        return fit_calibration(p, y, weight, self.kept_share, settings, held_out)


@dataclass(frozen=True, eq=False)
class Choice:
    """A specification with its variables and settings decided, so that a refit repeats them."""

    spec: Any
    exhibits: list[Exhibit] = field(default_factory=list)
    metrics: Metrics = field(default_factory=dict)
    searched: bool = False
    """Whether alternatives were tried, which flatters validation unless it is nested."""
    curve: dict[int, float] = field(default_factory=dict)
    """Validation AUC by number of variables, where selection traced it."""

    def then(self, later: "Choice") -> "Choice":
        exhibits, metrics = self.exhibits + later.exhibits, self.metrics | later.metrics
        searched = self.searched or later.searched
        return Choice(later.spec, exhibits, metrics, searched, self.curve | later.curve)


class Family(ABC, Generic[S]):
    """The steps that differ between kinds of model: choosing, estimating and assessing."""

    kind: ClassVar[Kind] = OBLIGORS

    def reshape(self, spec: S, sample: Sample) -> Sample:
        """Return the sample as this specification sees it, before it is split."""
        return within_design(spec, sample)

    def choose(self, spec: S, training: Training) -> Choice:
        """Select variables and settings, using nothing but `training`."""
        return Choice(spec)

    @abstractmethod
    def estimate(self, spec: S, training: Training) -> Estimate:
        """Fit a specification as it stands."""

    def measure(self, model: Model, scored: Scored, sample: Sample, *, fitted: bool) -> Metrics:
        """Return the metrics of some rows. `fitted` says that the model was trained on them."""
        context = {"cutoff": model.cutoff, "fitted": fitted, "effect": scored.effect(model)}
        return self.kind.measure(*scored.arrays, **context)

    def assess(self, model: Model, parts: dict[str, Scored], sample: Sample) -> list[Exhibit]:
        """Return the family's own exhibits on the train, validation and test rows."""
        return []


def family_named(model: str) -> Family:
    return member(FAMILIES[model])()


def family_of(spec: Specification) -> Family:
    segmented = getattr(spec, "segment_by", None)
    return member("flag.segmented.SegmentedFamily")() if segmented else family_named(spec.model)
