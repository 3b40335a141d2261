"""A register of days past due in figures, and its models side by side."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from ...conf.families.panel import OVERDUE_CLASSES
from ...conf.study import Study
from ..data.arrears import DAYS
from ..data.columns import OBLIGOR, PERIOD, WEIGHT, without_features
from ..data.features.computing import earlier
from ..data.periods.calendar import MONTHS, period_start
from ..data.sample import Sample
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table, under
from ..families.arrears.signal_exhibits import HALF
from ..families.arrears.signals import EVENTS, of_event, signal_table
from .cycle.designs import through_the_cycle
from .result import Result

_CHARTED = (30.0, 90.0, 180.0, 360.0)


def _classified(rows: pl.DataFrame, bounds: Sequence[float]) -> pl.DataFrame:
    bounds = sorted({0.0, *bounds})
    inner = (f"over {low:g} to {high:g}" for low, high in pairwise(bounds))
    names = pl.Series(["0", *inner, f"over {bounds[-1]:g}"])
    rank = np.searchsorted(bounds, rows[DAYS].to_numpy())
    return rows.with_columns(rank=rank, name=names.gather(rank))


def _over_time(rows: pl.DataFrame, sample: Sample, threshold: float) -> Chart:
    classes = _classified(rows, [*_CHARTED, threshold])
    shares = (
        classes.select(PERIOD)
        .unique()
        .join(classes.select("rank", "name").unique(), how="cross")
        .join(classes.group_by(PERIOD, "rank").agg(pl.sum(WEIGHT)), [PERIOD, "rank"], "left")
        .with_columns(pl.col(WEIGHT).fill_null(0))
        .with_columns(
            share=pl.col(WEIGHT) / pl.sum(WEIGHT).over(PERIOD),
            start=period_start(pl.col(PERIOD), sample.inputs.frequency),
        )
        .sort("rank", PERIOD)
    )
    share = Axis("Share of obligors", percent=True)
    panels = [
        Panel([Series("line", part["start"], part["share"])], y=share, title=f"{name} days")
        for (name,), part in shares.partition_by("name", as_dict=True).items()
    ]
    return Chart("Overdue classes over time", panels)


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
    """On every obligor and period of the file, whether or not a model is fitted to it."""
    rows = without_features(sample.rows).drop_nulls([OBLIGOR, PERIOD, DAYS, WEIGHT])
    rows = rows.filter(pl.col(WEIGHT) > 0).unique([OBLIGOR, PERIOD], maintain_order=True)
    return [
        *_cured_within(rows, sample, threshold),
        _over_time(rows, sample, threshold),
        _moves(rows, sample, threshold),
    ]


def compare_signals(results: Sequence[Result], study: Study) -> list[Exhibit]:
    """State and transition models meet on new defaults, where they predict the same event."""
    exhibits: list[Exhibit] = []
    for event, label in EVENTS.items():
        lines = [
            (
                {"Specification": result.name, "Months": result.model.horizon_months},
                of_event(result.metrics, f"test_{event}"),
            )
            for result in results
            if result.model
        ]
        exhibits += signal_table(f"{label}, test rows", lines, HALF, study.signals)
    return exhibits


def arrears_sections(
    study: Study, results: Sequence[Result], samples: Mapping[str, Sample]
) -> dict[str, list[Exhibit]]:
    register = describe_arrears(samples[results[0].name], study.outcome.threshold)
    sections = {
        "Warnings of default": compare_signals(results, study),
        "Arrears": under("data", register),
    }
    return sections | through_the_cycle(study, results, samples)
