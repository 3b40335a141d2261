"""A simulated quarterly register of 518,000 firm-quarters, whose models have about 60 columns."""

from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.joined.macro import macro_table
from obligor.models.data.sample import Sample
from obligor.models.simulation.register import (
    ANNUAL,
    QUARTERLY,
    SimulatedRegister,
    simulate_register,
)

FIRMS = 27_250
"""Enough for about 518,000 rows with an outcome."""
STUDY = Study.model_validate(
    {
        "name": "register",
        "data": {"path": "register", "id": "firm", "time": "quarter", "simulated": True},
        "outcome": {"days_past_due": "days_past_due"},
        "accounts": {"path": "accounts"},
        "features": [*ANNUAL, *QUARTERLY, "industry"],
        "backtest": {"start": "2018Q4"},
        "specifications": {
            f"{form} {model}": {"model": model, "dynamic": form == "dynamic"}
            for model in ("panel_probit", "panel_tobit", "transition_pd")
            for form in ("static", "dynamic")
        },
    }
)


def register(scale: float) -> SimulatedRegister:
    return simulate_register(int(FIRMS * scale))


def sample_of(simulated: SimulatedRegister) -> Sample:
    return build_sample(simulated.arrears, STUDY, [macro_table(simulated.accounts, *STUDY.joined)])
