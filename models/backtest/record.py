"""One specification's backtest: its periods, and their pooled metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from ...conf.study import Study
from ...conf.thresholds import Thresholds
from ..assessment.rates.error_tests import (
    UsualErrors,
    error_findings,
    mean_error_test,
    naive_test,
    rmse_test,
)
from ..assessment.validation.agreement_tests import agreement_findings
from ..assessment.validation.book import Book, Findings
from ..assessment.validation.external import population_reference
from ..assessment.validation.suite import cycle_metrics, run_suite
from ..data.building.default_rates import periods_back
from ..data.columns import PERIOD, outcome_and_weight, where, without_features
from ..data.overlap import design_effect
from ..data.philosophy import macro_features
from ..data.sample import Sample
from ..model.family import Scored, pool
from ..model.model import Model
from ..model.outcome_kinds import kind_of
from ..model.reference import Reference
from ..model.splitting import testable
from ..statistics.accuracy import rmse
from ..statistics.measures import Metrics
from ..stored import Floats
from .hit_rates import hit_rates
from .origins import Origin
from .refitting import FROZEN, NAIVE_LAST, NAIVE_MEAN, REFITTED, Refit, prefixed

Pooled = dict[str, tuple[Floats, Floats, Floats]]
_NAIVE = {NAIVE_MEAN: "training mean", NAIVE_LAST: "last known rate"}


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
    """One specification's backtest."""

    name: str
    group: str
    """Only specifications of one group predict the same event and are set side by side."""
    periods: list[PeriodResult] = field(default_factory=list)
    metrics: Metrics = field(default_factory=dict)
    """Pooled over the predicted periods."""
    pooled: Pooled = field(default_factory=dict)
    """(outcome, PD, weight) of each predictor that covers all those periods."""
    findings: Findings | None = None
    """The validation tests of the refitted models' PDs."""
    error: str = ""
    bad_input: bool = False
    effect: float = 1.0
    """How many of the pooled rows are worth one."""

    @property
    def has_defaults(self) -> bool:
        """Return whether the rows are obligors that default or do not."""
        return f"{REFITTED}_defaults" in self.metrics

    @property
    def predicted(self) -> list[PeriodResult]:
        return [period for period in self.periods if period.metrics]

    def series(self, metric: str) -> Floats:
        """Return a metric over all periods, with NaN where it was not evaluated."""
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


def rows_of(sample: Sample, periods: list[PeriodResult]) -> pl.DataFrame:
    """Return the testable rows of these periods, in the order of the periods' PDs."""
    eligible = testable(without_features(sample.eligible))
    return pl.concat(where(eligible, pl.col(PERIOD) == period.number) for period in periods)


def _over_periods(prefix: str, periods: list[PeriodResult]) -> Metrics:
    """Return the rate RMSE and the mean AUC, which keep apart what a pooled AUC mixes: ranking
    obligors, and ranking bad periods above good ones."""
    measured = [period.metrics for period in periods]
    levels = np.array([(m[f"{prefix}_default_rate"], m[f"{prefix}_mean_pd"]) for m in measured])
    metrics = {"rate_rmse": rmse(*levels.T)}
    if ranked := [m for m in measured if f"{prefix}_auc" in m]:
        aucs, defaults = ([m[f"{prefix}_{key}"] for m in ranked] for key in ("auc", "defaults"))
        metrics["mean_auc"] = float(np.average(aucs, weights=defaults))
    return metrics


