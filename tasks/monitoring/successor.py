"""Tasks that make a successor to the champion, compare the two, and register it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...conf.errors import RunError
from ...models.assessment.comparison import best
from ...models.assessment.result import Result
from ...models.exhibits import Exhibit, Notice
from ...models.model.model import Model
from ...models.monitoring.challenge import Plan, duel, level_challenger
from ...models.monitoring.review import Gate
from ...models.monitoring.succession import gate_table, impact, shared_gates
from ..files import write_text
from ..report.development import development_report
from ..report.document import Part
from ..running import Handle, step
from ..tracking.registry import Registry
from .candidate import propose
from .champion import specifications_of
from .record import Review
from .refit import ReplannedJob
from .review import Decided


@dataclass(frozen=True, eq=False)
class Successor:
    model: Model
    run_id: str
    """The MLflow run that holds it."""
    gates: list[Gate] = field(default_factory=list)
    exhibits: list[Exhibit] = field(default_factory=list)


def _stored(review: Review, model: Model, exhibits: list[Exhibit]) -> Successor:
    write_text(review.job.folder / f"{review.name}-recalibrated.json", model.to_json())
    Registry(review.job.tracker).log_model(review.run_id, model)
    return Successor(model, review.run_id, exhibits=exhibits)


@step("Recalibrate")
def recalibrate_champion(review: Review, decided: Handle[Decided]) -> Handle[Successor]:
    decision = decided.value.decision
    assert decision.model
    return decided.then(_stored(review, decision.model, decision.exhibits))


@step("Plan the refit")
def plan_refit(review: Review, decided: Handle[Decided] | Handle[Model | None]) -> ReplannedJob:
    if isinstance(made := decided.value, Decided):
        watch = made.watch
        plan = Plan(
            review.day, watch.fitted_until, made.decision.failing_from, watch.champion.scale
        )
    else:
        review.action, review.reason = "redevelop", "There is no champion, so one is developed."
        plan = Plan(review.day)
    # Apart from the checkpoints of another date or champion.
    checkpoints = review.job.checkpoints / f"{review.day}-{review.name}-{review.champion}"
    checkpoints.mkdir(exist_ok=True)
    names = specifications_of(review.job.study, review.name)
    job = replace(review.job, checkpoints=checkpoints)
    return ReplannedJob(**vars(job), names=names, plan=plan)


@step("Choose the best on validation", "Choose the best on validation: {review.name}")
def choose_best(review: Review, developed: Sequence[Handle[Result]]) -> Handle[Successor]:
    job, results = developed[0].job, [handle.value for handle in developed]
    review.failures += [result for result in results if result.error]
    report = development_report(job.portfolio, results, {}, job.run_id)
    review.parts += [Part("Development", report.verdict), *report.parts]
    winner = best(results)
    if winner is None or winner.model is None:
        raise RunError("No specification gave a converged model, so nothing is registered.")
    review.notices.append(Notice(f"'{winner.name}' is best on validation."))
    return Handle(job, review.name, Successor(winner.model, winner.run_id))


@step("Set the level")
def set_level(
    review: Review, refitted: Handle[Successor], decided: Handle[Decided]
) -> Handle[Successor]:
    model = refitted.value.model
    training = refitted.job.portfolio.holdout(model.specification).training
    level = level_challenger(decided.value.watch, model, training)
    if not level.model:
        return refitted.then(refitted.value)
    notice = Notice(f"The refit has a new level too. {level.reason}")
    return refitted.then(_stored(review, level.model, [notice, *level.exhibits]))


@step("Compare with the champion")
def compare(
    review: Review, levelled: Handle[Successor], decided: Handle[Decided]
) -> Handle[Successor]:
    successor = levelled.value
    holdout = levelled.job.portfolio.holdout(successor.model.specification)
    paired = duel(decided.value.watch, successor.model, holdout)
    review.metrics |= paired.metrics
    exhibits = successor.exhibits + paired.exhibits
    return levelled.then(replace(successor, gates=paired.gates, exhibits=exhibits))


@step("Measure the shift")
def measure_shift(
    review: Review, made: Handle[Successor], decided: Handle[Decided]
) -> Handle[Successor]:
    successor, watch, sample = made.value, decided.value.watch, decided.value.watch.sample
    if review.action == "redevelop":
        sample = review.job.portfolio.samples[successor.model.specification].as_of(review.day)
    shift = impact(watch, successor.model, sample)
    stale = review.stale or not watch.lost(review.day).is_empty()
    gates = successor.gates + shared_gates(watch, decided.value.findings, shift, stale)
    review.metrics |= shift.metrics
    review.notices.append(Notice(shift.sentence))
    review.tables.insert(0, gate_table(gates))
    review.parts.insert(1, Part("Candidate", [*shift.exhibits, *successor.exhibits]))
    return made.then(replace(successor, gates=gates))


@step("Register")
def register(review: Review, made: Handle[Successor]) -> Handle[Successor]:
    propose(review, made.value.model, made.value.run_id, made.value.gates)
    return made.then(made.value)
