"""The worst rise in a default rate's history, replayed by a model developed before it."""

import numpy as np
import polars as pl

from ....conf.errors import InputError, RunError
from ....conf.search import setting, with_settings
from ....conf.specification import Specification
from ...data.building.default_rates import periods_back
from ...data.columns import PERIOD, Y, numbers, where
from ...data.periods.calendar import MONTHS
from ...data.sample import starts_of
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series
from ...families.rate.forecasts import latest_rates, rate_predictor
from ...model.splitting import Holdout, out_of_time
from ...pipeline.choosing import choose
from ...pipeline.fitting import fit
from ...statistics.measures import Metrics
from .path_errors import PathForecasts

_EPISODE_MONTHS = 36
_FEWEST_PERIODS = 20


def worst_episode(holdout: Holdout) -> Holdout | None:
    """Return a holdout of the three years whose mean rate most exceeds the rate known as they
    began. Enough periods to fit on must come before. Return None if there is no such rise."""
    sample, study = holdout.sample, holdout.training.study
    rows, frequency = sample.eligible, sample.inputs.frequency
    periods, rates = rows[PERIOD].to_numpy(), numbers(rows, Y)
    back = periods_back(study, sample.horizon, frequency)
    length = _EPISODE_MONTHS // MONTHS[frequency]
    starts = periods[np.searchsorted(periods, periods - back, "right") >= _FEWEST_PERIODS]
    starts = starts[starts + length - 1 <= periods[-1]]
    if not len(starts):
        return None
    inside = (periods >= starts[:, None]) & (periods < starts[:, None] + length)
    rise = inside @ rates / inside.sum(axis=1) - latest_rates(sample, starts - back)
    if rise.max() <= 0:
        return None
    return out_of_time(sample, study, where(rows, inside[rise.argmax()]))


def _as_written(name: str, chosen: Specification, holdout: Holdout) -> Specification:
    """Return the study's specification with its choices open again, but its tuning kept."""
    written = holdout.training.study.specifications[name]
    tuned = {key: setting(chosen, key) for key in written.search}
    return with_settings(written, {"trials": None, "search": {}} | tuned)


def replay(name: str, chosen: Specification, holdout: Holdout) -> tuple[Metrics, list[Exhibit]]:
    """Develop the model again before the worst episode, and judge its path through it. Variables
    are chosen anew, as those of the final model were chosen knowing the episode."""
    episode = holdout.training.once("worst episode", lambda: worst_episode(holdout))
    if episode is None:
        text = f"No rise has {_FEWEST_PERIODS} periods before it and three years to replay."
        return {}, [Notice(text)]
    sample, rows, before = episode.sample, episode.rows, episode.training
    periods = rows[PERIOD].to_numpy()
    span = sample.span(periods)
    try:
        model = fit(name, choose(_as_written(name, chosen, holdout), before).spec, before).model
    except (InputError, RunError) as error:
        return {}, [Notice(f"The worst episode, {span}, cannot be replayed. Before it: {error}")]
    steps = _EPISODE_MONTHS // MONTHS[sample.inputs.frequency]
    path = PathForecasts.of(model, before, sample, periods[:1], rows, steps)
    own, naive = path.rmse() or 0.0, path.rmse("no_change") or 0.0
    rates, observed = path.rates[0, periods - periods[0]], numbers(rows, Y)
    metrics = {
        "replay_rmse": own,
        "replay_rmse_no_change": naive,
        "replay_peak": float(rates.max()),
        "replay_observed_peak": float(observed.max()),
    }
    text = (
        f"Developed before the worst episode, {span}, it would have peaked at {rates.max():.2%} "
        f"against the {observed.max():.2%} observed, with an RMSE of {own:.5f} against "
        f"{naive:.5f} for no change."
    )
    near = where(sample.eligible, pl.col(PERIOD).is_between(periods[0] - steps, periods[-1]))
    days = starts_of(rows, sample)
    series = [
        Series("line", days, rates, "Replay"),
        Series("dashed", days, path.forecasts["no_change"][0, : len(days)], "No change"),
        Series("points", starts_of(near, sample), numbers(near, Y), "Observed"),
    ]
    note = (
        f"One path on the actual macro values. Chosen and fitted on the rates up to "
        f"{sample.label(before.rows[PERIOD][-1])}, the model reads: "
        f"{rate_predictor(model).summary}."
    )
    panel = Panel(series, Axis("Period"), Axis("Default rate", percent=True))
    chart = Chart("Replay of the worst episode", [panel], note)
    return metrics, [Notice(text, "amber" if naive < own else "info"), chart]
