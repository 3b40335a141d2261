"""Decide a specification's open choices on the training rows, and validate the result."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ...conf.specification import Specification
from ..estimators.inference import one_blas_thread
from ..exhibits import under
from ..model.family import Choice, family_of
from ..model.training import Training
from .crossvalidation import CrossValidation, cross_validate
from .level_choice import choose_level, is_level_open
from .slope_choice import choose_slope


def _pooled(choice: Choice, decide: Callable[[Specification], Choice]) -> Choice:
    """Make one choice for all segments, as one alone has too few defaults to choose well."""
    if not (by := getattr(choice.spec, "segment_by", None)):
        return choice.then(decide(choice.spec))
    pooled = choice.then(decide(choice.spec.replace(segment_by=None)))
    return replace(pooled, spec=pooled.spec.replace(segment_by=by))


def select_variables(choice: Choice, training: Training) -> Choice:
    """Make the family's own choices, such as its variables, terms or transition."""
    return _pooled(choice, lambda spec: family_of(spec).choose(spec, training))


def select_level(choice: Choice, training: Training) -> Choice:
    """Choose the level of the PDs on validation. Trials are then judged at that level."""
    level = choose_level(choice.spec, training)
    return choice.then(replace(level, exhibits=under("calibration", level.exhibits)))


def search_settings(choice: Choice, training: Training) -> Choice:
    """Choose the settings of the best Optuna trial."""
    from .search.tuning import tune  # Optuna takes a second to import.

    return _pooled(choice, lambda spec: tune(spec, training))


def validate_slope(choice: Choice, training: Training) -> Choice:
    """Choose the calibration slope last, as it is that of the model with all other choices made."""
    return choice.then(choose_slope(choice.spec, training))


class Choosing(NamedTuple):
    """One of the steps that settle what a specification leaves open."""

    name: str
    decide: Callable[[Choice, Training], Choice]
    is_open: Callable[[Specification], object]

    def run(self, choice: Choice, training: Training) -> Choice:
        with one_blas_thread():
            return self.decide(choice, training)


CHOICES = (
    Choosing("Select variables", select_variables, lambda spec: True),
    Choosing("Choose the level", select_level, is_level_open),
    Choosing("Search with Optuna", search_settings, lambda spec: spec.trials),
    Choosing("Validate the slope", validate_slope, lambda s: s.calibration.slope == "validated"),
)


def choose(spec: Specification, training: Training) -> Choice:
    """Return the specification with nothing left to choose, so that any refit repeats it."""
    choice = Choice(spec)
    for step in CHOICES:
        choice = step.run(choice, training) if step.is_open(spec) else choice
    return choice


def validate_choice(
    spec: Specification, choice: Choice, training: Training
) -> CrossValidation | None:
    """Cross-validate what was chosen or, if validation is nested, the act of choosing it."""
    if not (training.study.validation.nested and choice.searched):
        # Where trials ran side by side, the memory also holds three folds at once.
        return cross_validate(choice.spec, training, at_once=3 if spec.trials else 1)

    def decide(fold: Training) -> Specification:
        training.runner.say(f"choosing again on the {fold.rows.height:,} rows of a fold")
        return choose(spec, replace(fold, runner=training.runner)).spec

    return cross_validate(choice.spec, training, decide)
