"""Fit any specification on given training rows: estimate, calibrate, grade."""

from dataclasses import dataclass

import numpy as np

from ...conf.calibration import Scale
from ...conf.specification import Specification
from ...conf.study import Study
from ..data.columns import outcome_and_weight
from ..estimators.inference import one_blas_thread
from ..model.calibration import EDGE, Adjustment, calibrated, shift_to
from ..model.family import Estimate, Scored, family_of
from ..model.model import Model
from ..model.outcome_kinds import kind_of
from ..model.training import Training
from ..stored import Floats


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    estimate: Estimate
    train: Scored


def _scale(spec: Specification, study: Study) -> Scale:
    """Given bounds at the specification's horizon, so that a grade means one risk for all."""
    scale, months, own = study.scale, study.outcome.horizon_months, study.own_horizon(spec)
    if not (own and months and isinstance(scale.grades, dict)):
        return scale
    upper = 1 - (1 - np.array(list(scale.grades.values()))) ** (own / months)
    # Over a long horizon the worst bounds would all round to 1.
    upper = np.minimum(upper, 1 - EDGE * np.arange(len(upper))[::-1])
    return scale.replace(grades=dict(zip(scale.grades, upper.tolist(), strict=True)))


def _without_doubtful_level(training: Training, pd: Floats, floor: float) -> list[Adjustment]:
    """The shift that undoes what rows with windows that may be open took off the level."""
    records = training.history.records
    if records is None or records.doubtful_after is None:
        return []
    sure = ~training.rows.select(records.doubtful).to_series().to_numpy()
    if sure.all() or not sure.any():
        return []
    y, weight = outcome_and_weight(training.rows)
    rate, mean_pd = (float(np.average(v[sure], weights=weight[sure])) for v in (y, pd))
    if not max(mean_pd, floor, np.average(y, weights=weight)) < rate < 1:
        return []
    return [shift_to(pd[sure], weight[sure], rate, floor, "level of the complete records")]


def estimate(spec: Specification, training: Training) -> Estimate:
    with one_blas_thread():
        return family_of(spec).estimate(spec, training)


def calibrate(name: str, spec: Specification, estimate: Estimate, training: Training) -> Fit:
    """The model that turns an estimate's raw probabilities into PDs and grades."""
    study, sample, predictor = training.study, training.history, estimate.predictor
    y, weight = outcome_and_weight(training.rows)
    kind = kind_of(study)
    floor = kind.floor(study.scale)
    with one_blas_thread():
        raw = predictor.predict(training.rows, sample)
        calibration = estimate.calibration(Scored(training.rows, raw), spec.calibration, floor)
        if not spec.calibration.central_tendency:
            unfloored = calibrated(raw, calibration, 0)
            calibration = [*calibration, *_without_doubtful_level(training, unfloored, floor)]
        pd = calibrated(raw, calibration, floor)
        scale, cutoff = kind.grading(y, pd, weight, _scale(spec, study))
    model = Model(
        study=study.name,
        specification=name,
        family=spec.model,
        simulated=study.data.simulated,
        horizon_months=sample.horizon,
        gap_months=study.outcome.gap_months,
        philosophy=spec.philosophy,
        population=list(study.population.conditions.values()),
        as_of=training.as_of,
        converged=estimate.converged,
        inputs=sample.inputs.narrowed(predictor.features),
        predictor=predictor,
        calibration=calibration,
        level="pooled" if spec.calibration.level == "auto" else spec.calibration.level,
        scale=scale,
        points=study.points,
        cutoff=cutoff,
    )
    return Fit(model, estimate, Scored(training.rows, pd))


def fit(name: str, spec: Specification, training: Training) -> Fit:
    """Fit a specification as it stands; `choosing.choose` comes first where it has choices."""
    return calibrate(name, spec, estimate(spec, training), training)
