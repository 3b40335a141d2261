"""A seeded, pruned search that resumes. It knows nothing of models: only settings and losses."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from ....conf.errors import InputError, RunError
from ....conf.search import Range, Ranges

Settings = dict[str, Any]
State = Literal["complete", "pruned", "failed"]
_STATES: dict[TrialState, State] = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}
_RANDOM_TRIALS = 8


@dataclass(frozen=True)
class Trial:
    number: int
    """From 1."""
    settings: Settings
    state: State
    loss: float | None
    """The mean over all folds; None unless the trial is complete."""
    folds: int
    """How many folds it was measured on."""
    reason: str
    """Why it failed."""


def best_trial(trials: Iterable[Trial]) -> Trial | None:
    """The lowest loss. Losses equal but for rounding go to the earlier trial."""
    complete = (trial for trial in trials if trial.loss is not None)
    return min(complete, key=lambda trial: round(trial.loss or 0, 10), default=None)


def _text(value: Any) -> str:
    """Optuna stores only scalars, and a listed value may be a list or a group of keys."""
    return json.dumps(value, sort_keys=True, default=str)


def _distribution(values: Range | list[Any], whole: bool) -> BaseDistribution:
    if not isinstance(values, Range):
        return CategoricalDistribution([_text(value) for value in values])
    if whole:
        return IntDistribution(int(values.low), int(values.high), log=values.log)
    return FloatDistribution(values.low, values.high, log=values.log)


def _within(start: Mapping[str, Any], ranges: Ranges, whole: Collection[str]) -> Settings:
    inside = {}
    for key, value in start.items():
        values = ranges[key]
        if not isinstance(values, Range):
            if value in values:
                inside[key] = _text(values[values.index(value)])
        elif isinstance(value, int | float | None):
            # A limit that is not set is nearest to the top of its range.
            nearest = values.high if value is None else min(max(value, values.low), values.high)
            inside[key] = int(nearest) if key in whole else float(nearest)
    return inside


def _settings(params: Mapping[str, Any], ranges: Ranges) -> Settings:
    return {
        key: params[key] if isinstance(values, Range) else json.loads(params[key])
        for key, values in ranges.items()
    }


def _measure(
    study: optuna.Study, trial: optuna.Trial, losses: Callable[[], Iterable[float]], folds: int
) -> None:
    seen: list[float] = []
    try:
        for loss in losses():
            if not np.isfinite(loss):
                raise RunError("The loss is not a finite number.")
            seen.append(float(loss))
            # Rounded, so that noise in the last digits cannot steer the search.
            trial.report(round(float(np.mean(seen)), 10), len(seen))
            if len(seen) < folds and trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                return
    except (InputError, RunError) as error:
        trial.set_user_attr("reason", str(error))
        study.tell(trial, state=TrialState.FAIL)
    else:
        study.tell(trial, round(float(np.mean(seen)), 10))


def _record(trial: FrozenTrial, ranges: Ranges) -> Trial:
    state = _STATES[trial.state]
    return Trial(
        trial.number + 1,
        _settings(trial.params, ranges),
        state,
        trial.value if state == "complete" else None,
        len(trial.intermediate_values),
        trial.user_attrs.get("reason", ""),
    )


def optimise(
    ranges: Ranges,
    losses: Callable[[Settings], Iterable[float]],
    *,
    folds: int,
    trials: int,
    seed: int,
    whole: Collection[str] = (),
    start: Mapping[str, Any] | None = None,
    storage: Any = None,
    name: str = "search",
    say: Callable[[str], None] = lambda text: None,
) -> list[Trial]:
    """Minimise the mean of `losses`, which yields one loss for each of the `folds`.

    `whole` names the ranges of whole numbers. The first trial is as near `start` as the ranges
    allow. `name` must tell this search from any other in the `storage`.

    The search runs in memory and stores only finished trials, and each trial has a sampler seeded
    by its number. A resumed search is therefore in exactly the state of an uninterrupted one.
    """
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    ranges = dict(sorted(ranges.items()))
    space = {key: _distribution(values, key in whole) for key, values in ranges.items()}
    study = optuna.create_study(pruner=optuna.pruners.MedianPruner(n_startup_trials=5))
    stored = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
    # Two runs of one search may have stored the same trial twice.
    done = {trial.user_attrs["number"]: trial for trial in stored.trials}
    for number in range(trials):
        if number in done:
            study.add_trial(done[number])
            continue
        if number and number - 1 in done:
            say(f"resuming after {number} stored trials")
        study.sampler = optuna.samplers.TPESampler(
            seed=int(np.random.default_rng([seed, number]).integers(2**31)),
            n_startup_trials=_RANDOM_TRIALS,
        )
        if number == 0 and start:
            study.enqueue_trial(_within(start, ranges, whole))
        trial = study.ask(space)
        trial.set_user_attr("number", number)
        settings = _settings(trial.params, ranges)
        _measure(study, trial, lambda settings=settings: losses(settings), folds)
        stored.add_trial(study.get_trials(deepcopy=False)[-1])
        if (number + 1) % 10 == 0:
            say(f"{number + 1} of {trials} trials done")
    return [_record(trial, ranges) for trial in study.trials]
