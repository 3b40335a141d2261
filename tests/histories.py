"""A study of `simulate_history()`, and champions for it that need no server."""

from obligor.models.assessment.performance import with_reference
from obligor.models.model.splitting import training_as_of
from obligor.models.pipeline.capital import with_capital
from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.models.pipeline.fitting import fit

HISTORY = {
    "data": {"path": "firms.csv", "id": "firm", "time": "quarter", "simulated": True},
    "outcome": {"default_date": "default_date"},
    "features": ["leverage", "roa", "liquidity"],
    "split": {"test_from": 2015},
}


def developed(study, sample, day):
    name, spec = next(iter(study.specifications.items()))
    training = training_as_of(sample, study, day)
    fitted = fit(name, spec, training)
    fitted = with_reference(fitted, cross_validate(spec, training), study.outcome.kind)
    return (with_capital(fitted, spec, training) if study.capital else fitted).model
