"""A study of `simulate_history()`, and champions for it that need no server."""

from obligor.models.model.splitting import training_as_of
from obligor.models.recipe import fit_model

HISTORY = {
    "data": {"path": "firms.csv", "id": "firm", "time": "quarter", "simulated": True},
    "outcome": {"default_date": "default_date"},
    "features": ["leverage", "roa", "liquidity"],
    "split": {"test_from": 2015},
}


def developed(study, sample, day):
    return fit_model(next(iter(study.specifications)), training_as_of(sample, study, day)).model
