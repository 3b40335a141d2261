"""Tasks that review the champion of one registered name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from filelock import Timeout

from ...models.assessment.records_end import records_notices
from ...models.assessment.validation.book import Findings
from ...models.assessment.validation.suite import named_metrics, overview
from ...models.exhibits import Notice, Table
from ...models.model.model import Model
from ...models.monitoring import decision
from ...models.monitoring.monitors import MONITORS
from ...models.monitoring.reservations import standing
from ...models.monitoring.review import Watch, staleness
from ...models.statistics.verdict import verdict_table
from ..faults import machine_fault
from ..report.document import Part
from ..report.terminal import progress
from ..running import Handle, Job, prefect_tags, step
from ..steps.registration import failure
from ..tracking.registry import CHAMPION, Registry
from .candidate import note_waiting, repeats
from .champion import specifications_of, watch_champion
from .record import Review

_RULE = (
    "A red test leads to action only if the change is also large enough to matter, by the "
    "study's recalibration settings. The ranking is judged before the level."
)


@dataclass(frozen=True, eq=False)
class Decided:
    watch: Watch
    findings: Findings
    decision: decision.Decision


@contextmanager
def reviewing(review: Review) -> Iterator[None]:
    """The review's MLflow run and lock. A failure goes on the record and leaves other names be.

    The lock is held from the look for an earlier run until registration: two runs add one version.
    """
    job, name = review.job, review.name
    lock, tags = job.workspace.lock(f"recalibrate-{name}"), prefect_tags() | {"registered_as": name}
    try:
        lock.acquire(timeout=0)
    except Timeout:
        progress(f"{name}: waiting for another recalibration")
        lock.acquire()
    try:
        with job.tracker.run(job.study, f"review {name}", tags, job.run_id) as review.run_id:
            yield
    except Exception as error:
        if machine_fault(error):
            raise
        failed = failure(job, specifications_of(job.study, name)[0], error)
        review.failures.append(replace(failed, name=name))
    finally:
        lock.release()


@step("Find the champion", "Find the champion: {review.name}")
def find_champion(job: Job, review: Review) -> Handle[Model | None]:
    """None if there is none, or if this review was made before: `review.version` is then set."""
    registry, champion = Registry(job.tracker), None
    sample = job.portfolio.samples[specifications_of(job.study, review.name)[0]]
    if stale := staleness(sample, review.day, job.study.recalibration.grace_months):
        review.stale = True
        review.notices.append(stale)
    seen = sample.as_of(review.day)
    review.notices += records_notices(seen.records, seen.rows)
    if not repeats(review) and (version := registry.find(review.name, CHAMPION)):
        review.champion, champion = int(version.version), registry.load(version)
    return Handle(job, review.name, champion)


@step("Score with the champion")
def score(review: Review, champion: Handle[Model | None]) -> Handle[Watch]:
    assert champion.value
    progress(f"{review.name}: validating version {review.champion}")
    watch, notices = watch_champion(review.job.portfolio, review.name, champion.value, review.day)
    review.notices += notices + watch.untested(review.day)
    return champion.then(watch)


@step("Validate")
def validate(review: Review, scored: Handle[Watch]) -> Handle[tuple[Watch, Findings]]:
    findings = MONITORS[scored.value.kind].findings(scored.value)
    review.metrics |= named_metrics(findings)
    review.tables += overview(findings)
    review.parts += [Part(title, exhibits) for title, exhibits in findings.parts.items()]
    return scored.then((scored.value, findings))


@step("Decide")
def decide(review: Review, validated: Handle[tuple[Watch, Findings]]) -> Handle[Decided]:
    watch, findings = validated.value
    decided = decision.decide(watch)
    status = standing(watch, findings, decided, review.day, stale=review.stale)
    review.action, review.reason, review.status = decided.action, status.reason, status.status
    if decided.tests:
        scope = (
            f"Version {review.champion} was fitted on the outcomes known by {watch.fitted_until}. "
            f"It is validated on the rows of {watch.book.span(watch.new)}, matured since."
        )
        tests = [replace(test, name=f"{test.name}, {span}") for test, span in decided.tests]
        table = verdict_table("Tests behind the decision", tests, _RULE)
        review.parts.insert(0, Part("Decision", [Notice(scope), table]))
    if decided.action == "keep":
        note_waiting(review)
    return validated.then(Decided(watch, findings, decided))


@step("Log the review")
def log_review(review: Review, concluded: Handle) -> Handle[Review]:
    tracker, run_id = review.job.tracker, review.run_id
    params = {key: getattr(review, key) for key in ("action", "version", "status")}
    params["as_of"] = str(review.day)
    tracker.log(run_id, params=params, metrics=review.metrics, tags={"reason": review.reason})
    tables = [exhibit for exhibit in review.tables if isinstance(exhibit, Table)]
    own = [exhibit for part in review.parts if part.logged for exhibit in part.exhibits]
    tracker.log_exhibits(run_id, [*tables, *own])
    return concluded.then(review)
