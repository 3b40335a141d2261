"""Lifetime models of simulated firms, fitted without a server."""

from functools import cache

from benchmarks.reverting import simulate_reverting
from obligor.conf.study import Study
from obligor.models.lifetime.hazards import with_lifetime
from tests.studies import fit_first

STUDY = {
    "name": "reverting",
    "data": {"path": "firms.csv", "id": "firm", "time": "date", "simulated": True},
    "outcome": {"default_date": "default_date", "observed_until": 2014},
    "features": ["risk", "noise"],
    "split": {"test_from": 2011},
}
PROBIT = {"model": "probit", "winsorise": 0}


@cache
def firms(count=3000, exit_rate=0.08):
    return simulate_reverting(count, 14, exit_rate=exit_rate)


def annual(table):
    return table.filter(table["date"].dt.month() == 12)


def fit_lifetime(table, lifetime=None, spec=PROBIT, **changes):
    """The fit with its hazards, and its split."""
    specifications = {"specifications": {"only": spec | {"lifetime": lifetime or {}}}}
    study = Study.model_validate(STUDY | specifications | changes)
    fit, holdout = fit_first(table, study)
    return with_lifetime(fit, study.specifications["only"], holdout.training), holdout


@cache
def fitted(exits="censored"):
    return fit_lifetime(annual(firms()), {"exits": exits})
