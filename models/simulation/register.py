"""A simulated quarterly credit register, drawn from a dynamic tobit with known parameters.

Firms enter, leave and miss quarters at random. Some have a second lender, to which they are no
further past due than to the first.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..data.periods.calendar import period_label
from ..stored import Floats

# The mean and the deviation of each annual item.
ANNUAL = {
    "size": (6.0, 1.2),
    "liquidity": (1.2, 0.35),
    "leverage": (0.6, 0.17),
    "cash_flow": (0.07, 0.07),
    "turnover": (1.3, 0.35),
    "margin": (0.04, 0.05),
}
QUARTERLY = ("blocked_days", "lenders")
INDUSTRIES = tuple("ABCDEFGHIJKLMN")
TRUTH = {
    "intercept": -105.0,
    "days past due": 0.85,
    "size": -6.0,
    "liquidity": -25.0,
    "leverage": 90.0,
    "cash_flow": -180.0,
    "turnover": -15.0,
    "blocked_days": 1.2,
    "lenders": 8.0,
    "industry = F": 25.0,
    "industry = I": 15.0,
    "Q4": 10.0,
    "cash_flow in Q3": 50.0,
    "cash_flow in Q4": 80.0,
    "days past due, initial": 0.15,
    "leverage, initial": 20.0,
    "leverage, mean": 40.0,
    "blocked_days, mean": 0.4,
    "sigma_u": 35.0,
    "sigma_e": 70.0,
}
"""By the name of each term in a dynamic `panel_tobit`, in days. Any other term is 0."""
_FIRST_YEAR = 2017


@dataclass(frozen=True, eq=False)
class SimulatedRegister:
    arrears: pl.DataFrame
    """One row for each firm, lender and quarter."""
    accounts: pl.DataFrame
    """One row for each firm and year."""


def _persistent(random: np.random.Generator, periods: int, firms: int) -> Floats:
    """Draw standard normals whose variance is half the firm's own level and half autoregressive."""
    moves = random.normal(size=(periods, firms))
    for t in range(1, periods):
        moves[t] = 0.6 * moves[t - 1] + 0.8 * moves[t]
    return (random.normal(size=firms) + moves) / np.sqrt(2)


def _presence(random: np.random.Generator, quarters: int, firms: int) -> np.ndarray:
    entry = np.where(random.random(firms) < 0.7, 0, random.integers(1, quarters - 1, firms))
    since = np.arange(quarters)[:, None] - entry
    reported = (random.random((quarters, firms)) > 0.02) & (since <= random.geometric(0.015, firms))
    return (since == 0) | ((since > 0) & reported)


def simulate_register(
    firms: int = 2500, quarters: int = 29, seed: int = 0, truth: Mapping[str, float] = TRUTH
) -> SimulatedRegister:
    """Simulate a register. Its first quarter ends a year, so every row has published accounts."""
    random, each = np.random.default_rng(seed), np.arange(firms)
    period = 4 * _FIRST_YEAR + 3 + np.arange(quarters)
    year = (period + 1) // 4 - 1 - _FIRST_YEAR
    present = _presence(random, quarters, firms)
    entry = present.argmax(axis=0)
    accounts = {
        name: np.round(mean + deviation * _persistent(random, year[-1] + 1, firms), 3)
        for name, (mean, deviation) in ANNUAL.items()
    }
    x = {name: values[year] for name, values in accounts.items()}
    x["blocked_days"] = np.clip(30 * _persistent(random, quarters, firms) - 25, 0, 90).round()
    x["lenders"] = 1.0 + (_persistent(random, quarters, firms) > 0.7)
    # The commonest industry is the reference of the dummies.
    industry = random.choice([*INDUSTRIES, "C", "C", "C"], firms)

    # A mean spans the rows up to the firm's last one with an outcome, and each year once.
    with_outcome = present[:-1] & present[1:]
    last = np.maximum((with_outcome * np.arange(quarters - 1)[:, None]).max(axis=0), entry)
    counted = present & (np.arange(quarters)[:, None] <= last)
    years_counted = np.array([counted[year == y].any(axis=0) for y in range(year[-1] + 1)])
    initial = np.maximum(120 * random.normal(size=firms) - 140, 0).round()
    effect = truth["sigma_u"] * random.normal(size=firms)
    effect += truth["intercept"] + truth.get("days past due, initial", 0) * initial
    effect += sum(truth.get(f"industry = {name}", 0) * (industry == name) for name in INDUSTRIES)
    for name, values in x.items():
        series, spanned = (accounts[name], years_counted) if name in ANNUAL else (values, counted)
        effect += truth.get(f"{name}, initial", 0) * values[entry, each]
        effect += truth.get(f"{name}, mean", 0) * np.average(series, axis=0, weights=spanned)

    days = np.tile(initial, (quarters, 1))
    for t in range(quarters - 1):
        quarter = f"Q{(period[t] + 1) % 4 + 1}"
        latent = effect + truth.get("days past due", 0) * days[t] + truth.get(quarter, 0)
        for name, values in x.items():
            latent += (truth.get(name, 0) + truth.get(f"{name} in {quarter}", 0)) * values[t]
        latent += truth["sigma_e"] * random.normal(size=firms)
        days[t + 1] = np.where(t < entry, initial, np.maximum(latent, 0).round())

    firm, t = np.nonzero(present.T)
    names = pl.Series([f"F{number + 1:06d}" for number in range(firms)])
    first = pl.DataFrame(
        {
            "firm": names.gather(firm),
            "quarter": pl.Series([period_label(p, "quarter") for p in period.tolist()]).gather(t),
            "lender": np.ones(len(t), dtype=int),
            "days_past_due": days[t, firm].astype(int),
            **{name: x[name][t, firm].astype(int) for name in QUARTERLY},
            "industry": industry[firm],
        }
    )
    less = (pl.col("days_past_due") * pl.Series(random.random(len(t)))).cast(pl.Int64)
    second = first.with_columns(less, pl.col("lender") + 1).filter(pl.col("lenders") > 1)
    yearly = {
        "firm": names.gather(np.repeat(each, year[-1] + 1)),
        "year": np.tile(_FIRST_YEAR + np.arange(year[-1] + 1), firms),
    }
    return SimulatedRegister(
        pl.concat([first, second]).sort("firm", "quarter", "lender"),
        pl.DataFrame(yearly | {name: values.T.ravel() for name, values in accounts.items()}),
    )
