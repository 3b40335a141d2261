"""Provisions beside the discounted losses that a simulated bank then realises.

`python -m benchmarks.realised_losses` fits a lifetime model to ten years of simulated firms, and
provides for a loan to each firm of the eleventh. The simulator of the firms goes on for five years
and decides who defaults or leaves, without knowing the curves. A ledger collects each loan's
instalments until then, and draws its recovery. The economy has no credit cycle.
"""

import numpy as np
import polars as pl

import obligor
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio

_TODAY, _YEARS = 2020, 5
_STUDY = {
    "data": {"id": "firm", "time": "year", "simulated": True},
    "outcome": {"flag": "defaulted"},
    "features": [*RATIOS, "industry"],
    "specifications": {
        "card": {
            "model": "logit",
            "encoding": "woe",
            "lifetime": {"months": 60, "exits": "competing"},
        }
    },
}


def _firms(count: int, seed: int) -> pl.DataFrame:
    firms = simulate_portfolio(count, _TODAY - 2010 + _YEARS, cycle=0, seed=seed).firms
    return firms.with_columns(pl.col("year").cast(pl.Int64))


def _loans(firms: pl.Series, random: np.random.Generator) -> pl.DataFrame:
    count = len(firms)
    schedule = random.choice(["bullet", "linear", "annuity", "revolving"], count)
    terms = {
        "balance": random.uniform(1e5, 1e6, count),
        "months_left": random.integers(1, 12 * _YEARS + 1, count),
        "lgd": random.uniform(0.2, 0.6, count),
        "rate": random.uniform(0.03, 0.12, count),
        "undrawn": random.uniform(0, 5e5, count) * (schedule == "revolving"),
        "days_past_due": 45 * (random.random(count) < 0.15),
    }
    return pl.DataFrame(
        {"facility": firms, "obligor": firms, "schedule": schedule, "ccf": 0.5} | terms
    )


def _realise(loans: pl.DataFrame, future: pl.DataFrame, random: np.random.Generator) -> list[float]:
    """Return the discounted losses of all defaults, and of those within each stage's horizon."""
    lifetime = staged = 0.0
    for loan in loans.join(
        future.filter(defaulted=1), left_on="obligor", right_on="firm"
    ).to_dicts():
        fails = 12 * (loan["year"] - _TODAY + random.random())
        term, monthly, owed = loan["months_left"], loan["rate"] / 12, loan["balance"]
        if fails >= term:
            continue
        instalment = owed * monthly / (1 - (1 + monthly) ** -term)
        for _ in range(int(fails)):
            paid = {"linear": loan["balance"] / term, "annuity": instalment - owed * monthly}
            owed -= paid.get(loan["schedule"], 0)
        owed += loan["undrawn"] * random.random()
        loss = owed * random.beta(4 * loan["lgd"], 4 - 4 * loan["lgd"]) / (1 + monthly) ** fails
        lifetime += loss
        staged += loss * (fails < 12 or loan["days_past_due"] > 30)
    return [lifetime, staged]


def compare(firms: int, futures: int, seed: int = 0) -> dict[str, tuple[float, float]]:
    """Return the mean provision and the mean realised loss over some banks, by standard."""
    history = _firms(firms, seed).filter(pl.col("year") < _TODAY)
    model, random = obligor.fit(history, _STUDY).models["card"], np.random.default_rng(seed)
    provided, realised = [], []
    for bank in range(futures):
        future = _firms(firms, 1000 * (seed + 1) + bank).filter(pl.col("year") >= _TODAY)
        scores = model.score(future.filter(year=_TODAY).drop("defaulted"), lifetime=True)
        curves = pl.concat(
            scores.select("firm", months_ahead=month, cumulative_pd=f"cumulative_pd_{month}m")
            for month in range(12, 12 * _YEARS + 1, 12)
        )
        loans = _loans(scores["firm"], random)
        standards = ({"standard": name} for name in ("cecl", "ifrs9"))
        provided.append([obligor.provision(loans, curves, rules=rules).ecl for rules in standards])
        realised.append(_realise(loans, future, random))
    means = zip(np.mean(provided, axis=0), np.mean(realised, axis=0), strict=True)
    return dict(zip(("cecl", "ifrs9"), means, strict=True))


if __name__ == "__main__":
    for seed in range(3):
        for standard, (provision, loss) in compare(10_000, 20, seed).items():
            print(
                f"seed {seed}, {standard}: {provision:,.0f} / {loss:,.0f} = {provision / loss:.3f}"
            )
