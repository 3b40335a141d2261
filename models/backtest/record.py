"""One specification's backtest: its periods, and their pooled metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.arrears import IN_DEFAULT
from ..data.columns import OBLIGOR, PERIOD, WEIGHT, Y, outcome_and_weight, where
from ..data.overlap import design_effect
from ..data.sample import Sample
from ..families.rate.naive import measure_rates
from ..statistics.measures import Metrics, measure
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
    error: str = ""
    bad_input: bool = False

    @property
    def predicted(self) -> list[PeriodResult]:
        return [period for period in self.periods if period.metrics]

    def series(self, metric: str) -> Floats:
        """A metric over all periods, with NaN where it was not evaluated."""
        return np.array([period.metrics.get(metric, np.nan) for period in self.periods])


def _period(number: int, label: str, outcome: Refit | str, is_rate: bool) -> PeriodResult:
    if isinstance(outcome, str):
        return PeriodResult(number, label, {}, None, outcome)
    if number not in outcome.metrics:
        return PeriodResult(number, label, {}, None, "No row of this period has a known outcome.")
    metrics, reason = outcome.metrics[number], ""
    if not is_rate and f"{REFITTED}_auc" not in metrics:
        found = "only defaults" if metrics[f"{REFITTED}_defaults"] else "no defaults"
        reason = f"The period has {found}, so ranking is not evaluated."
    return PeriodResult(number, label, metrics, outcome, reason)


def _over_periods(prefix: str, periods: list[PeriodResult]) -> Metrics:
    """Pooled AUC also rewards ranking bad periods above good ones; these two keep that apart."""
    measured = [period.metrics for period in periods]
    gaps = [m[f"{prefix}_mean_pd"] - m[f"{prefix}_default_rate"] for m in measured]
    metrics = {"rate_rmse": float(np.sqrt(np.mean(np.square(gaps))))}
    if ranked := [m for m in measured if f"{prefix}_auc" in m]:
        aucs, defaults = ([m[f"{prefix}_{key}"] for m in ranked] for key in ("auc", "defaults"))
        metrics["mean_auc"] = float(np.average(aucs, weights=defaults))
    return metrics


def record_of(
    name: str, sample: Sample, study: Study, outcomes: Mapping[Origin, Refit | str]
) -> Record:
    """`outcomes` holds each origin's fit, or the reason why there is none."""
    group, is_rate = study.registered_name(study.specifications[name]), study.outcome.kind == "rate"
    periods = [
        _period(number, sample.label(number), outcomes[origin], is_rate)
        for origin in sorted(outcomes)
        for number in origin
    ]
    predicted = [period for period in periods if period.refit]
    if not predicted:
        error = f"No origin could be fitted. At {periods[-1].label}: {periods[-1].not_evaluated}"
        return Record(name, group, periods, error=error, bad_input=True)
    eligible = sample.eligible.select(
        pl.selectors.by_name(OBLIGOR, PERIOD, Y, WEIGHT, IN_DEFAULT, require_all=False)
    )
    rows = pl.concat(where(eligible, pl.col(PERIOD) == period.number) for period in predicted)
    y, weight = outcome_and_weight(rows)
    pds = [period.refit.pds[period.number] for period in predicted if period.refit]
    pooled = {
        prefix: (y, np.concatenate([each[prefix] for each in pds]), weight)
        for prefix in pds[0]
        if all(prefix in each for each in pds)
    }
    metrics: Metrics = {}
    for prefix, (_, pd, _) in pooled.items():
        if is_rate:
            metrics |= prefixed(prefix, measure_rates(y, pd))
        else:
            effect = design_effect(rows, pd, sample.horizon, sample.inputs.frequency)
            measured = measure(y, pd, weight, effect=effect)
            metrics |= prefixed(prefix, measured | _over_periods(prefix, predicted))
    return Record(name, group, periods, metrics | {"periods": float(len(predicted))}, pooled)