def _obligor_findings(first: Model, rows: pl.DataFrame, pooled: Pooled, study: Study) -> Findings:
    """Run the validation suite. Stability is judged on the never-refitted scores, since a refit
    moves scores although no firm has changed."""
    written, limits = study.specifications.get(first.specification), study.thresholds
    book = Book.of(first, rows, pooled[REFITTED][1], written)
    # The first period in the last one's season, as scores may move with the season.
    back = pl.max(PERIOD) - pl.col(PERIOD)
    alike = pl.col(PERIOD).filter(back > 0, back % book.periods_a_year == 0)
    since = rows.select(alike.min()).item()
    if FROZEN not in pooled or since is None:
        return run_suite(book, book.rows, Reference(), limits)
    frozen = Book.of(first, rows, pooled[FROZEN][1])
    start = population_reference(frozen, where(frozen.rows, pl.col(PERIOD) == since), ())
    cyclical = sorted(macro_features(first.inputs).intersection(first.predictor.features))
    return run_suite(
        book, book.rows, start.model_copy(update={"cyclical": cyclical}), limits, frozen
    )


def _rate_findings(pooled: Pooled, overlap: int, limits: Thresholds) -> Findings:
    """Test a default rate's errors. Their own spread stands in for that of validation errors."""
    y, pd, _ = pooled[REFITTED]
    errors, half = y - pd, len(y) // 2
    naive = {label: rmse(*pooled[prefix][:2]) for prefix, label in _NAIVE.items()}
    whole = UsualErrors.about_their_mean(errors, overlap)
    earlier = UsualErrors.of(errors[:half], "in the earlier half")
    return error_findings(
        y,
        pd,
        naive_test(rmse(y, pd), naive),
        mean_error_test(y, pd, whole, limits),
        rmse_test(y[half:], pd[half:], earlier, limits, "RMSE of the later half"),
    )


def _shadowed(sample: Sample, periods: list[PeriodResult], prefix: str) -> Scored:
    """Return the tested rows with the grades of the refitted or of the never-refitted model."""
    rows, fits = testable(sample.eligible), {p.number: p.refit.model for p in periods if p.refit}
    models = fits if prefix == REFITTED else dict.fromkeys(fits, fits[min(fits)])
    return pool([Scored.of(m, where(rows, pl.col(PERIOD) == n), sample) for n, m in models.items()])


def record_of(
    name: str, sample: Sample, study: Study, outcomes: Mapping[Origin, Refit | str]
) -> Record:
    """Return a backtest's record. `outcomes` holds each origin's fit, or why there is none."""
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
    rows = rows_of(sample, predicted)
    y, weight = outcome_and_weight(rows)
    pds = [period.refit.pds[period.number] for period in predicted if period.refit]
    pooled = {
        prefix: (y, np.concatenate([each[prefix] for each in pds]), weight)
        for prefix in pds[0]
        if all(prefix in each for each in pds)
    }
    metrics = {"periods": float(len(predicted))}
    fits = {period.number: period.refit for period in predicted if period.refit}
    effects = {
        prefix: design_effect(rows, pd, sample.horizon, sample.inputs.frequency)
        for prefix, (_, pd, _) in pooled.items()
    }
    for prefix, arrays in pooled.items():
        metrics |= prefixed(prefix, kind.measure(*arrays, effect=effects[prefix]))
        by_period, overall = hit_rates(sample, fits, prefix)
        periods = [replace(p, metrics=p.metrics | by_period.get(p.number, {})) for p in periods]
        metrics |= overall
    if study.outcome.rating:
        scored = {prefix: _shadowed(sample, predicted, prefix) for prefix in pooled}
        for prefix, own in scored.items():
            metrics |= prefixed(prefix, kind.measure(*own.arrays, rows=own.rows))
        findings = agreement_findings(scored[REFITTED].rows, study.thresholds)
    elif kind.has_obligors and (first := predicted[0].refit):
        for prefix in pooled:
            metrics |= prefixed(prefix, _over_periods(prefix, predicted))
        findings = _obligor_findings(first.model, rows, pooled, study)
        metrics |= cycle_metrics(findings)
    else:
        overlap = periods_back(study, sample.horizon, sample.inputs.frequency)
        findings = _rate_findings(pooled, overlap, study.thresholds)
    return Record(name, group, periods, metrics, pooled, findings, effect=effects[REFITTED])
