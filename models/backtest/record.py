"""One specification's backtest: its periods, and their pooled metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ...conf.study import Study
from ..assessment.validation.book import Book, Findings
from ..assessment.validation.suite import cycle_metrics, run_suite
from ..data.columns import PERIOD, PREFIX, outcome_and_weight, where
from ..data.overlap import design_effect
from ..data.sample import Sample
from ..model.outcome_kinds import kind_of
from ..model.reference import Reference
from ..statistics.accuracy import rmse
from ..statistics.measures import Metrics
from ..stored import Floats
from .origins import Origin
from .refitting import REFITTED, Refit, prefixed


@dataclass(frozen=True, eq=False)
class PeriodResult:
    number: int
    label: str
    metrics: Metrics
    """Empty if the period was not predicted."""
    refit: Refit | None = None
    not_evaluated: str = ""
    """Why it was not predicted, or why its ranking cannot be measured."""


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    group: str
    """Only specifications of one group predict the same event and are set side by side."""
    periods: list[PeriodResult] = field(default_factory=list)
    metrics: Metrics = field(default_factory=dict)
    """Pooled over the predicted periods."""
    pooled: dict[str, tuple[Floats, Floats, Floats]] = field(default_factory=dict)
    """(outcome, PD, weight) of each predictor that covers all those periods."""
    findings: Findings | None = None
    """The validation tests of the refitted models' PDs, where they rate obligors."""
    error: str = ""
    bad_input: bool = False
    effect: float = 1.0
    """How many of the pooled rows are worth one."""

    @property
    def predicted(self) -> list[PeriodResult]:
        return [period for period in self.periods if period.metrics]

    def series(self, metric: str) -> Floats:
        """A metric over all periods, with NaN where it was not evaluated."""
        return np.array([period.metrics.get(metric, np.nan) for period in self.periods])


def _period(number: int, label: str, outcome: Refit | str) -> PeriodResult:
    if isinstance(outcome, str):
        return PeriodResult(number, label, {}, None, outcome)
    if number not in outcome.metrics:
        return PeriodResult(number, label, {}, None, "No row of this period has a known outcome.")
    metrics, reason = outcome.metrics[number], ""
    if f"{REFITTED}_defaults" in metrics and f"{REFITTED}_auc" not in metrics:
        held = "only defaults" if metrics[f"{REFITTED}_defaults"] else "no defaults"
        reason = f"The period has {held}, so ranking is not evaluated."
    return PeriodResult(number, label, metrics, outcome, reason)


def _over_periods(prefix: str, periods: list[PeriodResult]) -> Metrics:
    """Pooled AUC also rewards ranking bad periods above good ones; these two keep that apart."""
    measured = [period.metrics for period in periods]
    levels = np.array([(m[f"{prefix}_default_rate"], m[f"{prefix}_mean_pd"]) for m in measured])
    metrics = {"rate_rmse": rmse(*levels.T)}
    if ranked := [m for m in measured if f"{prefix}_auc" in m]:
        aucs, defaults = ([m[f"{prefix}_{key}"] for m in ranked] for key in ("auc", "defaults"))
        metrics["mean_auc"] = float(np.average(aucs, weights=defaults))
    return metrics


def record_of(
    name: str, sample: Sample, study: Study, outcomes: Mapping[Origin, Refit | str]
) -> Record:
    """`outcomes` holds each origin's fit, or the reason why there is none."""
    group, kind = study.registered_name(study.specifications[name]), kind_of(study)
    periods = [
        _period(number, sample.label(number), outcomes[origin])
        for origin in sorted(outcomes)
        for number in origin
    ]
    predicted = [period for period in periods if period.refit]
    if not predicted:
        error = f"No origin could be fitted. At {periods[-1].label}: {periods[-1].not_evaluated}"
        return Record(name, group, periods, error=error, bad_input=True)
    eligible = sample.eligible[[name for name in sample.rows.columns if name.startswith(PREFIX)]]
    rows = pl.concat(where(eligible, pl.col(PERIOD) == period.number) for period in predicted)
    y, weight = outcome_and_weight(rows)
    pds = [period.refit.pds[period.number] for period in predicted if period.refit]
    pooled = {
        prefix: (y, np.concatenate([each[prefix] for each in pds]), weight)
        for prefix in pds[0]
        if all(prefix in each for each in pds)
    }
    metrics, findings = {"periods": float(len(predicted))}, None
    effects = {
        prefix: design_effect(rows, pd, sample.horizon, sample.inputs.frequency)
        for prefix, (_, pd, _) in pooled.items()
    }
    for prefix, arrays in pooled.items():
        metrics |= prefixed(prefix, kind.measure(*arrays, effect=effects[prefix]))
    if kind.has_obligors and (first := predicted[0].refit):
        for prefix in pooled:
            metrics |= prefixed(prefix, _over_periods(prefix, predicted))
        book = Book.of(first.model, rows, pooled[REFITTED][1])
        findings = run_suite(book, book.rows, Reference(), study.thresholds)
        metrics |= cycle_metrics(findings)
    return Record(name, group, periods, metrics, pooled, findings, effect=effects[REFITTED])
