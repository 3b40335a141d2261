"""The rows of a study: what was left out, and how the rest was split."""

import polars as pl

from ..data.columns import EXCLUDED, ID, OBLIGOR, PERIOD, WEIGHT, Y
from ..data.sample import Sample
from ..exhibits import Exhibit, Notice, Table
from ..splitting import Holdout, validation_folds


def _waterfall(holdout: Holdout) -> Table:
    rows = holdout.sample.rows
    counts = rows[EXCLUDED].drop_nulls().value_counts().sort(EXCLUDED).rows()
    unused = holdout.sample.eligible.height - holdout.training.rows.height - holdout.rows.height
    if unused:
        counts.append(("outcome not yet known when the test period starts", unused))
    steps, left = [("Rows in the file", rows.height, rows.height)], rows.height
    for reason, count in counts:
        left -= count
        steps.append((f"Less: {reason}", -count, left))
    frame = pl.DataFrame(steps, schema=["Step", "Rows", "Left"], orient="row")
    return Table("Exclusions", frame, "Excluded rows can still be scored.")


def _summary(label: str, rows: pl.DataFrame, sample: Sample) -> dict[str, object]:
    summary: dict[str, object] = {"Sample": label}
    if sample.has_time:
        first, last = rows.select(first=pl.min(PERIOD), last=pl.max(PERIOD)).row(0)
        summary["Periods"] = f"{sample.label(first)} to {sample.label(last)}"
    defaults = (pl.col(Y) * pl.col(WEIGHT)).sum()
    figures = rows.select(
        pl.len().alias("Rows"),
        pl.col(OBLIGOR).n_unique().alias("Obligors"),
        defaults.alias("Defaults"),
        (defaults / pl.sum(WEIGHT)).alias("Default rate"),
    )
    return summary | figures.row(0, named=True)


def _samples(holdout: Holdout) -> Table:
    parts = {"Train": holdout.training.rows}
    folds = validation_folds(holdout.training)
    for number, fold in enumerate(folds, start=1):
        parts[f"Validation fold {number}"] = fold.rows
    parts["Test"] = holdout.rows
    frame = pl.DataFrame([_summary(label, rows, holdout.sample) for label, rows in parts.items()])
    if holdout.training.study.outcome.kind == "rate":
        frame = frame.drop("Obligors", "Defaults")
    note = (
        f"Training uses only outcomes known by {holdout.training.as_of}, when the test starts."
        if holdout.out_of_time
        else "The test obligors are a stratified random draw, so the test is not out of time."
    )
    if folds and folds[0].out_of_time:
        note += " Each fold is predicted by a model refitted on the outcomes known at its start."
    elif folds:
        note += " Each fold is predicted by a model refitted on the other training obligors."
    return Table("Samples", frame, note, {"Defaults": ",.0f", "Default rate": ".2%"})


def _repeats(sample: Sample) -> list[Exhibit]:
    if ID in sample.rows.columns and sample.has_time:
        keys, what = [OBLIGOR, PERIOD], "repeat an obligor and period"
    elif ID not in sample.rows.columns and len(sample.inputs.features) >= 10:
        keys, what = list(sample.inputs.features), "repeat another row's features exactly"
    else:
        return []
    rows = sample.eligible[keys]
    repeats = rows.height - rows.n_unique()
    text = f"{repeats:,} rows {what}. They are kept, and each counts as an observation."
    return [Notice(text, "amber")] if repeats else []


def describe_data(holdout: Holdout) -> list[Exhibit]:
    return [*_repeats(holdout.sample), _waterfall(holdout), _samples(holdout)]
