"""The periods that a backtest predicts, and what is known at each origin."""

from dataclasses import replace

import polars as pl

from ...conf.errors import InputError
from ...conf.study import Study
from ..data.columns import KNOWN, PERIOD, TIME, where
from ..data.periods.calendar import parse_period, period_number
from ..data.periods.reading import refuse_fiscal_years
from ..data.sample import Sample
from ..model.splitting import Holdout, out_of_time, require_both_classes, testable

Origin = tuple[int, ...]
"""The consecutive periods that one fit predicts."""


def _bound(written: str, what: str, sample: Sample, *, last: bool) -> int:
    refuse_fiscal_years(written, sample.inputs.spelling, what)
    span = parse_period(written, what, sample.inputs.frequency)
    day = pl.lit(span.last if last else span.first)
    return pl.select(period_number(day, sample.inputs.frequency)).item()


def plan_origins(sample: Sample, study: Study) -> list[Origin]:
    """Return the origins within the study's range of periods that the data can evaluate."""
    if not sample.has_time:
        raise InputError("A backtest needs a time column: set data.time.")
    rows, settings = sample.eligible, study.backtest
    periods: list[int] = rows[PERIOD].unique().sort().to_list()
    if not periods:
        raise InputError("No row has a known outcome, so there is nothing to backtest.")
    span = (
        f"Rows with a known {sample.horizon}-month outcome run from {sample.label(periods[0])} "
        f"to {sample.label(periods[-1])}."
    )
    start, end = periods[len(periods) // 2], periods[-1]
    if written := settings.start or study.split.test_from:
        start = max(_bound(written, "The backtest's start", sample, last=False), periods[0])
    if settings.end:
        end = min(_bound(settings.end, "The backtest's end", sample, last=True), end)
    if not any(start <= period <= end for period in periods):
        asked = f"from {written or sample.label(start)} to {settings.end or 'the end'}"
        raise InputError(f"The backtest {asked} has no period to predict. {span}")
    latest = rows.select(pl.col(TIME).filter(pl.col(PERIOD) <= end).max()).item()
    if rows.select(pl.col(KNOWN).min()).item() > latest:
        raise InputError(
            f"No outcome is known by {sample.label(end)}, so there is nothing to fit on. {span}"
        )
    every = settings.every
    return [tuple(range(p, min(p + every, end + 1))) for p in range(start, end + 1, every)]


def holdout_at(sample: Sample, study: Study, origin: Origin) -> Holdout:
    """Return the origin's rows, and what was known when the first of them was observed."""
    rows = where(sample.eligible, pl.col(PERIOD).is_between(origin[0], origin[-1]))
    if testable(rows).is_empty():
        raise InputError("No row of this period has a known outcome.")
    holdout = out_of_time(sample, study, rows)
    training = holdout.training
    if training.rows.is_empty():
        raise InputError("No outcome was known yet.")
    if window := study.backtest.window:
        recent = where(training.rows, pl.col(PERIOD) > pl.col(PERIOD).max() - window)
        training = training.subset(recent)
    require_both_classes(training.rows, "the rows known by then", "Start later.")
    return replace(holdout, training=training)
