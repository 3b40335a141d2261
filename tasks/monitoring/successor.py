"""Tasks that make a successor to the champion, compare the two, and register it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from ...conf.errors import RunError
from ...models.assessment.comparison import best
from ...models.assessment.result import Result
from ...models.assessment.review import Gate
from ...models.assessment.validation.suite import at_a_glance
from ...models.capital.chain_exhibits import chain_exhibits
from ...models.capital.renewal import refit_with_capital
from ...models.exhibits import Exhibit, Notice
from ...models.export.results import Results, after_recalibration
from ...models.model.model import Model
from ...models.monitoring.challenge import RefitPlan, level_challenger, paired_comparison
from ...models.monitoring.succession import gate_table, impact, shared_gates
from ..export.results import SUFFIX, read_results, write_results
from ..reading.portfolio import Portfolio
from ..report.development import development_report
from ..report.document import Part
from ..steps.registration import complete_results
from ..steps.running import Handle, Job, step
from ..storage.files import about, write_text
from ..tracking.registry import Registry
from .candidate import propose
from .champion import specifications_of
from .review_record import ReviewRecord
from .reviewing import Decided

# Kept while the data is, so that specifications share their folds and bins as in `develop`.
_replanned: WeakKeyDictionary[Portfolio, dict[tuple[str, ...], Portfolio]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class ReplannedJob(Job):
    """A job whose training and test rows follow a plan instead of the study's split."""

    names: list[str]
    plan: RefitPlan

    @property
    def portfolio(self) -> Portfolio:
        whole = super().portfolio
        views, key = _replanned.setdefault(whole, {}), (self.run_id, *self.names)
        if key not in views:
            with about(self.study.data.path):
                samples = {whole.samples[name] for name in self.names}
                holdouts = {sample: self.plan.holdout(sample, self.study) for sample in samples}
            views[key] = replace(whole, holdouts=holdouts)
        return views[key]


@dataclass(frozen=True, eq=False)
class Successor:
    model: Model
    run_id: str
    """The MLflow run that holds it."""
    gates: list[Gate] = field(default_factory=list)
    exhibits: list[Exhibit] = field(default_factory=list)


def _stored(
    record: ReviewRecord, model: Model, exhibits: list[Exhibit], earlier: Results | None
) -> Successor:
    """Write and log a recalibrated model. `earlier` are the results of the one it comes from."""
    path = write_text(record.job.folder / f"{record.name}-recalibrated.json", model.to_json())
    origin = Notice(f"It results from the review as of {record.day}. {record.reason}")
    renewed = [*record.data.notices, origin, *exhibits]
    renewed += chain_exhibits(model) if model.capital else []
    found = after_recalibration(earlier, renewed, record.data.notices[0])
    results = write_results(path, model, found)
    Registry(record.job.tracker).log_model(record.run_id, model, results=results)
    return Successor(model, record.run_id, exhibits=exhibits)


@step("Recalibrate")
def recalibrate_champion(record: ReviewRecord, decided: Handle[Decided]) -> Handle[Successor]:
    decision = decided.value.decision
    assert decision.model
    registry = Registry(record.job.tracker)
    version = registry.require(record.name, str(record.reviewed))
    earlier = registry.results(version, decided.value.review.champion)
    return decided.then(_stored(record, decision.model, decision.exhibits, earlier))


@step("Plan the refit")
def plan_refit(
    record: ReviewRecord, decided: Handle[Decided] | Handle[Model | None]
) -> ReplannedJob:
    if isinstance(made := decided.value, Decided):
        review = made.review
        plan = RefitPlan(
            record.day, review.fitted_until, made.decision.failing_from, review.champion.scale
        )
    else:
        record.action, record.reason = "redevelop", "There is no champion, so one is developed."
        plan = RefitPlan(record.day)
    # Apart from the checkpoints of another date or champion.
    checkpoints = record.job.checkpoints / f"{record.day}-{record.name}-{record.champion}"
    checkpoints.mkdir(exist_ok=True)
    names = specifications_of(record.job.study, record.name)
    job = replace(record.job, checkpoints=checkpoints)
    return ReplannedJob(**vars(job), names=names, plan=plan)


