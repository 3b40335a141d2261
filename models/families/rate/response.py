"""The log-odds that default-rate models are fitted to: zero rates corrected, spikes found."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError
from ...data.building.default_rates import PERFORMING
from ...data.columns import PERIOD, Y, numbers
from ...data.sample import Sample
from ...exhibits import Notice, first_few
from ...model.training import Training
from ...stored import Floats

_SPIKE_DEVIATIONS = 5
_LEAST_DEVIATION = 0.01


def _performing(rows: pl.DataFrame) -> Floats | None:
    return numbers(rows, PERFORMING) if PERFORMING in rows.columns else None


def inner_rates(rate: Floats) -> tuple[float, float]:
    """Return the rates that replace 0 and 1: halfway from each to the nearest other rate."""
    inner = rate[(rate > 0) & (rate < 1)]
    if not len(inner):
        raise InputError("Every default rate is 0 or 1, so there is nothing to model.")
    return float(inner.min() / 2), float((1 + inner.max()) / 2)


def _inside(rate: Floats, performing: Floats | None) -> Floats:
    """Move rates of 0 and 1, which have no log-odds, inside the unit interval. With counts they
    become (D + 1/2) / (N + 1); without, they move halfway to the nearest other rate."""
    extreme = (rate <= 0) | (rate >= 1)
    if performing is not None:
        return np.where(extreme, (rate * performing + 0.5) / (performing + 1), rate)
    return np.clip(rate, *inner_rates(rate))


def corrected_rates(rows: pl.DataFrame) -> Floats:
    """Return the rows' default rates, with 0 and 1 moved inside so that they have log-odds."""
    return _inside(numbers(rows, Y), _performing(rows))


def spikes(values: Floats, periods: Floats) -> np.ndarray:
    """Mark where a series jumps and comes straight back, each by over five robust deviations."""
    is_spike = np.zeros(len(values), bool)
    if len(values) < 3:
        return is_spike
    steps = np.diff(values)
    deviation = max(1.4826 * float(np.median(np.abs(steps - np.median(steps)))), _LEAST_DEVIATION)
    large = (np.abs(steps) > _SPIKE_DEVIATIONS * deviation) & (np.diff(periods) == 1)
    is_spike[1:-1] = large[:-1] & large[1:] & (steps[:-1] * steps[1:] < 0)
    return is_spike


def _smoothed(values: Floats, at: np.ndarray) -> Floats:
    return np.where(at, (np.roll(values, 1) + np.roll(values, -1)) / 2, values)


@dataclass(frozen=True, eq=False)
class Response:
    log_odds: Floats
    notices: list[Notice]


def response(rows: pl.DataFrame, sample: Sample, *, replace_spikes: bool) -> Response:
    """Return the log-odds to fit, from these rows alone so that no held-out row smooths a spike.
    The rows are in time order."""
    periods, rate, performing = numbers(rows, PERIOD), numbers(rows, Y), _performing(rows)
    notices = []

    def report(what: str, at: np.ndarray, action: str) -> None:
        if at.any():
            labels = [sample.label(int(period)) for period in periods[at]]
            notices.append(Notice(f"{what} in {first_few(labels, 8)}: {action}", "amber"))

    action = (
        "replaced in training by the mean of the two neighbours."
        if replace_spikes
        else "kept. Set outcome.spikes: replace to use the mean of the two neighbours."
    )
    if performing is not None:
        is_spike = spikes(np.log(performing), periods)
        report("A one-period spike in the performing count", is_spike, action)
        if replace_spikes:
            smooth = _smoothed(performing, is_spike)
            rate, performing = np.minimum(rate * (performing / smooth), 1), smooth
    is_spike = spikes(special.logit(_inside(rate, performing)), periods)
    report("A one-period spike in the default rate", is_spike, action)
    if replace_spikes:
        rate = _smoothed(rate, is_spike)
    correction = (
        "fitted as half the lowest positive training rate, and likewise near 100%."
        if performing is None
        else "fitted as (defaults + 1/2) / (performing + 1)."
    )
    report("A default rate of 0 or 100%", (rate <= 0) | (rate >= 1), correction)
    return Response(special.logit(_inside(rate, performing)), notices)


def response_of(training: Training) -> Response:
    replace = training.study.outcome.spikes == "replace"
    return training.once(
        "log-odds", lambda: response(training.rows, training.history, replace_spikes=replace)
    )
