"""How often the data check is not green on clean simulated books.

Run `python -m benchmarks.data_check_size [BOOKS]`.
"""

import sys
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from obligor.conf.study import Study
from obligor.models.checks.findings import DataVerdict
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from obligor.tasks.reading.frames import holding
from obligor.tasks.reading.portfolio import read_portfolio

_A_YEAR = {"year": 1, "quarter": 4, "month": 12}
FORMS = ("flag", "final_period_of", "in_default", "default_date", "rows", "rate", "arrears")


def clean_book(seed: int) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return a book of random size, level, cycle and form, and the study that reads it rightly."""
    random = np.random.default_rng(seed)
    time: Any = ("year", "quarter", "month")[seed % 3]
    form, steps = FORMS[seed % len(FORMS)], _A_YEAR[time]
    firms = simulate_portfolio(
        int(random.choice([150, 500, 3000 // min(steps, 3)])),
        steps * int(random.integers(5, 16 if steps == 1 else 10)),
        seed=seed,
        frequency=time,
        cycle=random.choice([0, 0.3, 0.8]),
        level=random.choice([-2.5, -1, 0]),
    ).firms.with_columns(step=pl.col(time).rank("dense").cast(pl.Int32))
    step, event = pl.col("step"), pl.col("defaulted") == 1
    fails = step.filter(event).first().over("firm")
    ahead = (fails - step < steps).fill_null(False).cast(pl.Int8)
    firms = firms.with_columns(
        flag=pl.when(step <= step.max() - steps + 1).then(ahead),
        day=pl.date(2010, 1, 15).dt.offset_by(pl.format("{}mo", fails * (12 // steps))),
    )
    data, features = {"path": "book", "id": "firm", "time": time}, [*RATIOS, "industry"]
    outcome: dict[str, Any] = {"flag": "flag"}
    model, more = "logit", {}
    if form in ("final_period_of", "in_default"):
        outcome = {form: "defaulted = 1"}
    elif form == "default_date":
        outcome = {form: "day"}
    elif form == "rows":
        firms, data = (
            simulate_portfolio(firms.height // steps, 1, seed=seed).firms,
            {"path": "book"},
        )
        outcome = {"flag": "defaulted"}
    elif form == "arrears":
        firms = firms.with_columns(days=120 * pl.col("defaulted"))
        outcome, model = {"days_past_due": "days"}, "transition_pd"
    elif form == "rate":
        firms = firms.group_by(time).agg(pl.mean("flag", "roa")).sort(time)
        data, features = {"path": "book", "time": time}, ["roa"]
        outcome, model, more = {"rate": "flag"}, "macro_linear", {"max_lag_months": 0}
    keys = {"data": data, "outcome": outcome, "features": features}
    return firms, keys | {"name": "clean", "specifications": {"only": {"model": model, **more}}}


def verdict_on(table: pl.DataFrame, keys: dict[str, Any]) -> DataVerdict:
    """Return the verdict on a table under a study whose data is called `book`."""
    with holding({"book": table}):
        return read_portfolio(Study.model_validate(keys)).verdict()


if __name__ == "__main__":
    colours: Counter[str] = Counter()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 420):
        verdict = verdict_on(*clean_book(seed))
        colours[verdict.status] += 1
        for finding in verdict.findings:
            print(seed, FORMS[seed % len(FORMS)], finding.severity, finding.check, finding.seen)
    print(dict(colours))