@step("Choose the best on validation", "Choose the best on validation: {record.name}")
def choose_best(record: ReviewRecord, developed: Sequence[Handle[Result]]) -> Handle[Successor]:
    job, results = developed[0].job, [handle.value for handle in developed]
    record.failures += [result for result in results if result.error]
    report = development_report(job.portfolio, results, {}, job.run_id)
    complete_results(job, results, report)
    record.parts += [Part("The refit", report.verdict)]
    record.parts += [replace(part, folded=True) for part in report.parts]
    winner = best(results)
    if winner is None or winner.model is None:
        raise RunError("No specification gave a converged model, so nothing is registered.")
    record.summaries += at_a_glance(
        f"The refit, '{winner.name}', on its test rows", winner.findings
    )
    record.notices.append(Notice(f"'{winner.name}' is best on validation."))
    return Handle(job, record.name, Successor(winner.model, winner.run_id))


@step("Set the level")
def level_refit(
    record: ReviewRecord, refitted: Handle[Successor], decided: Handle[Decided]
) -> Handle[Successor]:
    model = refitted.value.model
    training = refitted.job.portfolio.holdout(model.specification).training
    review, exhibits = decided.value.review, []
    level = level_challenger(review, model, training)
    if level.model:
        exhibits = [Notice(f"The refit has a new level too. {level.reason}"), *level.exhibits]
        caveat = "The refit's table shows its PDs before the candidate's new level."
        record.notices.append(Notice(f"{caveat} {level.reason}"))
    sample = record.job.portfolio.samples[model.specification]
    final = refit_with_capital(review, level.model or model, sample, record.day)
    if final is model:
        return refitted.then(refitted.value)
    earlier = read_results(refitted.job.folder / f"{model.specification}{SUFFIX}", model)
    return refitted.then(_stored(record, final, exhibits, earlier))


@step("Compare with the champion")
def compare(
    record: ReviewRecord, levelled: Handle[Successor], decided: Handle[Decided]
) -> Handle[Successor]:
    successor = levelled.value
    holdout = levelled.job.portfolio.holdout(successor.model.specification)
    paired = paired_comparison(decided.value.review, successor.model, holdout)
    record.metrics |= paired.metrics
    exhibits = successor.exhibits + paired.exhibits
    return levelled.then(replace(successor, gates=paired.gates, exhibits=exhibits))


@step("Measure the shift")
def measure_shift(
    record: ReviewRecord, made: Handle[Successor], decided: Handle[Decided]
) -> Handle[Successor]:
    successor, review, sample = made.value, decided.value.review, decided.value.review.sample
    if record.action == "redevelop":
        sample = record.job.portfolio.samples[successor.model.specification].as_of(record.day)
    shift = impact(review, successor.model, sample)
    stale = record.stale or not review.lost(record.day).is_empty()
    gates = successor.gates + shared_gates(review, decided.value.findings, shift, stale)
    faults = record.data.named("red")
    gates.append(Gate("The data check is not red", not faults, ", ".join(faults)))
    record.metrics |= shift.metrics
    record.notices.append(Notice(shift.sentence))
    record.tables.insert(0, gate_table(gates))
    record.parts.insert(1, Part("Candidate", [*shift.exhibits, *successor.exhibits]))
    if successor.model.capital:
        chain = chain_exhibits(successor.model)
        record.parts.insert(2, Part("The candidate's capital PDs", chain))
        record.notices += [e for e in chain if isinstance(e, Notice) and e.level == "red"]
    return made.then(replace(successor, gates=gates))


@step("Register")
def register_successor(record: ReviewRecord, made: Handle[Successor]) -> Handle[Successor]:
    propose(record, made.value.model, made.value.run_id, made.value.gates)
    return made.then(made.value)
