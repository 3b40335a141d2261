"""`python -m benchmarks.outlook [BOOKS]`: the outlook and its alarm on simulated books.

Each book has 3,000 obligors and dated defaults. A logit is developed on ten years and reviewed
each quarter for five more, with the default settings.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from statistics import median
from typing import Any

import numpy as np
import polars as pl

from benchmarks.counted import simulate_counts
from obligor.conf.study import Study
from obligor.models.assessment.outlook import BookOutlook
from obligor.models.assessment.review import ChampionReview
from obligor.models.assessment.validation.book import PD
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import DEFAULTS_ON, WEIGHT
from obligor.models.data.periods.calendar import months_after
from obligor.models.model.model import Model
from obligor.models.model.splitting import training_as_of
from obligor.models.monitoring.decision import decide, decide_level
from obligor.models.recipe import fit_model

DEVELOPED, QUARTERS = date(2015, 12, 31), 20
DAYS = [months_after(DEVELOPED, 3 * quarter) for quarter in range(1, QUARTERS + 1)]
STRONG_SEASON = (2 / 3, 2 / 3, 2 / 3, 2)


def simulate(seed: int, **settings: Any) -> pl.DataFrame:
    return simulate_counts(3000, range(2006, 2021), seed=seed, **settings)


class Reviews:
    """One book, built and fitted once. With `yearly`, only each year's last ratings remain."""

    def __init__(self, rows: pl.DataFrame, *, yearly: bool = False, **settings: Any) -> None:
        data = {"path": "counts.csv", "id": "firm", "time": "quarter", "weight": "obligors"}
        self.study = Study.model_validate(
            {
                "name": "simulated-history",
                "data": data | {"simulated": True, "frequency": "year" if yearly else "quarter"},
                "outcome": {"default_date": "default_date", "observed_until": DAYS[-1]},
                "features": ["risk"],
                "specifications": {"logit": {"model": "logit"}},
            }
            | settings
        )
        self.rows = rows
        if yearly:
            rows = rows.filter(pl.col("quarter").str.ends_with("Q4"))
            rows = rows.with_columns(quarter=pl.col("quarter").str.head(4) + "-12-31")
        self.sample = build_sample(rows, self.study)
        self.champion = fit_model("logit", training_as_of(self.sample, self.study, DEVELOPED)).model

    def on(self, day: date, champion: Model | None = None, *, dated: bool = True) -> ChampionReview:
        """Return a review. Unless it is `dated`, it has only the matured outcomes to go by."""
        sample, spec = self.sample, self.study.specifications["logit"]
        sample = sample if dated else replace(sample, rows=sample.rows.drop(DEFAULTS_ON))
        return ChampionReview.of(self.study, spec, champion or self.champion, sample, day)

    def first_alarm(self, *, red_counts: bool) -> int:
        """Return the quarters until the first action or, if that counts, the first red test."""
        for quarter, day in enumerate(DAYS, 1):
            decision = decide(self.on(day))
            red = any(test.status == "red" for test, _ in decision.tests)
            if decision.action != "keep" or (red and red_counts):
                return quarter
        return QUARTERS + 1

    def forecasts(self) -> Iterator[tuple[float, ...]]:
        """Yield each review's true mean PD, its outlook and bounds, and the PD on matured outcomes.

        That last is of a champion that takes each new level at once.
        """
        mean = pl.col("true_pd").dot("obligors") / pl.sum("obligors")
        truths = self.rows.group_by("quarter").agg(mean).sort("quarter")["true_pd"][-QUARTERS:]
        champion = self.champion
        for day, truth in zip(DAYS, truths, strict=True):
            outlook, slow = self.on(day).outlook, self.on(day, champion, dated=False)
            assert isinstance(outlook, BookOutlook), outlook
            rows = slow.book.newest
            if model := decide_level(slow).model:
                champion, rows = (
                    model,
                    rows.with_columns(pl.Series(PD, model.pd(rows, slow.sample))),
                )
            yield truth, *outlook.figures.values(), np.average(rows[PD], weights=rows[WEIGHT])


def doubling(books: list[Reviews]) -> str:
    waits = [book.first_alarm(red_counts=False) for book in books]
    acted = sum(wait <= QUARTERS for wait in waits)
    return f"acted on in {acted} of {len(books)}, after a median of {median(waits):g} quarters"


def false_alarms(books: list[Reviews]) -> str:
    alarms = sum(book.first_alarm(red_counts=True) <= QUARTERS for book in books)
    return f"an alarm in {alarms} of {len(books)}"


def errors(books: list[Reviews]) -> str:
    truth, pd, lower, upper, slow = np.array([f for book in books for f in book.forecasts()]).T
    new, old = (np.sqrt(np.mean(np.log(each / truth) ** 2)) for each in (pd, slow))
    covered = np.mean((lower <= truth) & (truth <= upper))
    return (
        f"RMSE of ln(PD / truth) {new:.3f}, against {old:.3f} on matured outcomes "
        f"({new / old - 1:+.0%}); coverage {covered:.0%}; "
        f"mean PD {pd.mean() / truth.mean() - 1:+.0%}"
    )


CASES: dict[str, tuple[Callable[[list[Reviews]], str], dict[str, Any]]] = {
    "PDs double": (doubling, {"change_in": 2016, "multiple": 2}),
    "cycle": (errors, {"correlation": 0.05}),
    "strong season": (false_alarms, {"season": STRONG_SEASON}),
    "no change": (false_alarms, {}),
}


def main(count: int) -> None:
    for yearly in (False, True):
        for name, (measure, settings) in CASES.items():
            books = [Reviews(simulate(seed, **settings), yearly=yearly) for seed in range(count)]
            print(f"{'yearly' if yearly else 'quarterly'}, {name}: {measure(books)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
