"""Points and reasons, to stand beside a model's PDs."""

import math

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..data.columns import where
from ..data.sample import Sample
from ..families.flag.index import scorecard
from ..families.flag.segmented import SegmentedPredictor
from ..model.calibration import Affine, log_odds
from ..model.model import Model
from ..preparation.points import scaled
from ..preparation.reasons import main_reasons
from ..stored import Floats


def points_of(model: Model, sample: Sample) -> list[pl.Series]:
    """The scaled log-odds before the PD floor; for a scorecard also each variable's part."""
    if card := scorecard(model):
        parts = card.points(sample.rows)
        names = (f"points_{variable.name}" for variable in card.variables)
        return [pl.Series("points", parts.sum(axis=1)), *map(pl.Series, names, parts.T)]
    unfloored = model.model_copy(update={"scale": model.scale.model_copy(update={"floor": 0})})
    pd = unfloored.scores(pl.DataFrame(), sample)["pd"].to_numpy()
    return [pl.Series("points", scaled(log_odds(pd), model.points)).fill_nan(None)]


def _contributions(model: Model, rows: pl.DataFrame) -> dict[str, Floats]:
    if isinstance(model.predictor, SegmentedPredictor):
        joined: dict[str, Floats] = {
            name: np.zeros(rows.height) for name in model.predictor.features
        }
        for _, part, chosen in model.predictor.assign(rows):
            for name, own in _contributions(part.alone(model), where(rows, chosen)).items():
                joined[name][chosen] = own
        return joined
    if not (contributions := model.predictor.contributions(rows)):
        raise InputError(
            f"--reasons: this {model.family} model's PD does not divide among its features."
        )
    # A calibration with a negative slope turns the predictor's ranking round.
    slope = math.prod(step.slope for step in model.calibration if isinstance(step, Affine))
    return {name: slope * part for name, part in contributions.items()}


def reasons_of(model: Model, sample: Sample, count: int) -> list[pl.Series]:
    return main_reasons(_contributions(model, sample.rows), count)
