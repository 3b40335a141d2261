"""A seeded, pruned search that resumes. It knows nothing of models: only settings and losses."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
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
from ...parallel import Runner

Settings = dict[str, Any]
State = Literal["complete", "pruned", "failed"]
_STATES: dict[TrialState, State] = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}
_RANDOM_TRIALS = 8
_COMPLETE_BEFORE_PRUNING = 5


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
    """Return the trial of lowest loss. Of losses equal but for rounding, the earlier wins."""
    complete = (trial for trial in trials if trial.loss is not None)
    return min(complete, key=lambda trial: round(trial.loss or 0, 10), default=None)


def _text(value: Any) -> str:
    """Return a value as JSON: Optuna stores only scalars, and it may be a list or a mapping."""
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


@dataclass(frozen=True)
class _Outcome:
    state: TrialState
    means: list[float]
    """The mean loss after each fold."""
    reason: str = ""


@dataclass(frozen=True)
class _Attempt:
    """All that a trial needs, wherever it runs."""

    settings: Settings
    medians: list[float]
    """For each fold but the last, the mean loss beyond which it is pruned."""
    stored: _Outcome | None


def _medians(outcomes: Iterable[_Outcome]) -> list[float]:
    complete = [each.means for each in outcomes if each.state == TrialState.COMPLETE]
    if len(complete) < _COMPLETE_BEFORE_PRUNING:
        return []
    return np.percentile(complete, 50, axis=0)[:-1].tolist()


def _measure(losses: Callable[[Settings], Iterable[float]], attempt: _Attempt) -> _Outcome:
    if attempt.stored:
        return attempt.stored
    seen: list[float] = []
    means: list[float] = []
    try:
        for fold, loss in enumerate(losses(attempt.settings)):
            if not np.isfinite(loss):
                raise RunError("The loss is not a finite number.")
            seen.append(float(loss))
            # Rounded, so that noise in the last digits cannot steer the search.
            means.append(round(float(np.mean(seen)), 10))
            if fold < len(attempt.medians) and min(means) > attempt.medians[fold]:
                return _Outcome(TrialState.PRUNED, means)
    except (InputError, RunError) as error:
        return _Outcome(TrialState.FAIL, means, str(error))
    return _Outcome(TrialState.COMPLETE, means)


def _tell(study: optuna.Study, trial: optuna.Trial, outcome: _Outcome) -> FrozenTrial:
    for folds, mean in enumerate(outcome.means, start=1):
        trial.report(mean, folds)
    trial.set_user_attr("number", trial.number)
    trial.set_user_attr("reason", outcome.reason)
    loss = outcome.means[-1] if outcome.state == TrialState.COMPLETE else None
    return study.tell(trial, loss, outcome.state)


def _recalled(trial: FrozenTrial) -> _Outcome:
    means = [mean for _, mean in sorted(trial.intermediate_values.items())]
    return _Outcome(trial.state, means, trial.user_attrs["reason"])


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
    trials: int,
    seed: int,
    whole: Collection[str] = (),
    start: Mapping[str, Any] | None = None,
    name: str = "search",
    runner: Runner | None = None,
    at_once: int = 1,
) -> list[Trial]:
    """Minimise the mean of `losses`, which yields one loss for each fold.

    `whole` names the ranges of whole numbers. The first trial is as near `start` as the ranges
    allow. `name` must tell this search from any other in the runner's storage.

    Trial n knows the results up to trial n - `at_once` and no later one, so that this many can run
    side by side and the cores decide nothing. Only finished trials are stored, and each trial has a
    sampler seeded by its number. A resumed search replays them, and is therefore in exactly the
    state of an uninterrupted one.
    """
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    runner, ranges = runner or Runner(), dict(sorted(ranges.items()))
    space = {key: _distribution(values, key in whole) for key, values in ranges.items()}
    study = optuna.create_study()
    stored = optuna.create_study(
        storage=runner.trial_storage(), study_name=name, load_if_exists=True
    )
    # Two runs of one search may have stored the same trial twice.
    done = {trial.user_attrs["number"]: _recalled(trial) for trial in stored.trials}
    if 0 < len(done) < trials:
        runner.say(f"resuming after {len(done)} stored trials")
    if start:
        study.enqueue_trial(_within(start, ranges, whole))
    asked: list[optuna.Trial] = []
    outcomes: list[_Outcome] = []

    def attempts() -> Iterator[_Attempt]:
        for number in range(trials):
            study.sampler = optuna.samplers.TPESampler(
                seed=int(np.random.default_rng([seed, number]).integers(2**31)),
                n_startup_trials=max(_RANDOM_TRIALS + 1 - at_once, 1),
            )
            asked.append(study.ask(space))
            settings = _settings(asked[number].params, ranges)
            yield _Attempt(settings, _medians(outcomes), done.get(number))

    with closing(runner.each(partial(_measure, losses), attempts(), trials, at_once)) as measured:
        for number, outcome in enumerate(measured):
            outcomes.append(outcome)
            finished = _tell(study, asked[number], outcome)
            if number not in done:
                stored.add_trial(finished)
                if (number + 1) % 10 == 0:
                    runner.say(f"{number + 1} of {trials} trials done")
    return [_record(trial, ranges) for trial in study.trials]
