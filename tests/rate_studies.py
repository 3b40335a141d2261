"""Small default-rate studies on a simulated monthly series, and fits that need no server."""

import polars as pl

from obligor.conf.data import Macro
from obligor.conf.study import Study
from obligor.models.data.joined.macro import macro_table
from obligor.models.simulation.macro import simulate_rates
from tests.studies import fit_first

SIMULATED = simulate_rates()
PLANTED = [
    {"feature": "unemployment", "lag_months": 3},
    {"feature": "house_prices", "transform": "growth", "lag_months": 9},
    {"feature": "gdp_growth", "lag_months": 6},
]
LINEAR = {"model": "macro_linear", "terms": PLANTED}
RATE_STUDY = {
    "name": "rates",
    "data": {"path": "rates.csv", "time": "month", "simulated": True},
    "outcome": {"defaults": "defaults", "performing": "performing"},
    "macro": [
        {"path": "monthly.csv", "time": "month"},
        {"path": "quarterly.csv", "time": "quarter"},
    ],
    "split": {"test_from": 2020},
}


def rate_study(spec=LINEAR, **changes):
    return Study.model_validate(RATE_STUDY | {"specifications": {"only": spec}} | changes)


def table_of(frame, **settings):
    """A macro table from a frame whose first column is its time."""
    return macro_table(frame, Macro(path="macro.csv", time=frame.columns[0], **settings))


def tables(data=SIMULATED):
    return [table_of(data.monthly), table_of(data.quarterly)]


def fit_rates(spec=LINEAR, data=SIMULATED, **changes):
    """The fit and its split."""
    return fit_first(data.rates, rate_study(spec, **changes), tables(data))


def with_value(frame, column, row, value):
    changed = pl.when(pl.int_range(pl.len()) == row).then(value).otherwise(pl.col(column))
    return frame.with_columns(changed.alias(column))
