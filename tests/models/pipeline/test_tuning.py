"""The Optuna search: what it finds, and that it prunes, repeats and resumes."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import optuna
import pytest
from pydantic import ValidationError

from obligor.conf.errors import RunError
from obligor.conf.families import schemas
from obligor.conf.search import Range
from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.model.splitting import split_sample, validation_folds
from obligor.models.parallel import Runner, in_order
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.models.pipeline.search.optimiser import best_trial, optimise
from obligor.models.simulation.corporate import simulate_portfolio
from tests.studies import study_of

RANGES = {"x": Range(low=0.01, high=100, log=True), "n": Range(low=1, high=9), "form": ["a", ["b"]]}
FIRMS = simulate_portfolio(500, 12, seed=2, level=0.7).firms


def bowl(settings):
    """Lowest at x = 3, n = 4 and the second form. Fails for n = 9."""
    if settings["n"] == 9:
        raise RunError("nine is too many")
    for fold in range(3):
        depth = np.log(settings["x"] / 3) ** 2 + (settings["n"] - 4) ** 2 / 4
        yield depth + (settings["form"] == "a") + fold


def search(losses=bowl, **options):
    usual = {"trials": 30, "seed": 1, "whole": ["n"], "at_once": 4}
    return optimise(RANGES, losses, **usual | options)


class Storing(Runner):
    """Runs a trial only when its result is asked for."""

    def __init__(self, storage):
        self.storage = storage

    def each(self, work, batches, count, ahead):
        return in_order(lambda batch: partial(work, batch), batches, ahead)

    def trial_storage(self):
        return self.storage


class Elsewhere(Runner):
    """Runs a trial as soon as it is drawn, on a copy of the work."""

    def each(self, work, batches, count, ahead):
        copy = pickle.loads(pickle.dumps(work))
        return in_order(lambda batch: [copy(batch)].pop, batches, ahead)


@pytest.fixture(scope="module")
def trials():
    return search(start={"n": 12, "x": 0, "form": "a"})


def test_the_search_nears_a_known_minimum_and_prunes(trials):
    best = best_trial(trials)
    assert best.settings["form"] == ["b"]
    assert 1 <= best.loss < 1.5
    assert best.loss == pytest.approx(np.mean(list(bowl(best.settings))))
    pruned = [trial for trial in trials if trial.state == "pruned"]
    assert pruned
    assert all(trial.folds < 3 and trial.loss is None for trial in pruned)


def test_the_first_trial_is_nearest_the_start_and_a_failure_is_recorded(trials):
    assert trials[0].settings == {"form": "a", "n": 9, "x": 0.01}
    assert (trials[0].state, trials[0].reason) == ("failed", "nine is too many")


def test_the_seed_decides_the_trials():
    assert search(trials=4) == search(trials=4) != search(trials=4, seed=2)


@pytest.mark.slow
def test_a_search_killed_in_mid_trial_resumes_to_the_same_result(trials, tmp_path):
    options = {
        "runner": Storing(f"sqlite:///{tmp_path}/trials.db"),
        "start": {"n": 12, "x": 0, "form": "a"},
    }
    started = []

    def dying(settings):
        started.append(settings)
        for loss in bowl(settings):
            if len(started) in (4, 18):
                raise KeyboardInterrupt
            yield loss

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            search(dying, **options)
    assert search(dying, **options) == trials
    assert len(started) == 32


def setting_up(spec):
    study = study_of(
        {"model": "logit", "binning": {"method": "quantile"}} | spec, validation={"folds": 2}
    )
    return study.specifications["only"], split_sample(build_sample(FIRMS, study), study).training


def trial_table(choice):
    return next(e.frame for e in choice.exhibits if getattr(e, "title", "") == "Search trials")


def test_a_trial_scores_what_cross_validating_its_settings_gives():
    ranges = {
        "binning.max_bins": {"low": 2, "high": 8},
        "undersampling.ratio": {"low": 2, "high": 9},
        "selection.max_variables": [2, 4],
    }
    spec, training = setting_up({"encoding": "woe", "trials": 4, "search": ranges})
    choice = choose(spec, training)
    assert (choice.spec.trials, choice.spec.search) == (None, {})
    assert choice.spec.selection.max_variables in (2, 4)
    assert 2 <= choice.spec.undersampling.ratio <= 9
    aucs = trial_table(choice)["Validation AUC"]
    assert aucs.n_unique() == 4
    fresh = setting_up({})[1]
    assert cross_validate(choice.spec, fresh).metrics["auc"] == pytest.approx(aucs.max())


@pytest.mark.slow
def test_trials_are_the_same_on_threads_in_turn_and_in_another_process():
    spec, training = setting_up({"encoding": "woe", "trials": 10, "search": {"l2": [0, 9, 99]}})
    threads, *others = (
        trial_table(choose(spec, replace(training, runner=runner)))
        for runner in (Runner(), Storing(None), Elsewhere())
    )
    assert threads["Validation AUC"].n_unique() > 1
    assert all(threads.equals(other) for other in others)


def test_searches_on_other_rows_do_not_share_stored_trials():
    storage = optuna.storages.InMemoryStorage()
    spec, training = setting_up({"trials": 2})
    earlier = validation_folds(training)[-1].training
    first, second, again = (
        trial_table(choose(spec, replace(rows, runner=Storing(storage))))
        for rows in (training, earlier, training)
    )
    assert first.equals(again)
    assert not first.equals(second)
    assert len(optuna.get_all_study_names(storage)) == 2


def test_default_ranges_leave_given_settings_alone_and_survive_storing():
    study = study_of({"model": "logit", "encoding": "woe", "trials": 5, "l2": 0})
    searched = set(study.specifications["only"].search)
    assert "l2" not in searched
    assert {"binning.max_bins", "selection.max_variables"} <= searched
    assert Study.model_validate(study.model_dump(mode="json")) == study


@pytest.mark.parametrize("model", ["logit", "probit", "linear", "gam", "xgboost"])
def test_trials_alone_is_enough(model):
    assert schemas()[model](model=model, trials=1).search


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"search": {"l2": [1]}, "trials": None}, "search needs trials"),
        ({"search": {"binning.max_bin": [4]}}, "Did you mean 'max_bins'"),
        ({"search": {"binning.max_bins": {"low": 1, "high": 5}}}, "greater than or equal to 2"),
        ({"search": {"l2": {"low": 0, "high": 5, "log": True}}}, "must start above 0"),
        ({"search": {"l2": {"low": 5, "high": 5}}}, "low must be below high"),
        ({"search": {"l2": 3}}, "or a list of values"),
        ({"search": {"horizon_months": [12, 24]}}, "cannot be tuned"),
    ],
)
def test_an_impossible_search_is_refused_when_the_study_is_read(spec, words):
    with pytest.raises(ValidationError, match=words):
        study_of({"model": "logit", "trials": 3} | spec)


def test_a_search_whose_trials_all_fail_says_why():
    with pytest.raises(RunError, match=r"All 2 trials failed.*No variable passes screening"):
        choose(*setting_up({"trials": 2, "search": {"screening.min_iv": [50, 60]}}))
