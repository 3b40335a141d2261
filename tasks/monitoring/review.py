"""The quarterly job for each registered name: validate, decide, and find a successor."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

from filelock import Timeout

from ...conf.errors import RunError
from ...models.assessment.comparison import best
from ...models.assessment.records_end import records_notices
from ...models.assessment.validation.book import Findings
from ...models.assessment.validation.suite import named_metrics, overview, run_suite
from ...models.exhibits import Exhibit, Notice, Table
from ...models.model.model import Model
from ...models.model.splitting import Holdout
from ...models.monitoring.challenge import Plan, duel, level_challenger
from ...models.monitoring.decision import Decision, decide
from ...models.monitoring.rates import rate_findings
from ...models.monitoring.reservations import standing
from ...models.monitoring.review import Watch, staleness
from ...models.monitoring.succession import Gate, gate_table, impact, shared_gates
from ...models.statistics.verdict import verdict_table
from ..faults import machine_fault
from ..files import write_text
from ..report.development import development_report
from ..report.document import Part
from ..running import Job, TaskRunner, prefect_tags
from ..steps.estimation import failure
from ..tracking.registry import CHAMPION, Registry
from .candidate import note_waiting, propose, repeats
from .champion import specifications_of, watch_champion
from .record import Review
from .refit import refit

_RULE = (
    "A red test leads to action only if the change is also large enough to matter, by the "
    "study's recalibration settings. The ranking is judged before the level."
)


def _validate(watch: Watch) -> Findings:
    if watch.is_rate:
        return rate_findings(watch)
    return run_suite(watch.book, watch.new, watch.reference, watch.study.thresholds)


def _develop(job: Job, review: Review, plan: Plan) -> tuple[Model, str, Holdout]:
    """The best model on validation, the run that holds it, and its split."""
    label = f"{plan.day}-{review.name}-{review.champion}"
    planned, results = refit(job, specifications_of(job.study, review.name), plan, label)
    review.failures += [result for result in results if result.error]
    report = development_report(planned.portfolio, results, {}, job.run_id)
    review.parts += [Part("Development", report.verdict), *report.parts]
    winner = best(results)
    if winner is None or winner.model is None:
        raise RunError("No specification gave a converged model, so nothing is registered.")
    review.notices.append(Notice(f"'{winner.name}' is best on validation."))
    return winner.model, winner.run_id, planned.portfolio.holdout(winner.name)


def _store(job: Job, review: Review, model: Model) -> str:
    write_text(job.folder / f"{review.name}-recalibrated.json", model.to_json())
    Registry(job.tracker).log_model(review.run_id, model)
    return review.run_id


def _successor(
    job: Job, day: date, review: Review, watch: Watch, decision: Decision
) -> tuple[Model, str, list[Gate], list[Exhibit]]:
    """The model, the run that holds it, its own gates and what there is to show of it."""
    if decision.model:
        return decision.model, _store(job, review, decision.model), [], decision.exhibits
    plan = Plan(day, watch.fitted_until, decision.failing_from, watch.champion.scale)
    refitted, run_id, holdout = _develop(job, review, plan)
    step = TaskRunner(job, review.name).step
    level = step("Set the level", lambda: level_challenger(watch, refitted, holdout.training))
    model, exhibits = level.model or refitted, list(level.exhibits)
    if level.model:
        run_id = _store(job, review, level.model)
        exhibits.insert(0, Notice(f"The refit has a new level too. {level.reason}"))
    found = step("Compare with the champion", lambda: duel(watch, model, holdout))
    review.metrics |= found.metrics
    return model, run_id, found.gates, exhibits + found.exhibits


def _review_champion(job: Job, day: date, review: Review, champion: Model, stale: bool) -> None:
    runner, portfolio = TaskRunner(job, review.name), job.portfolio
    runner.say(f"validating version {review.champion}")
    watch, notices = runner.step(
        "Score with the champion", lambda: watch_champion(portfolio, review.name, champion, day)
    )
    findings = runner.step("Validate", lambda: _validate(watch))
    decision = runner.step("Decide", lambda: decide(watch))
    found = standing(watch, findings, decision, day, stale=stale)
    review.action, review.reason, review.status = decision.action, found.reason, found.status
    review.notices += notices + watch.untested(day)
    review.metrics |= named_metrics(findings)
    review.tables += overview(findings)
    review.parts += [Part(title, exhibits) for title, exhibits in findings.parts.items()]
    if decision.tests:
        scope = (
            f"Version {review.champion} was fitted on the outcomes known by {watch.fitted_until}. "
            f"It is validated on the rows of {watch.book.span(watch.new)}, matured since."
        )
        table = verdict_table("Tests behind the decision", decision.tests, _RULE)
        review.parts.insert(0, Part("Decision", [Notice(scope), table]))
    if decision.action == "keep":
        return note_waiting(job, review)
    model, run_id, gates, exhibits = _successor(job, day, review, watch, decision)
    sample = watch.sample if decision.model else portfolio.samples[model.specification].as_of(day)
    shift = runner.step("Measure the shift", lambda: impact(watch, model, sample))
    gates += shared_gates(watch, findings, shift, stale or not watch.lost(day).is_empty())
    review.metrics |= shift.metrics
    review.notices.append(Notice(shift.sentence))
    review.tables.insert(0, gate_table(gates))
    review.parts.insert(1, Part("Candidate", [*shift.exhibits, *exhibits]))
    return runner.step("Register", lambda: propose(job, day, review, model, run_id, gates))


def _review(job: Job, day: date, review: Review) -> None:
    registry, settings = Registry(job.tracker), job.study.recalibration
    sample = job.portfolio.samples[specifications_of(job.study, review.name)[0]]
    if stale := staleness(sample, day, settings.grace_months):
        review.notices.append(stale)
    seen = sample.as_of(day)
    review.notices += records_notices(seen.records, seen.rows)
    if repeats(job, day, review):
        return
    if found := registry.find(review.name, CHAMPION):
        review.champion = int(found.version)
        _review_champion(job, day, review, registry.load(found), bool(stale))
        return
    review.action, review.reason = "redevelop", "There is no champion, so one is developed."
    model, run_id, _ = _develop(job, review, Plan(day))
    TaskRunner(job, review.name).step(
        "Register", lambda: propose(job, day, review, model, run_id, [])
    )


def _log(job: Job, day: date, review: Review) -> None:
    params = {"as_of": str(day), "action": review.action, "version": review.version}
    params["status"] = review.status
    job.tracker.log(
        review.run_id, params=params, metrics=review.metrics, tags={"reason": review.reason}
    )
    own = [e for part in review.parts if not part.title.startswith("Model") for e in part.exhibits]
    tables = [exhibit for exhibit in review.tables if isinstance(exhibit, Table)]
    job.tracker.log_exhibits(review.run_id, [*tables, *own])


@contextmanager
def _alone(job: Job, name: str) -> Iterator[None]:
    """Held from the look for an earlier run until registration, so two runs add one version."""
    lock = job.workspace.lock(f"recalibrate-{name}")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        TaskRunner(job, name).say("waiting for another recalibration")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def review_each(job: Job, day: date) -> list[Review]:
    """One name's failure leaves the others' results."""
    study, reviews = job.study, []
    for name in dict.fromkeys(map(study.registered_name, study.specifications.values())):
        review, tags = Review(name), prefect_tags() | {"registered_as": name}
        try:
            with (
                _alone(job, name),
                job.tracker.run(study, f"review {name}", tags, parent=job.run_id) as review.run_id,
            ):
                _review(job, day, review)
                _log(job, day, review)
        except Exception as error:
            if machine_fault(error):
                raise
            failed = failure(job, specifications_of(study, name)[0], error)
            review.failures.append(replace(failed, name=name))
        reviews.append(review)
    return reviews
