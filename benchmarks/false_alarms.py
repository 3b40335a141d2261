"""`python -m benchmarks.false_alarms [PORTFOLIOS]`: how often, and how soon, recalibrate acts.

Each simulated portfolio gets a logit from some years of outcomes. The quarterly decision is then
taken with the default settings for five more years, or until it first calls for action.
"""

import sys
from collections import Counter
from dataclasses import replace
from datetime import date
from statistics import median
from typing import Any

import polars as pl

from benchmarks.counted import Case, simulate_counts
from obligor.conf.study import Study
from obligor.models.assessment.review import ChampionReview
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import Y
from obligor.models.data.periods.calendar import months_after
from obligor.models.data.sample import known_by
from obligor.models.model.splitting import training_as_of
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.obligor_tests import obligor_findings
from obligor.models.recipe import fit_model

DEVELOPED, QUARTERS = date(2015, 12, 31), 20
LAST = months_after(DEVELOPED, 3 * QUARTERS)


def last_review(case: Case, seed: int, **more: Any) -> ChampionReview:
    """The champion of a simulated portfolio, five years after its development."""
    calibration = {"level": "long_run"} if case.level == "long_run" else {}
    data = {"path": "counts.csv", "id": "firm", "time": "quarter", "weight": "obligors"}
    study = Study.model_validate(
        {
            "name": "simulated-history",
            "data": data | {"simulated": True},
            "outcome": {"flag": "defaulted", "observed_until": LAST.year},
            "features": ["risk"],
            "specifications": {"logit": {"model": "logit", "calibration": calibration}},
        }
    )
    years = range(DEVELOPED.year - case.years, LAST.year)
    change = {"change_in": DEVELOPED.year + 1, "multiple": case.multiple, "slope": case.slope}
    rows = simulate_counts(case.obligors, years, case.correlation, seed=seed, **change | more)
    sample, spec = build_sample(rows, study), study.specifications["logit"]
    training = training_as_of(sample, study, DEVELOPED)
    champion = fit_model("logit", training).model
    return ChampionReview.of(study, spec, champion, sample, LAST)


def earlier(review: ChampionReview, quarter: int) -> ChampionReview:
    """The review of so many quarters after the development, without scoring the rows again."""
    known = known_by(months_after(DEVELOPED, 3 * quarter))
    rows = review.book.rows.with_columns(pl.when(known).then(pl.col(Y)))
    return replace(review, book=replace(review.book, rows=rows))


def first_alarm(review: ChampionReview) -> tuple[str, int]:
    """The first action, or else `red` for a red test, and the runs that it took."""
    alarm = ("none", QUARTERS + 1)
    for quarter in range(1, QUARTERS + 1):
        decision = decide(earlier(review, quarter))
        if decision.action != "keep":
            return decision.action, quarter
        if alarm[0] == "none" and any(test.status == "red" for test, _ in decision.tests):
            alarm = ("red", quarter)
    return alarm


CASES = [
    Case("point_in_time", 0),
    Case("point_in_time", 0.05),
    Case("point_in_time", 0.12),
    Case("long_run", 0.12),
    *(Case("long_run", rho, 10) for rho in (0, 0.05, 0.12)),
    Case("long_run", 0.12, 10, obligors=100_000),
    Case("point_in_time", 0, multiple=2),
    Case("point_in_time", 0, obligors=1000, multiple=2),
    Case("point_in_time", 0, slope=1.5),
    Case("point_in_time", 0, slope=0.4),
    *(Case("long_run", rho, 10, multiple=2) for rho in (0, 0.05, 0.12)),
    Case("long_run", 0.05, 10, multiple=4),
]


def suite_colours(review: ChampionReview) -> list[str]:
    """The portfolio's tests that are red on the five years together."""
    return [test.name for test in obligor_findings(review).portfolio_tests if test.status == "red"]


def line(case: Case, portfolios: int) -> str:
    reviews = [last_review(case, seed) for seed in range(portfolios)]
    alarms = [first_alarm(review) for review in reviews]
    red = Counter(name for review in reviews for name in suite_colours(review))
    kinds = Counter(kind for kind, _ in alarms if kind != "none")
    delay = median(quarter for _, quarter in alarms)
    cells = [
        *case,
        f"{kinds.total()} of {portfolios}",
        ", ".join(f"{kind} {count}" for kind, count in sorted(kinds.items())),
        f"{delay:g}" if delay <= QUARTERS else f"over {QUARTERS}",
        "; ".join(f"{name} {count}" for name, count in sorted(red.items())),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main(portfolios: int) -> None:
    """The cheapest stable case gets three times the portfolios, and those that should act half."""
    columns = [*Case._fields, "any alarm", "first alarm", "median quarters", "red in the suite"]
    print(f"| {' | '.join(columns)} |\n|{'|'.join('---' for _ in columns)}|")
    for case in CASES:
        stable = case.multiple == case.slope == 1
        if stable and case.level == "point_in_time" and not case.correlation:
            count = 3 * portfolios
        else:
            count = portfolios if stable and case.level == "long_run" else portfolios // 2
        print(line(case, count), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
