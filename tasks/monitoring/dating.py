"""The date that a recalibration stands for. Checked before any server starts."""

from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from ...conf.errors import InputError
from ...models.data.columns import TIME
from ...models.data.periods.calendar import parse_period
from ...models.data.periods.reading import refuse_fiscal_years
from ..reading.portfolio import Portfolio


def as_of_date(portfolio: Portfolio, written: str, scheduled: datetime) -> date:
    """Return the last day of a written period, or else the day on which the run was due."""
    study = portfolio.study
    if study.outcome.rating:
        raise InputError(
            "recalibrate sets a level from new defaults, and a model of a rating has none: its "
            "level is that of outcome.pds. Review it with `obligor score --keep` and `obligor "
            "validate --grade shadow_grade --benchmark`, and renew it with `obligor develop`."
        )
    if study.data.time is None:
        raise InputError(
            "recalibrate tells new outcomes from old by their date, so it needs a time column: "
            "set data.time. For PDs and outcomes without dates, use `obligor validate`."
        )
    day = scheduled.astimezone(ZoneInfo(study.schedule.timezone)).date()
    sample = next(iter(portfolio.samples.values()))
    if written.strip():
        refuse_fiscal_years(written, sample.inputs.spelling, "--as-of")
        day = parse_period(written, "--as-of", sample.inputs.frequency).last
    first = sample.rows.select(pl.min(TIME)).item()
    if first > day:
        raise InputError(
            f"{Path(study.data.path).name} has no row by {day}: its first is of {first}. "
            "Give a later --as-of."
        )
    return day
