"""What a fit's level rests on, and whether a pooled one suits its training rows."""

import numpy as np

from ..data.columns import PERIOD
from ..data.periods.calendar import MONTHS
from ..data.records.doubt import sure_rows
from ..exhibits import Notice
from ..model.family import Scored
from ..model.level import MIN_DEFAULTS, Target
from ..model.splitting import Holdout
from ..pipeline.fitting import Fit
from ..pipeline.slope_choice import calibration_slope
from ..statistics.accuracy import Groups
from ..statistics.drift import MIN_BLOCKS, drift
from ..statistics.measures import Metrics

_DRIFT_P = 0.05
_MATERIAL = 1.15


def level_metrics(parts: dict[str, Scored]) -> Metrics:
    """Return the mean PD over the default rate, and the calibration slope, of held-out rows."""
    metrics = {}
    for name, scored in parts.items():
        y, pd, weight = scored.arrays
        if name == "train" or not 0 < y @ weight < weight.sum():
            continue
        metrics[f"{name}_level"] = float(pd @ weight / (y @ weight))
        if estimated := calibration_slope(scored):
            metrics[f"{name}_slope"] = estimated[0]
    return metrics


def _is_material(ratio: float) -> bool:
    return not 1 / _MATERIAL <= ratio <= _MATERIAL


def _drift_notices(fit: Fit, holdout: Holdout) -> list[Notice]:
    """Warn if the training default rate drifts, by year or, in a short history, by horizon."""
    sample, sure = holdout.sample, sure_rows(fit.train.rows, holdout.training.history.records)
    if not sure.any():
        return []
    y, pd, weight = (values[sure] for values in fit.train.arrays)
    periods, step = fit.train.rows[PERIOD].to_numpy()[sure], MONTHS[sample.inputs.frequency]
    age = (periods.max() - periods) * step
    months = 12 if age.max() >= 12 * (MIN_BLOCKS - 1) else min(max(sample.horizon, step), 12)
    blocks = Groups.by(age // months, y, pd, weight)
    used = np.flatnonzero(blocks.rows)[::-1]
    effect = fit.train.effect(fit.model)
    trend = drift(
        -used * months / 12, blocks.defaults[used] / effect, blocks.expected[used] / effect
    )
    if trend is None or trend.p_value >= _DRIFT_P or not _is_material(trend.ratio):
        return []
    late = age // months <= used[len(used) // 2]
    early_rate, late_rate, late_pd = (
        np.average(values[half], weights=weight[half])
        for values, half in ((y, ~late), (y, late), (pd, late))
    )
    text = (
        f"The training default rate drifts: {early_rate:.2%} in {sample.span(periods[~late])}, "
        f"and {late_rate:.2%} in {sample.span(periods[late])}, where the pooled level gives a "
        f"mean PD of {late_pd:.2%}. Set calibration.level to auto, point_in_time or long_run."
    )
    return [Notice(text, "amber")]


def _mixed_test_notices(target: Target, test: Scored, holdout: Holdout) -> list[Notice]:
    """Warn if a point-in-time level is tested on a share of obligors from every period."""
    inside = np.isin(test.rows[PERIOD].to_numpy(), target.periods)
    y, pd, weight = test.arrays
    if holdout.out_of_time or inside.all() or not weight[inside].sum():
        return []
    rate, mean_pd = (np.average(v[inside], weights=weight[inside]) for v in (y, pd))
    if not (y @ weight and _is_material(float(pd @ weight / (y @ weight)))):
        return []
    text = (
        f"The level is that of {holdout.sample.span(target.periods)}, and the test rows are also "
        f"of other periods. On those of its own it predicts {mean_pd:.2%} where {rate:.2%} "
        "defaulted. Set split.test_from to test the level out of time."
    )
    return [Notice(text, "amber")]


def level_notices(fit: Fit, test: Scored, holdout: Holdout) -> list[Notice]:
    sample, target = holdout.sample, fit.levelled.target
    written = holdout.training.study.specifications[fit.model.specification].calibration
    if target is None:
        as_given = written.level == "pooled" and written.central_tendency is None
        return _drift_notices(fit, holdout) if as_given and sample.has_time else []
    span, long_run = sample.span(target.periods), fit.model.level == "long_run"
    what = "the mean of the periods' default rates" if long_run else "the default rate"
    text = f"The level is {fit.model.level.replace('_', ' ')}: the mean PD of {span} is set to " + (
        f"the central tendency, {written.central_tendency:.2%}."
        if written.central_tendency
        else f"{what}, {target.rate:.2%}."
    )
    if fit.levelled.without_doubtful:
        text += " Later windows may be open and would lower it, so they are left out."
    if target.thin:
        text += f" Periods with too few rows to count: {target.thin}."
    if target.extended:
        text += f" The window is extended to hold {MIN_DEFAULTS} defaults."
    overruled = target.thin or (target.extended and written.window_months)
    notices = [Notice(text, "amber" if overruled else "info")]
    return notices if long_run else notices + _mixed_test_notices(target, test, holdout)
