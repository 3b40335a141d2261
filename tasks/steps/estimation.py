"""Tasks that choose, fit and judge one specification."""

from dataclasses import dataclass, replace

from ...models.assessment.performance import result_of, with_reference
from ...models.assessment.result import Result
from ...models.families.arrears.step_calibration import with_calibrated_steps
from ...models.model.family import Choice, Estimate
from ...models.pipeline import choosing, fitting
from ...models.pipeline.capital import with_capital
from ...models.pipeline.crossvalidation import CrossValidation
from ...models.pipeline.lifetime import with_lifetime
from ..running import Handle, step
from .preparation import training_of
from .reuse import keep_result


@dataclass(frozen=True, eq=False)
class Fitted:
    choice: Choice
    fit: fitting.Fit
    folds: CrossValidation | None = None


@step("Select variables")
def select_variables(rows: Handle[Choice]) -> Handle[Choice]:
    return rows.then(choosing.select_variables(rows.value, training_of(rows)))


@step("Choose the level")
def select_level(selected: Handle[Choice]) -> Handle[Choice]:
    return selected.then(choosing.select_level(selected.value, training_of(selected)))


@step("Search with Optuna")
def search_settings(selected: Handle[Choice]) -> Handle[Choice]:
    return selected.then(choosing.search_settings(selected.value, training_of(selected)))


@step("Estimate")
def estimate(chosen: Handle[Choice]) -> Handle[tuple[Choice, Estimate]]:
    return chosen.then((chosen.value, fitting.estimate(chosen.value.spec, training_of(chosen))))


@step("Calibrate and grade")
def calibrate(estimated: Handle[tuple[Choice, Estimate]]) -> Handle[Fitted]:
    choice, raw = estimated.value
    fit = fitting.calibrate(estimated.name, choice.spec, raw, training_of(estimated))
    return estimated.then(Fitted(choice, fit))


@step("Fit the lifetime hazards")
def fit_lifetime(calibrated: Handle[Fitted]) -> Handle[Fitted]:
    fitted = calibrated.value
    fit = with_lifetime(fitted.fit, fitted.choice.spec, training_of(calibrated))
    return calibrated.then(replace(fitted, fit=fit))


@step("Calibrate the later steps")
def calibrate_steps(calibrated: Handle[Fitted]) -> Handle[Fitted]:
    fit = with_calibrated_steps(calibrated.value.fit, training_of(calibrated))
    return calibrated.then(replace(calibrated.value, fit=fit))


@step("Cross-validate")
def cross_validate(calibrated: Handle[Fitted]) -> Handle[Fitted]:
    study, fitted = calibrated.job.study, calibrated.value
    spec = study.specifications[calibrated.name]
    folds = choosing.validate(spec, fitted.choice, training_of(calibrated))
    fit = with_reference(fitted.fit, folds, study.outcome.kind)
    return calibrated.then(replace(fitted, fit=fit, folds=folds))


@step("Set the capital PDs")
def set_capital(validated: Handle[Fitted]) -> Handle[Fitted]:
    fitted = validated.value
    fit = with_capital(fitted.fit, fitted.choice.spec, training_of(validated))
    return validated.then(replace(fitted, fit=fit))


@step("Evaluate")
def evaluate(validated: Handle[Fitted]) -> Handle[Result]:
    job, name, fitted = validated.job, validated.name, validated.value
    result = result_of(fitted.fit, fitted.choice, fitted.folds, job.portfolio.holdout(name))
    return validated.then(keep_result(validated, result))
