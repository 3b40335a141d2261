"""Tune any specification: each trial refits the whole of it in each validation fold."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ....conf.errors import InputError, RunError
from ....conf.search import Range, setting, with_settings
from ....conf.specification import Specification
from ...data.columns import ROW
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...model.criteria import NOTCHES, Criterion
from ...model.family import Choice, family_of
from ...model.level import implied_level
from ...model.outcome_kinds import criterion_of, kind_of
from ...model.splitting import Holdout, validation_folds
from ...model.training import Training
from ..crossvalidation import fit_fold
from .optimiser import Settings, Trial, best_trial, optimise

_AT_ONCE = 4


def _loss(spec: Specification, fold: Holdout) -> float:
    model, scored = fit_fold(spec, fold)
    if not model.converged:
        raise RunError("The fit did not converge in a validation fold.")
    if (criterion := criterion_of(fold.training.study)) is NOTCHES:
        return family_of(spec).measure(model, scored, fold.sample, fitted=False)[criterion.metric]
    return criterion.loss(*scored.arrays)


def _settled(fixed: Specification, settings: Settings) -> Specification:
    try:
        return with_settings(fixed, settings)
    except ValueError as error:
        raise InputError(f"These settings do not go together: {error}") from None


@dataclass(frozen=True, eq=False)
class _Losses:
    """A trial's loss in each fold."""

    fixed: Specification
    training: Training

    def __call__(self, settings: Settings) -> Iterator[float]:
        tried = _settled(self.fixed, settings)
        for fold in validation_folds(self.training):
            if any(key.startswith("undersampling") for key in settings):
                # Each ratio draws its own copy of the rows, which must not outlive the trial.
                fold = replace(fold, training=replace(fold.training, memo={}))
            yield _loss(tried, fold)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without folds and bins, which another process makes faster than it gets them."""
        return type(self), (self.fixed, replace(self.training.quietly(), memo={}))


def _name(spec: Specification, training: Training) -> str:
    """Return a name that tells this search from those of other specifications, folds and dates."""
    digest = hashlib.sha256(training.rows[ROW].to_numpy().tobytes())
    digest.update(f"{training.as_of} {training.study.seed} {spec.model_dump_json()}".encode())
    return f"{spec.model}-{digest.hexdigest()[:32]}"


def _shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _at_edge(spec: Specification, best: Trial) -> list[str]:
    edges = []
    for key, values in spec.search.items():
        if isinstance(values, Range):
            points = np.array([values.low, best.settings[key], values.high])
            low, chosen, high = np.log(points) if values.log else points
            if not 0.02 < (chosen - low) / (high - low) < 0.98:
                edges.append(key)
    return edges


def _describe(
    spec: Specification, trials: list[Trial], best: Trial, criterion: Criterion
) -> list[Exhibit]:
    label, sign = f"Validation {criterion.label}", criterion.sign
    losses = np.array([np.nan if trial.loss is None else trial.loss for trial in trials])
    numbers = np.arange(1, len(trials) + 1)
    frame = pl.DataFrame(
        {
            "Trial": numbers,
            "Result": ["best" if trial is best else trial.state for trial in trials],
            label: pl.Series(sign * losses).fill_nan(None),
            "Folds": [trial.folds for trial in trials],
            **{key: [_shown(trial.settings[key]) for trial in trials] for key in best.settings},
            "Note": [trial.reason for trial in trials],
        }
    )
    pruned, failed = (sum(t.state == state for t in trials) for state in ("pruned", "failed"))
    settings = ", ".join(f"{key} {_shown(value)}" for key, value in best.settings.items())
    text = (
        f"Of {len(trials)} trials ({pruned} pruned, {failed} failed), trial {best.number} is "
        f"best: {settings}."
    )
    if edges := _at_edge(spec, best):
        text += f" At the edge of its range: {', '.join(edges)}."
    series = [
        Series("points", numbers, sign * losses, "Complete trial"),
        Series("step", numbers, sign * np.fmin.accumulate(losses), "Best so far"),
    ]
    note = "A trial is pruned once its mean over the folds so far is worse than the median trial's."
    return [
        Notice(text, "amber" if 2 * failed > len(trials) else "info"),
        Chart("Search history", [Panel(series, Axis("Trial"), Axis(label))], note),
        Table("Search trials", frame, note, {label: ".5f"}, folded=True),
    ]


def tune(spec: Specification, training: Training) -> Choice:
    """Return the specification with the settings of its best trial, and no search left."""
    assert spec.trials
    folds = validation_folds(training)
    if not folds:
        raise InputError("trials: the training rows are too few for a validation fold to tune on.")
    fixed = spec.replace(trials=None, search={})
    if implied_level(spec) == "point_in_time":
        # A searched window implies this level, and the trials no longer hold the search.
        fixed = fixed.replace(calibration=fixed.calibration.replace(level="point_in_time"))
    training.runner.say(f"{spec.trials} trials of {', '.join(spec.search)} on {len(folds)} folds")
    trials = optimise(
        spec.search,
        _Losses(fixed, training),
        trials=spec.trials,
        seed=training.study.seed,
        whole=[
            key
            for key, values in spec.search.items()
            if isinstance(values, Range)
            and isinstance(setting(_settled(fixed, {key: values.high}), key), int)
        ],
        start={key: setting(fixed, key) for key in spec.search},
        name=_name(spec, training),
        runner=training.runner,
        # One series is fitted too quickly for threads to gain, so its trials learn from all before.
        at_once=_AT_ONCE if kind_of(training.study).has_obligors else 1,
    )
    best = best_trial(trials)
    if best is None:
        raise RunError(f"All {len(trials)} trials failed. The first: {trials[0].reason}")
    exhibits = _describe(spec, trials, best, criterion_of(training.study))
    return Choice(_settled(fixed, best.settings), exhibits, searched=True)
