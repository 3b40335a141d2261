"""Measure the calibration slope on the validation folds, and adopt it if it differs from 1."""

from contextlib import suppress

import numpy as np

from ...conf.errors import InputError, RunError
from ...conf.specification import Specification
from ..data.columns import OBLIGOR
from ..estimators.links import LOGIT
from ..estimators.single_index import fit_index
from ..exhibits import Notice
from ..model.calibration import log_odds
from ..model.family import Choice, Scored, pool
from ..model.outcome_kinds import defaults_in
from ..model.splitting import validation_folds
from ..model.training import Training
from ..statistics.discrimination import Z95
from .crossvalidation import fit_fold

_PLAUSIBLE = (0.5, 2)
"""A slope beyond these shows a fault of the model or the data, which scaling would only hide."""


def calibration_slope(held_out: Scored, effect: float = 1.0) -> tuple[float, float] | None:
    """Return the slope of a logit of the outcome on the PD's log-odds, and its 95% margin.

    Each fold has its own intercept: under a cycle its model misses the level, which one intercept
    would take for a slope below 1. The margin is clustered by obligor. Weighted rows have the
    design `effect` instead.
    """
    y, pd, weight = held_out.arrays
    if not np.ptp(pd):
        return None
    obligors = held_out.rows[OBLIGOR].to_numpy() if (weight == 1).all() else None
    sizes = held_out.part_sizes or (len(pd),)
    x = np.c_[log_odds(pd), np.eye(len(sizes))[:, 1:].repeat(sizes, axis=0)]
    fit = fit_index(LOGIT, x, y, weight, ["PD"] + ["fold"] * (len(sizes) - 1), obligors)
    if not fit.converged:
        return None
    variance = fit.covariance[1, 1] * (effect if obligors is None else 1)
    return float(fit.slopes[0]), Z95 * float(np.sqrt(variance))


def _validated(spec: Specification, training: Training) -> tuple[float, float] | None:
    parts, counts, effect = [], [], 1.0
    for fold in validation_folds(training):
        # A backtest's origin must not fail for a fold. `develop` reports it as it validates.
        with suppress(InputError, RunError):
            model, scored = fit_fold(spec, fold, keep=True)
            parts.append(scored)
            counts.append((defaults_in(fold.rows)[0], defaults_in(fold.training.rows)[0]))
            effect = max(effect, scored.effect(model))
    if not (parts and (found := calibration_slope(pool(parts), effect))):
        return None
    # Each fold's model errs by chance too, and the final model does not share that error.
    held, trained = np.array(counts).T
    return found[0], found[1] * np.sqrt(1 + np.average(held / trained, weights=held))


def choose_slope(spec: Specification, training: Training) -> Choice:
    """Return the specification with its slope written out, or with none."""
    chosen, text = None, "The validation folds give no calibration slope, so none is applied."
    if found := _validated(spec, training):
        slope, margin = found
        if abs(slope - 1) > margin and _PLAUSIBLE[0] <= slope <= _PLAUSIBLE[1]:
            chosen = round(slope, 4)
        text = f"The folds' calibration slope is {slope:.2f} ± {margin:.2f} (95%). " + (
            "The log-odds are multiplied by it, which flatters validation's slope and likelihood."
            if chosen
            else "It is not applied, as it may be 1, or is too far from 1 for scaling to mend."
        )
    validation = training.study.validation
    # AUC cannot see the slope, so choosing one does not flatter it.
    searched = validation.nested or bool(chosen and validation.criterion != "auc")
    settled = spec.replace(calibration=spec.calibration.replace(slope=chosen))
    return Choice(settled, [Notice(text, topic="calibration")], searched=searched)
