"""Small studies on simulated data, and fits of them that need no server."""

import yaml

from obligor.conf.study import Study
from obligor.models.data.portfolio import build_sample
from obligor.models.model.family import family_of
from obligor.models.model.splitting import split_sample
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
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


def fit_first(table, study, macro=()):
    """The fit of the study's first specification, and its split."""
    name, spec = next(iter(study.specifications.items()))
    sample = build_sample(table, study, macro, study.own_horizon(spec))
    holdout = split_sample(family_of(spec).reshape(spec, sample), study)
    return fit(name, choose(spec, holdout.training).spec, holdout.training), holdout
