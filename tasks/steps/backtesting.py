"""Tasks that refit each specification at each origin, and log and report the result."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...conf.errors import InputError, PartialError, RunError
from ...models.backtest.findings import describe
from ...models.backtest.origins import Origin, plan_origins
from ...models.backtest.record import Record, record_of
from ...models.backtest.refitting import REFITTED, Refit, refit
from ...models.exhibits import Exhibit
from ..report.backtest import backtest_report
from ..report.terminal import progress
from ..running import Job, prefect_tags, run_each, step
from .estimation import failure
from .reporting import publish

Outcomes = dict[Origin, Refit | str]
"""Each origin's fit, or why the data allow none."""


class _Order:
    """One later origin to fit. Not a dataclass, which Prefect would search through for futures."""

    def __init__(self, name: str, origin: Origin, label: str, first: Refit) -> None:
        self.name, self.origin, self.label = name, origin, label
        self.first = replace(first, pds={}, metrics={})


def _fit(job: Job, name: str, origin: Origin, first: Refit | None) -> Refit | str:
    sample = job.portfolio.samples[name]
    label = sample.label(origin[0])

    def work() -> Refit | str:
        progress(f"{name}: fitting for {label}")
        try:
            return refit(name, sample, job.study, origin, first)
        except InputError as error:
            return str(error)
        except RunError as error:
            raise RunError(f"At {label}: {error}") from error

    return job.remembered((name, label), work)


@step("Fit the first origin", "First origin of {name}")
def fit_first_origin(job: Job, name: str) -> Outcomes:
    """The origins up to the first that can be fitted: its model is the never-refitted one."""
    outcomes: Outcomes = {}
    for origin in plan_origins(job.portfolio.samples[name], job.study):
        outcomes[origin] = _fit(job, name, origin, None)
        if isinstance(outcomes[origin], Refit):
            break
    return outcomes


@step("Fit an origin", "{order.name} for {order.label}")
def fit_origin(job: Job, order: _Order) -> Refit | str:
    return _fit(job, order.name, order.origin, order.first)


def _failure(job: Job, name: str, error: Exception) -> Record:
    failed = failure(job, name, error)
    return Record(name, failed.group, error=failed.error, bad_input=failed.bad_input)


def backtest_each(job: Job) -> list[Record]:
    """One failed specification leaves the results of the others."""
    study, samples = job.study, job.portfolio.samples
    names = list(study.specifications)
    found = dict(zip(names, run_each(fit_first_origin, job, names), strict=True))
    orders = [
        _Order(name, origin, samples[name].label(origin[0]), first)
        for name, outcomes in found.items()
        if not isinstance(outcomes, Exception)
        for first in outcomes.values()
        if isinstance(first, Refit)
        for origin in plan_origins(samples[name], study)
        if origin not in outcomes
    ]
    for order, fitted in zip(
        orders, run_each(fit_origin, job, orders) if orders else [], strict=True
    ):
        if isinstance(outcomes := found[order.name], Exception):
            continue
        if isinstance(fitted, Exception):
            found[order.name] = fitted
        else:
            outcomes[order.origin] = fitted
    return [
        _failure(job, name, outcomes)
        if isinstance(outcomes, Exception)
        else record_of(name, samples[name], study, outcomes)
        for name, outcomes in found.items()
    ]


def _log(job: Job, record: Record, exhibits: Sequence[Exhibit]) -> str:
    study, tracker = job.study, job.tracker
    tags = prefect_tags() | {"specification": record.name, "command": "backtest"}
    tags["data_sha256"] = next(iter(job.portfolio.fingerprints.values()))
    span = {"start": record.periods[0].label, "end": record.periods[-1].label}
    params = study.specifications[record.name].model_dump(mode="json") | {
        "backtest": study.backtest.model_dump() | span,
        "horizon_months": job.portfolio.samples[record.name].horizon,
        "seed": study.seed,
    }
    with tracker.run(study, record.name, tags, parent=job.run_id) as run_id:
        tracker.log(run_id, params=params, metrics=record.metrics)
        for period in record.predicted:
            # Named apart from the pooled figures, as MLflow's tables show a series' last value.
            series = {
                f"period_{key.removeprefix(f'{REFITTED}_')}": value
                for key, value in period.metrics.items()
            }
            digits = "".join(filter(str.isdigit, period.label))
            tracker.log(run_id, metrics=series, step=int(digits))
        tracker.log_exhibits(run_id, exhibits)
    return run_id


@step("Log and report")
def report_backtest(job: Job, records: Sequence[Record]) -> dict[str, Any]:
    """The flow's summary. If a specification failed, it travels inside the error."""
    portfolio = job.portfolio
    progress("drawing the charts")
    done = [record for record in records if not record.error]
    exhibits = {r.name: describe(r, portfolio.samples[r.name], job.study) for r in done}
    run_ids = {record.name: _log(job, record, exhibits[record.name]) for record in done}
    report = backtest_report(portfolio, records, exhibits, job.run_id)
    return _conclude(publish(job, report, logged=["Comparison"]), records, run_ids)


def _conclude(report: Path, records: Sequence[Record], run_ids: dict[str, str]) -> dict[str, Any]:
    def entry(record: Record) -> dict[str, Any]:
        periods = [
            {"period": period.label, "metrics": period.metrics}
            | ({"not_evaluated": period.not_evaluated} if period.not_evaluated else {})
            for period in record.periods
        ]
        return {"run_id": run_ids[record.name], "periods": periods, "metrics": record.metrics}

    summary = {
        "report": str(report),
        "specifications": {r.name: {"error": r.error} if r.error else entry(r) for r in records},
    }
    if failed := [record for record in records if record.error]:
        names = ", ".join(f"'{record.name}'" for record in failed)
        raise PartialError(f"{names} failed.", summary, all(r.bad_input for r in failed))
    return summary
