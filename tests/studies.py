"""Small studies on simulated data, and fits of them that need no server."""

import yaml

from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.model.family import family_of
from obligor.models.model.splitting import split_sample
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.models.recipe import fit_model
from obligor.models.simulation.corporate import RATIOS

SIMULATED = {
    "name": "simulated",
    "data": {"path": "firms.csv", "id": "firm", "time": "year", "simulated": True},
    "outcome": {"flag": "defaulted"},
    "features": [*RATIOS, "industry"],
    "split": {"test_from": 2020},
    "specifications": {"scorecard": {"model": "logit", "encoding": "woe"}},
}


def study_of(spec=None, **changes):
    """A study of `simulate_portfolio().firms`, optionally with one other specification."""
    specifications = {"specifications": {"only": spec}} if spec else {}
    return Study.model_validate(SIMULATED | specifications | changes)


def write_study(folder, firms, **changes):
    firms.write_csv(folder / "firms.csv")
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(SIMULATED | changes, sort_keys=False))
    return path


def split_first(table, study, macro=()):
    """The name of the study's first specification, and its split."""
    name, spec = next(iter(study.specifications.items()))
    sample = build_sample(table, study, macro, study.own_horizon(spec))
    return name, split_sample(family_of(spec).reshape(spec, sample), study)


def draft_first(table, study, macro=()):
    """The study's first specification after the whole recipe, and its split."""
    name, holdout = split_first(table, study, macro)
    return fit_model(name, holdout.training), holdout


def fit_first(table, study, macro=()):
    """The study's first specification as a backtest refits it, without folds, and its split."""
    name, holdout = split_first(table, study, macro)
    spec = choose(study.specifications[name], holdout.training).spec
    return fit(name, spec, holdout.training), holdout
