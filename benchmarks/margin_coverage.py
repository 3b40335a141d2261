"""How often the category C margin reaches the true PD, on simulated histories with a cycle.

python -m benchmarks.margin_coverage [RUNS]
"""

import sys
from typing import Any

import numpy as np
from scipy import special

from obligor.conf.capital import Capital
from obligor.conf.thresholds import Thresholds
from obligor.models.capital.chain import capital_chain
from obligor.models.capital.cohorts import GradedHistory
from obligor.models.model.capital import CapitalChain
from obligor.models.model.scale import MasterScale
from obligor.models.statistics.correlation import conditional_pd
from obligor.models.statistics.grade_tests import GroupCounts
from obligor.models.statistics.long_run import MeanError
from obligor.models.stored import Floats, Integers

CORRELATION, PERSISTENCE, CONFIDENCE = 0.12, 0.3, 0.9
TRUE = Capital(correlation=CORRELATION, persistence=PERSISTENCE, floor=0)
ESTIMATED = Capital(floor=0)
GRADE_PDS = np.array([0.0005, 0.0015, 0.004, 0.01, 0.025, 0.06, 0.15])
GRADE_SIZES = np.array([200, 400, 600, 600, 400, 200, 50])


def simulate_defaults(
    runs: int,
    years: int,
    pds: Floats,
    sizes: Any,
    correlation: float = CORRELATION,
    persistence: float = PERSISTENCE,
) -> Integers:
    """By run, year and grade."""
    random = np.random.default_rng([0, years])
    factor = random.standard_normal((runs, years))
    for year in range(1, years):
        shock = np.sqrt(1 - persistence**2) * factor[:, year]
        factor[:, year] = persistence * factor[:, year - 1] + shock
    return random.binomial(sizes, conditional_pd(pds, correlation, factor[..., None]))


def chain_of(
    obligors: Any, defaults: Any, settings: Capital, pds: Floats | None = None, **more: Any
) -> CapitalChain:
    """The chain of counts by year and grade, on a scale whose grades have these mean PDs."""
    defaults = np.atleast_2d(defaults).astype(float)
    obligors, size = np.broadcast_to(obligors, defaults.shape).astype(float), defaults.shape[1]
    pds = np.geomspace(0.001, 0.2, size) if pds is None else np.asarray(pds)
    upper = [*np.sqrt(pds[1:] * pds[:-1]), 1]
    scale = MasterScale(grades=list(map(str, range(size))), upper=upper, floor=0, mean_pd=list(pds))
    periods = 2000 + np.arange(len(defaults))
    history = GradedHistory(periods, GroupCounts(obligors, defaults), "year")
    return capital_chain(history, scale, settings, Thresholds(), **more)


def formula_coverage(years: int, runs: int, pd: float = 0.02, size: int = 1000) -> list[float]:
    """Of the binomial bound, and of the margin's bound given the true cycle."""
    totals = simulate_defaults(runs, years, np.array([pd]), size).sum(axis=(1, 2))
    totals, counts = np.unique(totals, return_counts=True)
    rows = np.full(years, size)
    error = MeanError.of(np.arange(years), rows, np.ones(years), CORRELATION, PERSISTENCE)
    binomial = special.betaincinv(totals + 1, rows.sum() - totals, CONFIDENCE)
    own = np.array([error.upper_bound(total / rows.sum(), CONFIDENCE) for total in totals])
    return [float(np.average(bound >= pd, weights=counts)) for bound in (binomial, own)]


def chain_coverage(
    years: int,
    runs: int,
    settings: Capital,
    pds: Floats,
    sizes: Integers,
    correlation: float = CORRELATION,
    persistence: float = PERSISTENCE,
) -> Floats:
    """Of each grade's capital PD, through the whole chain."""
    histories = simulate_defaults(runs, years, pds, sizes, correlation, persistence)
    chains = (chain_of(sizes, defaults, settings, pds) for defaults in histories if defaults.any())
    return np.mean([np.array(chain.capital_pd) >= pds for chain in chains], axis=0)


def lasting_cycle(years: int, runs: int) -> str:
    """Return the coverage at a yearly persistence of 0.8, which is 0.95 a quarter."""
    one = np.array([0.02]), np.array([1000])
    default, given = (
        chain_coverage(years, runs, settings, *one, persistence=0.8)[0]
        for settings in (ESTIMATED, TRUE.replace(persistence=0.8))
    )
    return f"persistence 0.8: estimated {default:.1%}, true {given:.1%}"


def main(runs: int) -> None:
    one = np.array([0.02]), np.array([1000])
    for years in (5, 10, 20):
        binomial, true = formula_coverage(years, 100_000)
        estimated = chain_coverage(years, runs, ESTIMATED, *one)[0]
        print(f"{years} years: binomial {binomial:.1%}, true {true:.1%}, estimated {estimated:.1%}")
        for name, settings in {"true": TRUE, "estimated": ESTIMATED}.items():
            covered = chain_coverage(years, runs, settings, GRADE_PDS, GRADE_SIZES)
            print(f"  seven grades, {name}: {' '.join(f'{share:.1%}' for share in covered)}")
        print(f"  {lasting_cycle(years, runs)}")
    wider = chain_coverage(5, runs, ESTIMATED, *one, correlation=0.24)[0]
    print(f"5 years, with twice the correlation that stands in: {wider:.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
