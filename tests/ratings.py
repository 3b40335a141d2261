"""Simulated agency ratings with known coefficients and PDs."""

import numpy as np
import polars as pl
from scipy import special

from obligor.models.values.agency_scales import STANDARD

SLOPES = {"leverage": 1.2, "roa": -0.8, "size": -0.6}
RETAIL = 0.7
CUTS = np.linspace(-6, 6, 17)
GRADE_PDS = special.expit(special.logit(0.002) + 0.5 * (np.arange(1, 19) - 9))
PDS = {"BBB": float(GRADE_PDS[8]), "B": float(GRADE_PDS[14])}
FEATURES = [*SLOPES, "noise", "sector"]


def simulate_ratings(firms=600, years=4, seed=0):
    """Return a panel in which most of a firm's ratios, and of what they miss, lasts."""
    random, rows = np.random.default_rng(seed), firms * years

    def lasting():
        return 0.9 * np.repeat(random.normal(size=firms), years) + 0.19**0.5 * random.normal(
            size=rows
        )

    columns = {name: lasting().round(4) for name in [*SLOPES, "noise"]}
    sector = np.repeat(random.choice(["Energy", "Industry", "Retail"], firms), years)
    index = sum(slope * columns[name] for name, slope in SLOPES.items()) + RETAIL * (
        sector == "Retail"
    )
    place = np.searchsorted(CUTS, index + special.logit(special.ndtr(lasting())))
    chances = np.diff(special.expit(CUTS - index[:, None]), prepend=0, append=1)
    return pl.DataFrame(
        {
            "firm": np.repeat([f"F{n:05}" for n in range(firms)], years),
            "year": np.tile(2015 + np.arange(years), firms),
            **columns,
            "sector": sector,
            "rating": np.array(STANDARD)[place],
            "true_pd": chances @ GRADE_PDS,
        }
    )


def rating_study(spec=None, **keys):
    return {
        "name": "shadow",
        "data": {"id": "firm", "time": "year", "simulated": True},
        "outcome": {"rating": "rating", "pds": PDS},
        "features": FEATURES,
        "specifications": {"shadow": {"model": "ordered_logit"} | (spec or {})},
    } | keys
