"""The dynamic tobit's four-step forecast on the card data, with and without calibrated steps.

Run `python -m benchmarks.arrears_steps DATA`. It follows the accounts that were performing in May
2005, the only origin whose fourth step lies after the training rows.
"""

import sys

import numpy as np
import polars as pl

from obligor.models.data.arrears import OVER_THRESHOLD
from obligor.models.data.columns import PERIOD, numbers
from obligor.models.families.arrears.forecasting import calibrated_forecast
from obligor.models.families.arrears.history import History
from obligor.models.families.arrears.step_calibration import with_calibrated_steps
from obligor.models.pipeline.fitting import fit
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study

if __name__ == "__main__":
    study = load_study("card-arrears", None, sys.argv[1])
    holdout = load_portfolio(study).holdout("dynamic_tobit")
    spec, sample = (
        study.specifications["dynamic_tobit"].replace(calibration="platt"),
        holdout.sample,
    )
    plain = fit("dynamic_tobit", spec, holdout.training)
    rows = sample.rows.filter(pl.col(PERIOD) == pl.min(PERIOD) + 1, ~pl.col(OVER_THRESHOLD))
    history = History.of(sample, sample.horizon, rows)
    days = np.column_stack([history.days_ahead(k)[history.places(rows)] for k in range(1, 5)])
    lines = {"observed": np.maximum.accumulate(days > study.outcome.threshold, axis=1)}
    rows = rows[np.argsort(plain.model.pd(rows, sample))[5::10]]
    for name, made in (
        ("one calibration", plain),
        ("each step's", with_calibrated_steps(plain, holdout.training)),
    ):
        ahead = calibrated_forecast(made.model, rows, sample, 4)
        lines[name] = numbers(ahead, "cumulative_pd").reshape(-1, 4)
    for name, values in lines.items():
        print(f"{name:16}", *(f"{value:.2%}" for value in values.mean(axis=0)))
