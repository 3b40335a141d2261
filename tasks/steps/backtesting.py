"""Tasks that refit each specification at each origin, and log and report the result."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...conf.errors import InputError, RunError
from ...models.backtest.charts import periods_by_refit, refit_chart
from ...models.backtest.findings import backtest_exhibits, design_notice
from ...models.backtest.origins import Origin, plan_origins
from ...models.backtest.record import PeriodResult, Record, record_of
from ...models.backtest.refitting import REFITTED, Refit, refit
from ...models.exhibits import Exhibit
from ..report.backtest import backtest_report
from ..report.charts import png
from ..report.findings import reservations, worst
from ..report.terminal import progress
from ..tracking.registry import Registry
from .registration import logged_failure
from .reporting import publish
from .running import Handle, Job, step

Outcomes = dict[Origin, Refit | str]
"""Each origin's fit, or why the data allow none."""


def _fit(job: Job, name: str, origin: Origin, first: Refit | None) -> Refit | str:
    sample = job.portfolio.samples[name]
    label = sample.label(origin[0])
    if finished := job.recall(f"{name} {label}"):
        return finished
    progress(f"{name}: fitting for {label}")
    try:
        outcome = refit(name, sample, job.study, origin, first)
    except InputError as error:
        outcome = str(error)
    except RunError as error:
        raise RunError(f"At {label}: {error}") from error
    return job.remember(f"{name} {label}", outcome)


@step("Plan the origins", "Plan the origins: {name}")
def plan(job: Job, name: str) -> Handle[list[Origin]]:
    return Handle(job, name, plan_origins(job.portfolio.samples[name], job.study))


@step("Fit the first origin")
def fit_first_origin(planned: Handle[list[Origin]]) -> Handle[Outcomes]:
    """Fit origins in turn until one succeeds. Its model is the never-refitted one."""
    outcomes: Outcomes = {}
    for origin in planned.value:
        outcomes[origin] = _fit(planned.job, planned.name, origin, None)
        if isinstance(outcomes[origin], Refit):
            break
    return planned.then(outcomes)


@step("Refit at an origin", "Refit {first.name} for {label}")
def refit_at(first: Handle[Outcomes], origin: Origin, label: str) -> Handle[Outcomes]:
    start = next(fit for fit in first.value.values() if isinstance(fit, Refit))
    return first.then({origin: _fit(first.job, first.name, origin, start)})


@step("Pool the periods", "Pool the periods: {name}")
def pool_periods(
    job: Job, name: str, fits: Sequence[Handle[Outcomes] | Exception]
) -> Handle[Record]:
    outcomes: Outcomes = {}
    for fit in fits:
        if isinstance(fit, Exception):
            failed = logged_failure(job, name, fit)
            record = Record(name, failed.group, error=failed.error, bad_input=failed.bad_input)
            return Handle(job, name, record)
        outcomes |= fit.value
    return Handle(job, name, record_of(name, job.portfolio.samples[name], job.study, outcomes))


def _step(period: PeriodResult) -> int:
    return int("".join(filter(str.isdigit, period.label)))


def _log_refits(job: Job, record: Record, run_id: str) -> dict[Refit | None, str]:
    """Log each refit as a model with its plot, and return their ids. They are listed in an
    experiment of their own, as they outnumber the study's other models."""
    tracker, sample, ids = job.tracker, job.portfolio.samples[record.name], {}
    experiment, registry = tracker.experiment(f"{job.study.name} (refits)"), Registry(tracker)
    for fit, periods in periods_by_refit(record).items():
        first = periods[0]
        ids[fit] = registry.log_model(
            run_id,
            fit.model,
            name=f"{record.name} {first.label}",
            step=_step(first),
            params={"first_period": first.label, "training_rows": fit.training_rows},
            bundled=False,
            experiment=experiment,
        )
        with tempfile.TemporaryDirectory() as scratch:
            plot = png(refit_chart(record, sample, fit, periods))
            Path(scratch, "calibration.png").write_bytes(plot)
            tracker.client.log_model_artifacts(ids[fit], scratch)
    return ids


def _series(period: PeriodResult) -> dict[str, float]:
    """Rename a period's metrics apart from the pooled, as MLflow shows a series' last value."""
    prefix = f"{REFITTED}_"
    return {f"period_{key.removeprefix(prefix)}": value for key, value in period.metrics.items()}


def _log(job: Job, record: Record, exhibits: Sequence[Exhibit]) -> str:
    study, tracker = job.study, job.tracker
    data = job.portfolio.verdict()
    notices = reservations(exhibits, record.findings)
    tags = {"specification": record.name, "command": "backtest", "data_status": data.status}
    tags["status"] = worst([*data.notices, *notices], record.findings)
    tags["data_sha256"] = next(iter(job.fingerprints.values()))
    span = {"start": record.periods[0].label, "end": record.periods[-1].label}
    params = study.specifications[record.name].model_dump(mode="json") | {
        "backtest": study.backtest.model_dump() | span,
        "horizon_months": job.portfolio.samples[record.name].horizon,
        "seed": study.seed,
    }
    with job.child_run(record.name, tags) as run_id:
        tracker.log(run_id, params=params, metrics=record.metrics)
        how = design_notice(record, job.portfolio.samples[record.name], study)
        tracker.describe(run_id, [*data.notices, how, *notices], study.data.simulated)
        ids = _log_refits(job, record, run_id)
        points = [(_step(p), _series(p), ids.get(p.refit)) for p in record.predicted]
        tracker.log_series(run_id, points)
        tracker.log_exhibits(run_id, exhibits)
    return run_id


@step("Log and report")
def report_backtest(pooled: Sequence[Handle[Record]]) -> dict[str, Any]:
    job, records = pooled[0].job, [handle.value for handle in pooled]
    progress("logging the refits and drawing the charts")
    entries: dict[str, Any] = dict.fromkeys(job.study.specifications)
    exhibits = {}
    for record in (record for record in records if not record.error):
        exhibits[record.name] = backtest_exhibits(record, job.portfolio.samples[record.name])
        periods = [
            {"period": period.label, "metrics": period.metrics}
            | ({"not_evaluated": period.not_evaluated} if period.not_evaluated else {})
            for period in record.periods
        ]
        run_id = _log(job, record, exhibits[record.name])
        entries[record.name] = {"run_id": run_id, "periods": periods, "metrics": record.metrics}
    published = publish(job, backtest_report(job.portfolio, records, exhibits, job.run_id))
    return published | {"specifications": entries}
