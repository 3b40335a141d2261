"""Five-year PDs against the truth, on simulated firms whose risk reverts to the mean.

Run `python -m benchmarks.lifetime [FIRMS] [SEEDS]`. It prints, for each grade, the least and the
greatest ratio of the predicted to the true PD over the seeds, and that of a constant hazard.
"""

import sys

import numpy as np
import polars as pl

from benchmarks.reverting import simulate_reverting, true_cumulative
from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import numbers
from obligor.models.model.splitting import split_sample
from obligor.models.recipe import fit_model

STUDY = Study.model_validate(
    {
        "name": "reverting",
        "data": {"path": "firms.csv", "id": "firm", "time": "date", "simulated": True},
        "outcome": {"default_date": "default_date", "observed_until": 2020},
        "features": ["risk", "noise"],
        "split": {"test_from": 2018},
        "specifications": {
            "probit": {"model": "probit", "winsorise": 0, "lifetime": {}},
            "logit": {"model": "logit", "lifetime": {}},
        },
    }
)


def by_grade(firms: int, seed: int) -> list[tuple]:
    table = simulate_reverting(firms, 20, seed=seed, exit_rate=0.05)
    sample = build_sample(table.filter(pl.col("date").dt.month() == 12), STUDY)
    holdout, lines = split_sample(sample, STUDY), []
    truth = true_cumulative(numbers(holdout.rows, "risk"), 20)
    for name in STUDY.specifications:
        model = fit_model(name, holdout.training).model
        cumulative = model.curves(holdout.rows, sample).cumulative
        position, held = model.scale.position(cumulative[:, 0]), 1 - (1 - cumulative[:, 0]) ** 5
        for grade in np.unique(position).tolist():
            means = [values[position == grade].mean() for values in (truth, cumulative[:, 4], held)]
            lines.append((name, grade + 1, means[0], means[1] / means[0], means[2] / means[0]))
    return lines


if __name__ == "__main__":
    firms, seeds = [*map(int, sys.argv[1:]), *(20_000, 5)[len(sys.argv) - 1 :]]
    lines = [line for seed in range(seeds) for line in by_grade(firms, seed)]
    frame = pl.DataFrame(lines, ["model", "grade", "truth", "ratio", "constant"], orient="row")
    ratio = pl.col("ratio")
    summary = frame.group_by("model", "grade", maintain_order=True).agg(
        pl.mean("truth", "ratio", "constant"), least=ratio.min(), greatest=ratio.max()
    )
    with pl.Config(tbl_rows=-1, float_precision=4):
        print(summary)
