"""Decide a specification's open choices on the training rows, and validate the result."""

from dataclasses import dataclass, replace

from ...conf.flag import FlagSpecification
from ...conf.specification import Specification
from ..estimators.inference import one_blas_thread
from ..exhibits import Notice
from ..model.family import Choice, family_of
from ..model.splitting import validation_folds
from ..model.training import Training
from .crossvalidation import CrossValidation, cross_validate
from .selection.selecting import select


@dataclass(frozen=True)
class Optimism(Notice):
    """Marks a specification whose validation rows took part in its choices."""


def _then(before: Choice, after: Choice) -> Choice:
    return Choice(after.spec, before.exhibits + after.exhibits, before.metrics | after.metrics)


def _decide(spec: Specification, training: Training) -> Choice:
    if isinstance(spec, FlagSpecification) and spec.segment_by:
        # A segment alone has too few defaults to choose well, so all share the pooled choice.
        pooled = _decide(spec.replace(segment_by=None), training)
        return replace(pooled, spec=pooled.spec.replace(segment_by=spec.segment_by))
    choice = family_of(spec).choose(spec, training)
    if isinstance(spec, FlagSpecification) and choice.spec.selection.method != "none":
        choice = _then(choice, select(choice.spec, training))
    if choice.spec.trials:
        from .search.tuning import tune  # Optuna takes a second to import.

        choice = _then(choice, tune(choice.spec, training))
    return choice


def _has_chosen(spec: Specification, choice: Choice) -> bool:
    return bool(choice.exhibits) and choice.spec != spec


def choose(spec: Specification, training: Training) -> Choice:
    """The family's own choices, then the variables, then the tuned settings.

    The result has nothing left to choose: `fit` repeats it on any training rows.
    """
    with one_blas_thread():
        choice = _decide(spec, training)
    if not _has_chosen(spec, choice) or not validation_folds(training):
        return choice
    if training.study.validation.nested:
        notice = Notice("Each validation fold repeats these choices on its own training rows.")
    else:
        notice = Optimism(
            "The validation metrics are optimistic: the rows they are measured on also chose the "
            "variables or settings. The test metrics are not affected. Set validation.nested to "
            "repeat the choice inside each fold.",
            "amber",
        )
    return replace(choice, exhibits=[*choice.exhibits, notice])


def validate(spec: Specification, choice: Choice, training: Training) -> CrossValidation | None:
    """Cross-validate what was chosen or, if validation is nested, the act of choosing it."""
    if not (training.study.validation.nested and _has_chosen(spec, choice)):
        return cross_validate(choice.spec, training)

    def decide(fold: Training) -> Specification:
        training.runner.say(f"choosing again on the {fold.rows.height:,} rows of a fold")
        with one_blas_thread():
            return _decide(spec, replace(fold, runner=training.runner)).spec

    return cross_validate(choice.spec, training, decide)
