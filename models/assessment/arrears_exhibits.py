"""A register of days past due in figures, and its models side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from ...conf.families.panel import OVERDUE_CLASSES
from ...conf.specification import Specification
from ...conf.study import Study
from ..data.arrears import DAYS
from ..data.columns import OBLIGOR, PERIOD, WEIGHT, without_features
from ..data.features.computing import earlier
from ..data.periods.calendar import MONTHS, period_start
from ..data.rated import EXPOSURE
from ..data.sample import Sample
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table, under
from ..families.arrears.panel_predictor import PanelPredictor
from ..families.arrears.signal_exhibits import overdue_classes
from ..families.arrears.signals import compare_signals, day_warnings, warning_metrics
from ..model.family import Scored
from ..model.splitting import Holdout
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from .cycle.designs import through_the_cycle
from .obligors import judge_obligors
from .result import Assessment, Result

_CHARTED = (30.0, 90.0, 180.0, 360.0)


def _classified(rows: pl.DataFrame, bounds: Sequence[float]) -> pl.DataFrame:
    rank, names = overdue_classes(rows[DAYS].to_numpy(), bounds)
    return rows.with_columns(rank=rank, name=pl.Series(names).gather(rank))


def _over_time(rows: pl.DataFrame, sample: Sample, threshold: float) -> Chart:
    classes = _classified(rows, [*_CHARTED, threshold])
    masses = {WEIGHT: "Obligors"} | ({EXPOSURE: "Exposure"} if EXPOSURE in rows.columns else {})
    mass = pl.col(*masses)
    shares = (
        classes.select(PERIOD)
        .unique()
        .join(classes.select("rank", "name").unique(), how="cross")
        .join(classes.group_by(PERIOD, "rank").agg(mass.sum()), [PERIOD, "rank"], "left")
        .with_columns(
            mass.fill_null(0) / mass.sum().over(PERIOD),
            start=period_start(pl.col(PERIOD), sample.inputs.frequency),
        )
        .sort("rank", PERIOD)
    )
    panels = [
        Panel(
            [Series("line", part["start"], part[key], label) for key, label in masses.items()],
            y=Axis("Share", percent=True),
            title=f"{name} days",
        )
        for (name,), part in shares.partition_by("name", as_dict=True).items()
    ]
    note = "An obligor's whole exposure counts in its worst class. A negative one counts as 0."
    return Chart("Overdue classes over time", panels, note if len(masses) > 1 else "")


def _moves(rows: pl.DataFrame, sample: Sample, threshold: float) -> Table:
    frequency = sample.inputs.frequency
    figures, formats = [pl.len().alias("Rows")], {"Rows": ",.0f"}
    for span, periods in ({frequency: 1} | {"year": 12 // MONTHS[frequency]}).items():
        rows = rows.with_columns(earlier(rows, rows[DAYS], -periods, "A move").alias(span))
        if rows[span].null_count() == rows.height:
            continue
        later, now = pl.col(span), pl.col(DAYS)
        default = pl.when(now <= threshold).then(later > threshold)
        for label, event in (("Rises", later > now), ("Falls", later < now), ("Defaults", default)):
            share = (event * pl.col(WEIGHT)).sum() / (event.is_not_null() * pl.col(WEIGHT)).sum()
            figures.append(share.fill_nan(None).alias(f"{label}, {span}"))
            formats[f"{label}, {span}"] = ".1%"
    frame = _classified(rows, [*OVERDUE_CLASSES, threshold]).group_by("rank", "name").agg(figures)
    note = (
        f"Shares after that span of time, of the obligors that have a record then. "
        f"Default is more than {threshold:g} days past due."
    )
    frame = frame.sort("rank").drop("rank").rename({"name": "Days past due"})
    return Table("Rises, falls and defaults by overdue class", frame, note, formats)


def _cured_within(rows: pl.DataFrame, sample: Sample, threshold: float) -> list[Notice]:
    step = sample.horizon // MONTHS[sample.inputs.frequency]
    if step == 1:
        return []
    *inside, last = (
        earlier(rows, rows[DAYS], -k, "A cure") > threshold for k in range(1, step + 1)
    )
    passing = pl.any_horizontal(inside) & ~pl.lit(last).fill_null(False)
    closed = pl.col(PERIOD) + step <= pl.max(PERIOD)
    count = rows.filter(passing, closed, pl.col(DAYS) <= threshold).height
    text = (
        f"A default is the state at the end of the {sample.horizon} months. {count:,} performing "
        "rows default within them but have cured or left by then, so these PDs leave them out."
    )
    return [Notice(text, "amber")] if count else []


def describe_arrears(sample: Sample, threshold: float) -> list[Exhibit]:
    """Describe the arrears of every obligor and period of the file, whether fitted to or not."""
    rows = without_features(sample.rows).drop_nulls([OBLIGOR, PERIOD, DAYS, WEIGHT])
    if EXPOSURE in rows.columns:
        owed = pl.col(EXPOSURE).fill_nan(None).clip(0).sum().over(OBLIGOR, PERIOD)
        rows = rows.with_columns(owed * pl.col(WEIGHT))
    rows = rows.filter(pl.col(WEIGHT) > 0).unique([OBLIGOR, PERIOD], maintain_order=True)
    return [
        *_cured_within(rows, sample, threshold),
        _over_time(rows, sample, threshold),
        _moves(rows, sample, threshold),
    ]


def judge_arrears(
    spec: Specification, fit: Fit, folds: CrossValidation | None, test: Scored, holdout: Holdout
) -> Assessment:
    """Judge a model of obligors, and add a tobit's hit rates by days past due on the test rows."""
    judged, predictor = judge_obligors(spec, fit, folds, test, holdout), fit.model.predictor
    assert isinstance(predictor, PanelPredictor)
    by_days = warning_metrics(day_warnings(predictor, test.rows, holdout.sample), predictor.signals)
    return replace(judged, metrics=judged.metrics | {f"test_{k}": v for k, v in by_days.items()})


def arrears_sections(
    study: Study, results: Sequence[Result], samples: Mapping[str, Sample]
) -> dict[str, list[Exhibit]]:
    register = describe_arrears(samples[results[0].name], study.outcome.threshold)
    lines = [
        ({"Specification": result.name, "Months": result.model.horizon_months}, result.metrics)
        for result in results
        if result.model
    ]
    sections: dict[str, list[Exhibit]] = {
        "Warnings of default": [*compare_signals(lines, "test rows", study.signals)],
        "Arrears": under("data", register),
    }
    return sections | through_the_cycle(study, results, samples)
