"""Calibrate each later step of a panel model's forecast on what the training rows went on to do.

A forecast holds the features still and takes the errors for normal. Both mislead more with each
step, and the model's own calibration has seen only the first.
"""

import numpy as np
import polars as pl

from ...data.columns import KNOWN, PERIOD, WEIGHT, numbers
from ...data.periods.calendar import add_months
from ...data.sample import known_by
from ...estimators.forward import Spells, fit_forward
from ...exhibits import Notice
from ...model.calibration import Affine, calibrated, log_odds
from ...model.training import Training
from ...pipeline.calendar_offsets import calendar_offsets
from ...pipeline.fitting import Fit
from ...stored import Floats
from .forecasting import first_default_hazards, raw_forecast
from .panel_predictor import MOST_STEPS, LaterSteps, PanelPredictor

_DRAWN, _DRAW = 750, 17
"""About so many rows with a later default, and so many without: a tobit's forecast is slow."""
_PRIOR = np.array([0.5, 0.25])
"""Deviations of the intercept and the slope from no change."""


def _affine(pd: Floats, y: Floats, weight: Floats, offset: Floats, purpose: str) -> Affine:
    """Fit a level and slope to the PDs. `y` is NaN where it is unknown or the row not at risk."""
    used = ~np.isnan(y)
    odds, count = log_odds(pd[used]), int(used.sum())
    centre = float(np.average(odds, weights=weight[used] * pd[used]))
    x = np.column_stack([np.ones(count), odds - centre])
    spells = Spells(
        x, np.ones(count, int), y[used] > 0, weight[used], offset[used, None], np.arange(count)
    )
    ((level, slope),) = fit_forward(spells, [_PRIOR], np.array([centre, 1.0])).coefficients
    return Affine(purpose=purpose, intercept=level - slope * centre, slope=slope)


def _outcomes(predictor: PanelPredictor, training: Training) -> tuple[Floats, Floats]:
    """Return flags of default, and of first default, at each step. They are NaN where unknown."""
    rows, records = training.rows, training.history.records
    assert records
    until = min(records.doubtful_after or records.until, training.as_of or records.until)
    history = predictor.history(rows, training.history)
    places, state = history.places(rows), np.empty((rows.height, MOST_STEPS))
    for k in range(MOST_STEPS):
        ends = rows.select(add_months(pl.col(KNOWN), k * predictor.horizon_months))
        days = history.days_ahead(k + 1)[places]
        known = ends.select(known_by(until)).to_series().to_numpy() & ~np.isnan(days)
        state[:, k] = np.where(known, days > predictor.terms.threshold, np.nan)
    first = state.copy()
    first[:, 1:][np.cumsum(state, axis=1)[:, :-1] != 0] = np.nan
    return state, first


def with_calibrated_steps(fit: Fit, training: Training) -> Fit:
    model, predictor = fit.model, fit.model.predictor
    assert isinstance(predictor, PanelPredictor)
    rows, pd = fit.train.rows, fit.train.pd
    state, first = _outcomes(predictor, training)
    followed, defaults = ~np.isnan(state[:, 1:]).all(axis=1), (state[:, 1:] == 1).any(axis=1)
    if not defaults.any():
        return fit
    # Risky rows tell most of the expected defaults, so they are drawn most often.
    size = np.where(followed & ~defaults, np.sqrt(pd), 0)
    chance = np.where(defaults, _DRAWN / defaults.sum(), _DRAWN * size / max(size.sum(), 1e-300))
    kept = training.random(_DRAW).random(rows.height) < chance
    weight = numbers(rows, WEIGHT)
    weight = weight[kept] / weight[defaults].mean() / np.minimum(chance[kept], 1)
    ahead = raw_forecast(predictor, rows.filter(kept), training.history, MOST_STEPS)
    raw, ever = (ahead[name].to_numpy().reshape(-1, MOST_STEPS) for name in ("pd", "cumulative_pd"))
    periods = predictor.history(rows[:1], training.history).step * np.arange(MOST_STEPS)
    offset = calendar_offsets(rows, pd, numbers(rows, PERIOD)[kept, None] + periods)

    def steps(given: Floats, y: Floats) -> list[Affine]:
        pds = calibrated(given, model.calibration, model.scale.floor)
        maps = [Affine(purpose="step 1", intercept=0)]
        for k in range(1, MOST_STEPS):
            given_step = pds[:, k], y[kept, k], weight, offset[:, k], f"step {k + 1}"
            # A step that the training rows do not reach repeats the one before.
            maps.append(maps[-1] if np.isnan(y[kept, k]).all() else _affine(*given_step))
        return maps[1:]

    later = LaterSteps(
        state=steps(raw, state),
        first_default=steps(first_default_hazards(ever), first),
        calibrated_by=len(model.calibration),
    )
    reach = int(np.flatnonzero(~np.isnan(state).all(axis=0))[-1]) + 1
    text = f"Forecasts are calibrated on the training rows' next {reach} steps."
    predictor = predictor.model_copy(update={"later_steps": later})
    return fit.amended([Notice(text)], predictor=predictor)
