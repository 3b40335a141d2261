"""`python -m benchmarks.slope_harm [BOOKS]`: what a validated slope costs where nothing drifts.

Each simulated book has ten years of yearly rows, and a logit that is the true model. So any slope
that the rule applies is noise.
"""

import sys

import numpy as np
import polars as pl
from scipy import special

from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.model.splitting import training_as_of
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.models.statistics.correlation import conditional_pd

YEARS = 10
STUDY = {
    "name": "steady",
    "data": {"path": "firms.csv", "id": "firm", "time": "year", "simulated": True},
    "outcome": {"flag": "defaulted", "observed_until": 2020},
    "features": ["risk"],
    "specifications": {
        "only": {"model": "logit", "calibration": {"level": "auto", "slope": "validated"}}
    },
}


def slopes(obligors: int, correlation: float, seed: int) -> tuple[float, float]:
    """Return the slope that the rule applies, and the one that would be right."""
    random, study = np.random.default_rng(seed), Study.model_validate(STUDY)
    risk, year = random.standard_normal(obligors * YEARS), np.arange(obligors * YEARS) % YEARS
    pd = special.expit(-4.6 + 1.3 * risk)
    today = conditional_pd(pd, correlation, random.standard_normal(YEARS)[year])
    rows = {"firm": range(len(pd)), "year": 2010 + year, "risk": risk}
    sample = build_sample(pl.DataFrame(rows | {"defaulted": random.random(len(pd)) < today}), study)
    assert sample.records
    training = training_as_of(sample, study, sample.records.until)
    spec = choose(study.specifications["only"], training).spec
    plain = fit("only", spec.replace(calibration={}), training).train
    middle = plain.rows["risk"].abs().to_numpy() < 1
    fitted = np.polyfit(plain.rows["risk"].to_numpy()[middle], special.logit(plain.pd[middle]), 1)
    return spec.calibration.slope or 1, 1.3 / fitted[0]


def main(count: int) -> None:
    for obligors, correlation in ((1000, 0.0), (1000, 0.12)):
        applied, right = np.array([slopes(obligors, correlation, s) for s in range(count)]).T
        without, with_rule = (np.sqrt(np.mean((b / right - 1) ** 2)) for b in (1, applied))
        print(
            f"{obligors} obligors, correlation {correlation}: applied in {(applied != 1).sum()} of "
            f"{count}; RMS error of the slope {with_rule:.3f}, against {without:.3f} without",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
