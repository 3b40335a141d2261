"""Tasks that review the champion of one registered name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from filelock import Timeout

from ...models.assessment.outlook import BookOutlook
from ...models.assessment.records_end import records_notices
from ...models.assessment.review import ChampionReview, staleness
from ...models.assessment.validation.book import Findings
from ...models.assessment.validation.suite import at_a_glance, named_metrics, overview
from ...models.checks.extract_breaks import review_findings
from ...models.checks.findings import gravest
from ...models.exhibits import Notice, Table
from ...models.model.model import Model
from ...models.monitoring import decision
from ...models.monitoring.monitors import MONITORS
from ...models.monitoring.outlook_exhibits import OUTLOOK_PREFIX, outlook_chart, outlook_notices
from ...models.monitoring.quarters import quarter_exhibits
from ...models.monitoring.reservations import champion_status
from ...models.statistics.traffic_lights import table_of_tests
from ..machine.faults import machine_fault
from ..report.document import Part
from ..report.terminal import progress
from ..steps.registration import logged_failure
from ..steps.running import Handle, Job, step
from ..tracking.approval import registry_findings
from ..tracking.registry import CHAMPION, Registry
from .candidate import note_waiting, repeats
from .champion import champion_review_of, specifications_of
from .current_level import outlook_tags
from .history import past_quarters
from .review_record import ReviewRecord

_RULE = (
    "A red test leads to action only if the change is also large enough to matter, by the "
    "study's recalibration settings. The ranking is judged before the level. These p-values allow "
    "for the job's repeated looks, so they can exceed those of the validation tests."
)


@dataclass(frozen=True, eq=False)
class Decided:
    review: ChampionReview
    findings: Findings
    decision: decision.Decision


@contextmanager
def reviewing(record: ReviewRecord) -> Iterator[None]:
    """Open the review's MLflow run, and take its lock. A failure goes on the record and leaves
    other names be.

    The lock is held from the look for an earlier run until registration: two runs add one version.
    """
    job, name = record.job, record.name
    lock = job.workspace.lock(f"recalibrate-{name}")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        progress(f"{name}: waiting for another recalibration")
        lock.acquire()
    try:
        with job.child_run(f"{name} as of {record.day}", {"registered_as": name}) as record.run_id:
            yield
    except Exception as error:
        if machine_fault(error):
            raise
        failed = logged_failure(job, specifications_of(job.study, name)[0], error)
        record.failures.append(replace(failed, name=name))
    finally:
        lock.release()


@step("Find the champion", "Find the champion: {record.name}")
def find_champion(job: Job, record: ReviewRecord) -> Handle[Model | None]:
    """Load the champion, if any. A repeated review gets None too, and sets `record.version`."""
    registry, champion = Registry(job.tracker), None
    sample = job.portfolio.samples[specifications_of(job.study, record.name)[0]]
    if stale := staleness(sample, record.day, job.study.recalibration.grace_months):
        record.stale = True
        record.notices.append(stale)
    seen = sample.as_of(record.day)
    record.notices += records_notices(seen.records, seen.rows)
    if job.study.approval.second_person:
        registry.impose_second_person(record.name)
    is_repeated = repeats(record)
    for finding in registry_findings(registry, record.name):
        record.notices.insert(0, Notice(finding.message, finding.status))
        if finding.check == "unrecorded-champion":
            record.unrecorded = finding.message
    if not is_repeated and (version := registry.find(record.name, CHAMPION)):
        record.champion = record.reviewed = int(version.version)
        champion = registry.load(version)
    return Handle(job, record.name, champion)


@step("Score with the champion")
def score_champion(record: ReviewRecord, champion: Handle[Model | None]) -> Handle[ChampionReview]:
    assert champion.value
    progress(f"{record.name}: validating version {record.champion}")
    review, notices = champion_review_of(
        record.job.portfolio, record.name, champion.value, record.day
    )
    record.notices += notices + review.untested(record.day)
    record.data_findings += review_findings(review)
    record.data.stop_if_strict()
    return champion.then(review)


def _note_outlook(record: ReviewRecord, review: ChampionReview) -> None:
    record.summaries += outlook_notices(review)
    if isinstance(outlook := review.outlook, BookOutlook):
        record.metrics |= {OUTLOOK_PREFIX + key: value for key, value in outlook.figures.items()}
        record.tags |= outlook_tags(review, outlook)
        record.parts.append(Part("Outlook", [outlook_chart(outlook)]))


@step("Validate")
def validate_champion(
    record: ReviewRecord, scored: Handle[ChampionReview]
) -> Handle[tuple[ChampionReview, Findings]]:
    if scored.value.kind.has_obligors:
        _note_outlook(record, scored.value)
    findings = MONITORS[scored.value.kind].findings(scored.value)
    record.metrics |= named_metrics(findings)
    record.red_tests = findings.named("red")
    book, new = scored.value.book, scored.value.new
    span = book.span(new if new.height else book.newest)
    record.summaries += at_a_glance(f"The champion, version {record.champion}, on {span}", findings)
    tests, *remarks = overview(findings, f"Of the champion, version {record.champion}.")
    record.tables += remarks
    record.parts.append(Part("Champion: all tests", [tests]))
    record.parts += [
        Part(f"Champion: {title.lower()}", own) for title, own in findings.parts.items()
    ]
    return scored.then((scored.value, findings))


@step("Decide")
def decide(
    record: ReviewRecord, validated: Handle[tuple[ChampionReview, Findings]]
) -> Handle[Decided]:
    review, findings = validated.value
    decided = decision.decide(review)
    status = champion_status(review, findings, decided, record.day, stale=record.stale)
    record.action, record.reason = decided.action, status.reason
    record.status = gravest([status.status, record.data.status, record.unrecorded and "red"])
    if decided.tests:
        scope = (
            f"Version {record.champion} was fitted on the outcomes known by {review.fitted_until}."
        )
        if review.new.height:
            scope += (
                f" It is validated on the rows of {review.book.span(review.new)}, matured since."
            )
        tests = [replace(test, name=f"{test.name}, {span}") for test, span in decided.tests]
        table = table_of_tests("Tests behind the decision", tests, _RULE)
        record.parts.insert(0, Part("Decision", [Notice(scope), table]))
    if decided.action == "keep":
        note_waiting(record)
    return validated.then(Decided(review, findings, decided))


@step("Log the review")
def log_review(record: ReviewRecord, concluded: Handle) -> Handle[ReviewRecord]:
    tracker, run_id = record.job.tracker, record.run_id
    params = {key: getattr(record, key) for key in ("action", "version", "status")}
    params |= {"as_of": str(record.day), "reviewed_version": record.reviewed}
    if waiting := Registry(tracker).waiting(record.name):
        record.candidate = int(waiting.version)
    verdict = [
        *record.data.notices,
        Notice(f"{record.action}: {record.reason}", record.status or "info"),
    ]
    tracker.describe(run_id, verdict + record.notices, record.job.study.data.simulated)
    tags = {"reason": record.reason, "data_status": record.data.status} | record.tags
    tracker.log(run_id, params=params, metrics=record.metrics, tags=tags)
    tables = [exhibit for exhibit in record.tables if isinstance(exhibit, Table)]
    own = [exhibit for part in record.parts if part.logged for exhibit in part.exhibits]
    study = record.job.study
    quarters = [q for q in past_quarters(tracker, study.name, record.name) if q.as_of <= record.day]
    if record.repeated and quarters and quarters[-1].as_of == record.day:
        earlier = quarters[-1].metrics.items()
        record.metrics |= {key: value for key, value in earlier if key.startswith(OUTLOOK_PREFIX)}
    if history := quarter_exhibits(quarters, study.thresholds):
        record.parts.insert(0, Part("History", history))
    tracker.log_exhibits(run_id, [*tables, *history, *own])
    return concluded.then(record)
