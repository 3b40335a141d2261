"""`python -m benchmarks.power [BOOKS]`: the colours that right and grossly wrong models get.

Each simulated book gets a logit from some years of outcomes, which is tested on the next three.
The colours are those of the table that opens the development report.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks.counted import Case, simulate_counts
from obligor.conf.study import Study
from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.validation.suite import at_a_glance
from obligor.models.data.building.portfolio import build_sample
from obligor.models.model.splitting import split_sample
from obligor.models.recipe import develop
from obligor.models.statistics.correlation import conditional_pd
from obligor.models.statistics.cycle import Cycle, DefaultHistory
from obligor.models.statistics.grades import one_factor_binomial

TEST_FROM, TEST_YEARS = 2016, 3
STATUSES = ("green", "not evaluated", "amber", "red")


def colours(case: Case, seed: int) -> dict[str, str]:
    """Return the status of each aspect of one book's model."""
    data = {"path": "counts.csv", "id": "firm", "time": "quarter", "weight": "obligors"}
    study = Study.model_validate(
        {
            "name": "simulated-history",
            "data": data | {"simulated": True},
            "outcome": {"flag": "defaulted", "observed_until": TEST_FROM + TEST_YEARS},
            "features": ["risk"],
            "split": {"test_from": f"{TEST_FROM}Q1"},
            "specifications": {"logit": {"model": "logit", "calibration": {"level": case.level}}},
        }
    )
    years = range(TEST_FROM - case.years - 1, TEST_FROM + TEST_YEARS)
    change = {"change_in": TEST_FROM, "multiple": case.multiple, "slope": case.slope}
    rows = simulate_counts(case.obligors, years, case.correlation, seed=seed, **change)
    # The last year's outcomes before the test are not known in time, so they are no training rows.
    result = develop("logit", split_sample(build_sample(rows, study), study))
    (table,) = at_a_glance("", result.findings)
    return dict(table.frame["Aspect", "Status"].rows())


def level_size(correlation: float, persistence: float, books: int = 2000) -> tuple[float, float]:
    """Return how often the test under a cycle is red, and fails, for a right level of five years.

    These books are yearly and of one grade, so that the correlation is exactly the test's own.
    """
    random, limits, obligors, years = np.random.default_rng(0), Thresholds(), 3000, 5
    factor = random.standard_normal((years + TEST_YEARS, books))
    for at in range(1, len(factor)):
        factor[at] = persistence * factor[at - 1] + np.sqrt(1 - persistence**2) * factor[at]
    statuses = Counter()
    for defaults in random.binomial(obligors, conditional_pd(0.015, correlation, factor)).T:
        seen, rows = defaults[:years].sum(), np.full(TEST_YEARS, obligors)
        history = DefaultHistory(periods=years, years=years, windows=years, defaults=seen)
        cycle, pd = Cycle.of(history, limits, 12, 1, fitted=True), seen / years / obligors
        counts = (rows.sum(), defaults[years:].sum(), cycle.centre(pd))
        statuses[one_factor_binomial("", *counts, limits, cycle.pooled(rows, pd)).status] += 1
    return statuses["red"] / books, (statuses["red"] + statuses["amber"]) / books


CASES = [
    *(Case("pooled", rho) for rho in (0, 0.05, 0.12)),
    Case("pooled", 0.12, years=3),
    Case("pooled", 0.05, years=10),
    Case("pooled", 0.12, years=10),
    Case("auto", 0.12),
    *(Case("pooled", rho, multiple=3) for rho in (0, 0.12)),
    Case("pooled", 0.05, years=10, multiple=3),
    Case("pooled", 0.05, multiple=1 / 3),
    Case("pooled", 0, obligors=120, multiple=3),
]


def main(books: int) -> None:
    for cycle in ((0.05, 0.5), (0.12, 0.5), (0.12, 0.8), (0.2, 0.5)):
        red, failed = level_size(*cycle)
        print(f"Correlation and persistence {cycle}: {red:.1%} red, {failed:.1%} amber or red.")
    print(f"\nBooks of {books} that are {' / '.join(STATUSES)}.\n")
    columns = [*Case._fields, "Calibration", "Ranking"]
    print(f"| {' | '.join(columns)} |\n|{'|'.join('---' for _ in columns)}|")
    for case in CASES:
        found = [colours(case, seed) for seed in range(books)]
        counts = (Counter(each[aspect] for each in found) for aspect in columns[-2:])
        cells = [*map(str, case), *(" / ".join(str(n[s]) for s in STATUSES) for n in counts)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
