"""Each refit of a backtest by itself: its periods, and how its PDs met their outcomes."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from ..data.columns import outcome_and_weight
from ..data.overlap import design_effect
from ..data.sample import Sample
from ..exhibits import Chart
from ..statistics.panels import calibration_panel, roc_panel
from .charts import period_chart
from .record import PeriodResult, Record, rows_of
from .refitting import REFITTED, Refit


def periods_by_refit(record: Record) -> dict[Refit, list[PeriodResult]]:
    grouped = groupby(record.predicted, lambda period: period.refit)
    return {fit: list(periods) for fit, periods in grouped if fit}


def refit_chart(record: Record, sample: Sample, fit: Refit, periods: list[PeriodResult]) -> Chart:
    """Chart one refit. A default rate has one outcome a period, so it shows all periods so far."""
    span = sample.span(np.array([period.number for period in periods]))
    simulated = ", on simulated data" if fit.model.simulated else ""
    title, frequency = f"{record.name}, refitted for {span}{simulated}", sample.inputs.frequency
    if not record.has_defaults:
        so_far = [period for period in record.periods if period.number <= periods[-1].number]
        return Chart(title, period_chart(replace(record, periods=so_far), frequency).panels)
    rows = rows_of(sample, periods)
    y, weight = outcome_and_weight(rows)
    pd = np.concatenate([fit.pds[period.number][REFITTED] for period in periods])
    samples = {span: (y, pd, weight)}
    effect = design_effect(rows, pd, sample.horizon, frequency)
    panels = [calibration_panel(samples, {span: effect})]
    return Chart(title, [*panels, roc_panel(samples)] if 0 < y.sum() < len(y) else panels)
