"""Books of given PDs and counts, on which every test and decision can be worked out on paper."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from obligor.models.assessment.review import ChampionReview
from obligor.models.data.building.portfolio import build_sample
from obligor.models.model.model import Model
from obligor.models.model.predictor import Predictor
from obligor.models.model.reference import Reference
from obligor.models.model.scale import MasterScale
from tests.studies import study_of

FITTED, TODAY = date(2015, 12, 31), date(2018, 12, 31)


class Cohort(NamedTuple):
    """Obligors that are rated in one year only. Those of 2015 on are new to the champion."""

    year: int
    pd: float
    obligors: int
    defaults: int


class GivenPD(Predictor):
    kind: str = "given"

    @property
    def features(self):
        return ["given"]

    def predict(self, rows, sample):
        return rows["given"].to_numpy()


def rows_of(cohorts, quarterly):
    """Quarterly rows repeat each obligor's PD and outcome, so four are worth exactly one."""
    rows = pl.concat(
        pl.DataFrame({"t": str(year), "given": pd, "bad": (np.arange(obligors) < defaults) * 1})
        for year, pd, obligors, defaults in cohorts
    ).with_row_index("id")
    if not quarterly:
        return rows
    return pl.concat(rows.with_columns(pl.col("t") + f"Q{quarter}") for quarter in (1, 2, 3, 4))


def review_of(cohorts, *, quarterly=False, reference=None, calibration="mean", **recalibration):
    """A champion that gives each cohort its PD, seen when every outcome is known.

    Defaults are independent.
    """
    study = study_of(
        {"model": "logit", "calibration": calibration},
        data={"path": "rows.csv", "id": "id", "time": "t"},
        outcome={"flag": "bad", "observed_until": TODAY.year},
        features=["given"],
        recalibration=recalibration,
        thresholds={"correlation": 0},
    )
    sample = build_sample(rows_of(cohorts, quarterly), study)
    champion = Model(
        study=study.name,
        specification="only",
        family="logit",
        simulated=True,
        horizon_months=12,
        as_of=FITTED,
        converged=True,
        inputs=sample.inputs,
        predictor=GivenPD(),
        calibration=[],
        scale=MasterScale(grades=["A", "B", "C"], upper=[0.015, 0.04, 1], floor=0.0005),
        points=study.points,
        cutoff=None,
        reference=Reference(**reference or {}),
    )
    return ChampionReview.of(study, study.specifications["only"], champion, sample, TODAY)


def new_pds(review, model):
    """The distinct PDs that a model gives the cohorts, lowest first."""
    return np.unique(model.pd(review.sample.rows, review.sample))
