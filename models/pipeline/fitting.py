"""Fit any specification on given training rows: estimate, calibrate, grade."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...conf.calibration import Scale
from ...conf.specification import Specification
from ..data.columns import WEIGHT, numbers, outcome_and_weight
from ..estimators.inference import one_blas_thread
from ..exhibits import Notice
from ..model.calibration import EDGE, calibrated, with_slope
from ..model.family import Estimate, Scored, family_of
from ..model.level import level_rule, period_shares
from ..model.model import Model
from ..model.outcome_kinds import kind_of
from ..model.recency import with_recency
from ..model.scope import Scope
from ..model.stance import Stance
from ..model.training import Training
from ..statistics.hazards import at_horizon
from .levelling import Levelled, set_level
from .passing_scale import passing_scale


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    estimate: Estimate
    train: Scored
    levelled: Levelled

    def amended(self, notices: Sequence[Notice] = (), **fields: Any) -> Self:
        """Return the fit with more notices, and other values in some of its model's fields."""
        estimate = replace(self.estimate, notices=[*self.estimate.notices, *notices])
        return replace(self, model=self.model.model_copy(update=fields), estimate=estimate)


def _scale(spec: Specification, training: Training) -> Scale:
    """Move given bounds to the specification's horizon, so that a grade means one risk for all."""
    study = training.study
    if kept := training.scale:
        grades = dict(zip(kept.grades, kept.upper, strict=True))
        return study.scale.replace(grades=grades, pass_tests=False)
    scale, months, own = study.scale, study.outcome.horizon_months, study.own_horizon(spec)
    if not (own and months and isinstance(scale.grades, dict)):
        return scale
    upper = np.r_[at_horizon(np.array([*scale.grades.values()][:-1]), own / months), 1]
    # Over a long horizon the worst bounds would all round to 1.
    upper = np.minimum(upper, 1 - EDGE * np.arange(len(upper))[::-1])
    return scale.replace(grades=dict(zip(scale.grades, upper.tolist(), strict=True)))


def estimate(spec: Specification, training: Training) -> Estimate:
    with one_blas_thread():
        return family_of(spec).estimate(spec, training)


def calibrate(name: str, spec: Specification, estimate: Estimate, training: Training) -> Fit:
    """Return the model that turns an estimate's raw probabilities into PDs and grades."""
    study, sample, predictor = training.study, training.history, estimate.predictor
    y, weight = outcome_and_weight(training.rows)
    fitted = with_recency(training, getattr(spec, "half_life_months", None)).rows
    kind = kind_of(study)
    grades = _scale(spec, training)
    floor = kind.floor(grades)
    rule, tendency = level_rule(spec, sample.has_time), spec.calibration.central_tendency
    with one_blas_thread():
        raw = predictor.predict(training.rows, sample)
        calibration = estimate.calibration(Scored(fitted, raw), spec.calibration)
        if isinstance(slope := spec.calibration.slope, float):
            curved = calibrated(raw, calibration, 0)
            calibration.append(with_slope(curved, numbers(fitted, WEIGHT), slope))
        levelled = set_level(rule, tendency, training, calibrated(raw, calibration, 0), floor)
        calibration = [*calibration, *levelled.steps]
        pd = calibrated(raw, calibration, floor)
        scale, cutoff = kind.grading(y, pd, weight, grades)
    population = list(study.population.conditions.values())
    target = levelled.target
    counted = (target.rows, target.weight) if target else (fitted, numbers(fitted, WEIGHT))
    model = Model(
        study=study.name,
        specification=name,
        family=spec.model,
        simulated=study.data.simulated,
        horizon_months=sample.horizon,
        gap_months=study.outcome.gap_months,
        philosophy=spec.philosophy,
        population=population,
        scope=Scope.of(population, sample, training.rows, predictor),
        as_of=training.as_of,
        converged=estimate.converged,
        inputs=sample.inputs.narrowed(predictor.features),
        predictor=predictor,
        calibration=calibration,
        level=rule.level,
        level_periods=period_shares(*counted, sample.inputs.frequency) if kind.has_obligors else {},
        stance=Stance.of(rule.level, spec.philosophy, anchored=tendency is not None),
        scale=scale,
        points=study.points,
        cutoff=cutoff,
    )
    train = Scored(training.rows.hstack(model.predictor.shadow_grades(training.rows)), pd)
    if grades.pass_tests:
        scale = passing_scale(train, train.effect(model), grades, study.thresholds)
        model = model.model_copy(update={"scale": scale})
    return Fit(model, estimate, train, levelled)


def fit(name: str, spec: Specification, training: Training) -> Fit:
    """Estimate and calibrate a specification as it stands. `recipe` has the whole fit."""
    return calibrate(name, spec, estimate(spec, training), training)
