"""Points and reasons, to stand beside a model's PDs."""

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..data.sample import Sample
from ..model.calibration import log_odds, slope_of
from ..model.model import Model
from ..preparation.points import scaled
from ..preparation.reasons import main_reasons


def points_of(model: Model, sample: Sample) -> list[pl.Series]:
    """Return the points before the PD floor, and for a scorecard each variable's points too."""
    if parts := model.predictor.points(sample.rows, model.calibration, model.points):
        total = pl.Series("points", np.sum(list(parts.values()), axis=0))
        return [total, *(pl.Series(f"points_{name}", own) for name, own in parts.items())]
    unfloored = model.model_copy(update={"scale": model.scale.model_copy(update={"floor": 0})})
    pd = unfloored.scores(pl.DataFrame(), sample)["pd"].to_numpy()
    return [pl.Series("points", scaled(log_odds(pd), model.points)).fill_nan(None)]


def reasons_of(model: Model, sample: Sample, count: int) -> list[pl.Series]:
    if not (parts := model.predictor.contributions(sample.rows)):
        raise InputError(
            f"--reasons: this {model.family} model's PD does not divide among its features."
        )
    slope = slope_of(model.calibration)
    return main_reasons({name: slope * part for name, part in parts.items()}, count)
