"""Small studies of a simulated credit register, and fits of them that need no server."""

from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.joined.macro import macro_table
from obligor.models.model.family import family_of
from obligor.models.model.splitting import split_sample
from obligor.models.pipeline.fitting import fit

SIX = {
    f"{form}_{model}": {"model": model, "dynamic": form == "dynamic"}
    for model in ("panel_probit", "panel_tobit", "transition_pd")
    for form in ("static", "dynamic")
}
REGISTER = {
    "name": "register",
    "data": {"path": "register.csv", "id": "firm", "time": "quarter", "simulated": True},
    "outcome": {"days_past_due": "days_past_due"},
    "accounts": {"path": "accounts.csv"},
    "features": ["leverage", "cash_flow", "blocked_days"],
    "split": {"test_from": "2020Q1"},
    "specifications": SIX,
}


def register_study(spec=None, **changes):
    specifications = {"specifications": {"only": spec}} if spec else {}
    return Study.model_validate(REGISTER | specifications | changes)


def joined(study, accounts):
    return [macro_table(accounts, source) for source in study.joined]


def register_sample(study, arrears, accounts=None):
    spec = next(iter(study.specifications.values()))
    sample = build_sample(arrears, study, joined(study, accounts), study.own_horizon(spec))
    return family_of(spec).reshape(spec, sample)


def fit_register(study, arrears, accounts=None):
    """The fit of the study's first specification, and its split."""
    name, spec = next(iter(study.specifications.items()))
    holdout = split_sample(register_sample(study, arrears, accounts), study)
    return fit(name, spec, holdout.training), holdout
