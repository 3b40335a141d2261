"""Charts of backtests: rates, AUC and coefficients over the periods, and each refit's own."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np
import polars as pl

from ...conf.data import Frequency
from ..data.columns import outcome_and_weight
from ..data.overlap import design_effect
from ..data.periods.calendar import period_starts
from ..data.sample import Sample
from ..exhibits import Axis, Chart, Panel, Series
from ..statistics.accuracy import rate_interval
from ..statistics.panels import calibration_panel, roc_panel
from .record import PeriodResult, Record, rows_of
from .refitting import FROZEN, NAIVE_LAST, NAIVE_MEAN, REFITTED, Refit

LABELS = {
    REFITTED: "Refitted",
    FROZEN: "Never refitted",
    NAIVE_MEAN: "Training mean",
    NAIVE_LAST: "Last known rate",
}
_PANELS_PER_CHART = 12
_MOST_PATHS = 24
_PERIOD = Axis("Period of observation")


def _dates(record: Record, frequency: Frequency) -> list[date]:
    return period_starts(pl.Series([p.number for p in record.periods]), frequency).to_list()


def _realised(record: Record, x: list[date]) -> Series:
    rate, rows = record.series(f"{REFITTED}_default_rate"), record.series(f"{REFITTED}_rows")
    if np.isfinite(target := record.series(f"{REFITTED}_target_pd")).any():
        return Series("points", x, target, "Mean PD of the ratings")
    if np.isnan(rows).all():
        return Series("points", x, rate, "Default rate")
    low, high = (
        np.where(np.isnan(rows), np.nan, bound)
        for bound in rate_interval(record.series(f"{REFITTED}_defaults"), rows)
    )
    return Series("points", x, rate, "Default rate, 95% interval", low, high)


def _over_time(rates: list[Series], aucs: list[Series]) -> list[Panel]:
    level = Axis("Rate over the horizon", percent=True)
    panels = [Panel(rates, _PERIOD, level, title="Predicted and realised")]
    if any(np.isfinite(series.y).any() for series in aucs):
        panels.append(Panel(aucs, _PERIOD, Axis("AUC"), title="Ranking"))
    return panels


def period_chart(record: Record, frequency: Frequency) -> Chart:
    x = _dates(record, frequency)
    rates, aucs = [], []
    for prefix, label in LABELS.items():
        kind = "line" if prefix == REFITTED else "dashed"
        if np.isfinite(pd := record.series(f"{prefix}_mean_pd")).any():
            rates.append(Series(kind, x, pd, label))
        if np.isfinite(auc := record.series(f"{prefix}_auc")).any():
            low, high = (record.series(f"{prefix}_auc_{end}") for end in ("lower", "upper"))
            aucs.append(Series(kind, x, auc, label))
            if prefix == REFITTED:
                aucs.append(Series("points", x, auc, label, low, high))
    note = "Bars are 95% Jeffreys and DeLong intervals, for independent defaults." if aucs else ""
    return Chart("Backtest by period", _over_time([*rates, _realised(record, x)], aucs), note)


def comparison_chart(records: Sequence[Record], frequency: Frequency) -> Chart:
    def lines(metric: str) -> list[Series]:
        return [
            Series("line", _dates(r, frequency), r.series(f"{REFITTED}_{metric}"), r.name)
            for r in records
        ]

    fullest = max(records, key=lambda record: len(record.predicted))
    rates = [*lines("mean_pd"), _realised(fullest, _dates(fullest, frequency))]
    return Chart(f"Refitted models of {fullest.group}", _over_time(rates, lines("auc")))


def pooled_chart(record: Record) -> Chart:
    samples = {LABELS[prefix]: arrays for prefix, arrays in record.pooled.items()}
    note = "All predicted periods together. A triangle marks a decile without defaults."
    calibration = calibration_panel(samples, dict.fromkeys(samples, record.effect))
    return Chart("ROC and calibration", [roc_panel(samples), calibration], note)


def coefficient_charts(record: Record, frequency: Frequency) -> list[Chart]:
    """Chart each term's coefficient over the refits, starting with the terms fitted most often."""
    paths: dict[str, dict[int, dict[str, float]]] = {}
    for position, period in enumerate(record.periods):
        if period.refit and period.refit.coefficients is not None:
            for row in period.refit.coefficients.iter_rows(named=True):
                paths.setdefault(row["term"], {})[position] = row
    x = _dates(record, frequency)

    def panel(term: str) -> Panel:
        y, low, high = (
            np.array([paths[term].get(at, {}).get(key) for at in range(len(x))], float)
            for key in ("estimate", "lower", "upper")
        )
        series = [Series("line", x, y, "", low, high), Series("points", x, y)]
        zero = Series("guide", [x[0], x[-1]], [0, 0])
        return Panel([zero, *series], y=Axis("Coefficient"), title=term)

    terms = sorted(paths, key=lambda term: -len(paths[term]))[:_MOST_PATHS]
    note = (
        "Estimates with 95% intervals, at the period that each fit predicts. A gap is an origin "
        "without the term. Bins and scaling are refitted too, so a term's unit can drift."
    )
    if len(paths) > len(terms):
        note += f" The table has {len(paths) - len(terms)} more terms."
    return [
        Chart(
            "Coefficient paths" + (", continued" if at else ""),
            [panel(term) for term in terms[at : at + _PANELS_PER_CHART]],
            note,
            folded=True,
        )
        for at in range(0, len(terms), _PANELS_PER_CHART)
    ]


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
