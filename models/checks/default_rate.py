"""Whether the sample's default rate is one that a portfolio can have."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.columns import outcome_and_weight
from ..data.sample import Sample
from ..statistics.hazards import at_horizon
from .findings import DataFinding

_IMPOSSIBLE = 0.35
"""Even the agencies' worst grade loses fewer obligors than this in an average year."""
_HIGH = 0.18
"""Whole books stay under this, and a sample with four survivors for each default does not."""
_LOW, _LOW_SERIES, _IMPOSSIBLE_SERIES = 0.0005, 0.001, 0.0004
"""Investment grade loses about 0.1% a year, and a usual rate divided by 100 far less."""
_EITHER_WAY = 0.4
"""From this share of the rows, the defaults are no longer plainly the rarer class."""


def _too_high(rate: float, yearly: float, months: int, remedy: str) -> DataFinding:
    span = "" if months == 12 else f" over the {months}-month horizon, or {yearly:.1%} a year"
    # Months of high rates need not add up to a year, as the same obligors may fall and cure.
    impossible = min(rate, yearly) > _IMPOSSIBLE
    return DataFinding(
        "default-rate",
        "red" if impossible else "amber",
        f"{rate:.1%} of the rows default{span}, which "
        + ("no portfolio does." if impossible else "hardly any portfolio does."),
        "If the label marks the survivors, the PDs are upside down; if the sample is matched or "
        "has lost survivors, they are far too high.",
        remedy,
    )


def implausible_flags(rows: pl.DataFrame, months: int, remedy: str) -> Iterator[DataFinding]:
    """Find a default rate that no portfolio has, in rows with Y over `months` and with WEIGHT."""
    y, weight = outcome_and_weight(rows)
    if not weight.sum() or not y.any():
        return
    rate = float(np.average(y, weights=weight))
    # Two standard errors of the count, so that a small sample is not blamed for its luck.
    margin = 2 / np.sqrt(max(y.sum(), weight @ y))
    yearly = float(at_horizon(rate, 12 / months))
    if yearly > _IMPOSSIBLE or yearly > _HIGH * (1 + margin * (1 - rate) / 2):
        yield _too_high(rate, yearly, months, remedy)
    elif yearly * (1 + margin + margin**2) < _LOW:
        yield DataFinding(
            "default-rate",
            "amber",
            f"Only {yearly:.3%} of the obligors default in a year, fewer than of investment grade.",
            "If the outcome misses defaults, the PDs are too low.",
            remedy,
        )


def _implausible_series(rows: pl.DataFrame, months: int, study: Study) -> Iterator[DataFinding]:
    outcome = study.outcome
    mean = float(outcome_and_weight(rows)[0].mean())
    # A rate of a short period is often annualised already, so only a long one is converted.
    yearly = float(at_horizon(mean, 12 / max(months, 12)))
    is_low = 0 < yearly < _LOW_SERIES * (min(months, 12) / 12 if months else 1)
    if yearly > _HIGH or (is_low and (outcome.rate or yearly < _LOW)):
        unit = "percent" if outcome.unit == "fraction" else "fraction"
        twice = outcome.unit == "percent" and is_low and yearly < _IMPOSSIBLE_SERIES
        yield DataFinding(
            "default-rate",
            "red" if twice or yearly > _IMPOSSIBLE else "amber",
            f"The default rate averages {mean:.3%}, which hardly any portfolio's does.",
            f"If it is read wrongly, the PDs are far too {'low' if is_low else 'high'}.",
            f"If the column holds a {unit}, set `outcome.unit: {unit}`."
            if outcome.rate and is_low == (unit == "fraction")
            else f"Check the values of outcome.{outcome.definition}.",
        )


def implausible_rate(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a default rate so high or so low that the outcome or the sample must be misread."""
    rows, outcome = sample.eligible, study.outcome
    if rows.is_empty():
        return
    if outcome.rating:
        if (mean := at_horizon(outcome_and_weight(rows)[0].mean(), 12 / sample.horizon)) > _HIGH:
            seen = f"By outcome.pds, {mean:.1%} of the rated obligors default in a year."
            effect = "If that table is in percent, the PDs are far too high."
            yield DataFinding("default-rate", "red", seen, effect, "Write 0.2% as 0.002.")
        return
    if outcome.kind == "rate":
        yield from _implausible_series(rows, sample.horizon, study)
        return
    months = sample.horizon
    if outcome.kind == "arrears" and outcome_and_weight(rows)[0].mean() > _LOW:
        months = 12  # Arrears last, so a sizeable share of them does not add up over a year.
    remedy = f"Check which value outcome.{outcome.definition} takes for default"
    specs = study.specifications.values()
    if not all(spec.calibration.central_tendency for spec in specs):
        yield from implausible_flags(
            rows,
            months,
            f"{remedy}. If this is a sample, give the population's rate as each specification's "
            "calibration.central_tendency, or weigh the rows by data.weight.",
        )
    elif (rate := float(outcome_and_weight(rows)[0].mean())) > _EITHER_WAY:
        yield DataFinding(
            "default-rate",
            "red" if rate > 1 - _EITHER_WAY else "amber",
            f"{rate:.1%} of the rows default, so the defaults are not the rarer class.",
            "The central tendency sets the level, but if the label marks the survivors, the PDs "
            "are upside down.",
            f"{remedy}, and then say so under checks.accept.",
        )
