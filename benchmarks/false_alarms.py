"""`python -m benchmarks.false_alarms [PORTFOLIOS]`: how often, and how soon, recalibrate acts.

Each simulated portfolio gets a scorecard from five years of outcomes. The quarterly decision is
then taken with the default settings for five more years, or until it first calls for action.
"""

import sys
from collections import Counter
from datetime import date
from statistics import median

import polars as pl

from benchmarks.quarters import simulate_history
from obligor.conf.study import Study
from obligor.models.assessment.performance import with_reference
from obligor.models.data.periods import months_after
from obligor.models.data.portfolio import build_sample
from obligor.models.model.splitting import training_as_of
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.review import ChampionReview
from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.models.pipeline.fitting import fit

STUDY = Study.model_validate(
    {
        "name": "simulated-history",
        "data": {"path": "history.csv", "id": "firm", "time": "quarter", "simulated": True},
        "outcome": {"default_date": "default_date"},
        "specifications": {"scorecard": {"model": "logit", "encoding": "woe"}},
    }
)
DEVELOPED, QUARTERS = date(2015, 12, 31), 20
CHANGED, CHANGE = 8, 2018
"""The change comes at the start of that year, after so many quarterly runs."""


def first_action(history: pl.DataFrame, after: int = 0) -> tuple[str, int]:
    """The first decision other than `keep` after so many quarters, and the runs it took."""
    sample, spec = build_sample(history, STUDY), STUDY.specifications["scorecard"]
    training = training_as_of(sample, STUDY, DEVELOPED)
    fitted = fit("scorecard", spec, training)
    champion = with_reference(fitted, cross_validate(spec, training), "flag").model
    for quarter in range(after + 1, QUARTERS + 1):
        day = months_after(DEVELOPED, 3 * quarter)
        action = decide(ChampionReview.of(STUDY, spec, champion, sample, day)).action
        if action != "keep":
            return action, quarter - after
    return "keep", QUARTERS - after


def main(portfolios: int) -> None:
    print("| obligors | history | first action | actions per run | median runs to act |")
    print("|---|---|---|---|---|")
    histories = {"stable": {}, "odds double": {"shift_in": CHANGE}, "break": {"break_in": CHANGE}}
    for obligors in (1000, 3000):
        for label, change in histories.items():
            found = [
                first_action(
                    simulate_history(obligors, 11, seed=seed, **change), CHANGED if change else 0
                )
                for seed in range(portfolios // 3 if change else portfolios)
            ]
            counts = ", ".join(f"{a} {n}" for a, n in sorted(Counter(a for a, _ in found).items()))
            acted = [runs for action, runs in found if action != "keep"]
            rate = "" if change else f"{len(acted)} of {sum(runs for _, runs in found):,}"
            delay = f"{median(acted):g}" if change and acted else ""
            print(f"| {obligors:,} | {label} | {counts} | {rate} | {delay} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
