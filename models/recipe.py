"""The recipe of a fit: its steps, and the only statement of their order.

The flows run each step as a Prefect task. `obligor.fit`, the tests and the benchmarks call
`fit_model` or `develop`. No step sees a test row: only `evaluate` does, after the last of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..conf.errors import InputError, RunError
from ..conf.specification import Specification
from ..conf.study import Study
from .assessment.performance import result_of, with_reference
from .assessment.result import Result
from .capital.chain import with_capital
from .capital.judging import judge_capital
from .families.arrears.step_calibration import with_calibrated_steps
from .lifetime.hazards import with_lifetime
from .lifetime.judging import judge_lifetime
from .model.family import Choice, Estimate
from .model.model import Model
from .model.recency import with_recency
from .model.splitting import Holdout
from .model.training import Training
from .pipeline import choosing, fitting
from .pipeline.crossvalidation import CrossValidation
from .preparation.design import bin_features
from .preparation.undersampling import undersample


@dataclass(frozen=True, eq=False)
class Draft:
    """A specification on its way to a model, as one step hands it to the next."""

    name: str
    choice: Choice
    estimate: Estimate | None = None
    calibrated: fitting.Fit | None = None
    folds: CrossValidation | None = None

    @property
    def fit(self) -> fitting.Fit:
        assert self.calibrated, "the draft has not been calibrated yet"
        return self.calibrated

    @property
    def model(self) -> Model:
        return self.fit.model


Work = Callable[[Draft, Training], Draft]


@dataclass(frozen=True)
class Step:
    name: str
    """The name of its task in Prefect's graph."""
    run: Work
    applies: Callable[[Specification, Study], object] = lambda spec, study: True


def _undersample(draft: Draft, training: Training) -> Draft:
    """Draw the undersample. Like the bins, it stays in the training rows' memo for later steps."""
    spec = draft.choice.spec
    undersample(with_recency(training, spec.half_life_months), spec.undersampling)
    return draft


def _bin(draft: Draft, training: Training) -> Draft:
    spec = draft.choice.spec
    drawn = undersample(with_recency(training, spec.half_life_months), spec.undersampling)
    bin_features(spec, drawn.training)
    return draft


def _choice_step(step: choosing.Choosing) -> Step:
    def run(draft: Draft, training: Training) -> Draft:
        return replace(draft, choice=step.run(draft.choice, training))

    return Step(step.name, run, lambda spec, _: step.is_open(spec))


def _estimate(draft: Draft, training: Training) -> Draft:
    return replace(draft, estimate=fitting.estimate(draft.choice.spec, training))


def _calibrate(draft: Draft, training: Training) -> Draft:
    assert draft.estimate
    fit = fitting.calibrate(draft.name, draft.choice.spec, draft.estimate, training)
    return replace(draft, calibrated=fit)


def _adding(add: Callable[[fitting.Fit, Any, Training], fitting.Fit]) -> Work:
    """Return the work of a step that adds something on top of the fitted model."""
    return lambda draft, training: replace(
        draft, calibrated=add(draft.fit, draft.choice.spec, training)
    )


def _cross_validate(draft: Draft, training: Training) -> Draft:
    study = training.study
    folds = choosing.validate_choice(study.specifications[draft.name], draft.choice, training)
    fit = with_reference(draft.fit, folds, study.outcome.kind)
    return replace(draft, calibrated=fit, folds=folds)


STEPS = (
    Step("Undersample", _undersample, lambda spec, _: spec.is_undersampled),
    Step("Bin and weigh evidence", _bin, lambda spec, _: spec.is_binned),
    *map(_choice_step, choosing.CHOICES),
    Step("Estimate", _estimate),
    Step("Calibrate and grade", _calibrate),
    Step(
        "Fit the lifetime hazards",
        _adding(with_lifetime),
        lambda spec, _: getattr(spec, "lifetime", None),
    ),
    Step(
        "Calibrate the later steps",
        _adding(lambda fit, _, training: with_calibrated_steps(fit, training)),
        lambda spec, _: spec.model in ("panel_probit", "panel_tobit"),
    ),
    Step("Cross-validate", _cross_validate),
    Step("Set the capital PDs", _adding(with_capital), lambda _, study: study.capital),
)


def first_draft(name: str, study: Study) -> Draft:
    return Draft(name, Choice(study.specifications[name]))


def steps_of(name: str, study: Study) -> list[Step]:
    """Return the steps that one of the study's specifications takes, in order."""
    return [step for step in STEPS if step.applies(study.specifications[name], study)]


def fit_model(name: str, training: Training) -> Draft:
    """Take a specification through all its steps. The result's model is the one to store."""
    draft = first_draft(name, training.study)
    for step in steps_of(name, training.study):
        draft = step.run(draft, training)
    return draft


def evaluate(draft: Draft, holdout: Holdout) -> Result:
    """Judge a finished draft on the test rows."""
    judges = (judge_lifetime, judge_capital)
    return result_of(draft.fit, draft.choice, draft.folds, holdout, judges)


def develop(name: str, holdout: Holdout) -> Result:
    """Fit a specification on the training rows, and judge it on the test rows."""
    return evaluate(fit_model(name, holdout.training), holdout)


def failure(name: str, study: Study, error: Exception) -> Result:
    """Return what stands for a specification that failed, so that the others keep their results."""
    expected = isinstance(error, InputError | RunError)
    reason = str(error) if expected else f"{type(error).__name__}: {error}"
    group = study.registered_name(study.specifications[name])
    return Result(name, group, error=reason, bad_input=isinstance(error, InputError))
