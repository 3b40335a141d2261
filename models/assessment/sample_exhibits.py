"""The rows of a study: what was left out, what the rest is made of, and how it was split."""

from dataclasses import replace

import polars as pl

from ...conf.study import Study
from ..data.building.population import FILTERED, INDUSTRY
from ..data.columns import EXCLUDED, HELD_OUT, ID, OBLIGOR, PERIOD, WEIGHT, Y
from ..data.features.past_values import obligor_period
from ..data.outcomes.labelling import OUTCOME_MISSING, WITHDRAWN, WITHIN_GAP
from ..data.periods.calendar import MONTHS
from ..data.rated import RATED
from ..data.records.ending import OPEN_WINDOW
from ..data.sample import Sample
from ..exhibits import Exhibit, Notice, Table, waterfall, without_defaults
from ..model.outcome_kinds import kind_of
from ..model.splitting import Holdout, validation_folds
from .candidates import describe_candidates
from .sample_over_time import sample_over_time
from .variables import variable_summary

_MOST_INDUSTRIES = 30


def _in_order_applied(counts: dict[str, int], study: Study) -> dict[str, int]:
    """Order the exclusions as applied, since a row has the first that it met. A filter is listed
    even if it removed nothing."""
    filters = [FILTERED + name for name in study.population.conditions]
    first = ["id missing", "time missing", "weight missing or zero", *filters]
    last = [OPEN_WINDOW, WITHIN_GAP, OUTCOME_MISSING]
    order = [*first, *sorted(set(counts) - {*first, *last}), *last]
    shown = {*counts, *(() if study.outcome.aggregate else filters)}
    return {why: counts.get(why, 0) for why in order if why in shown}


def _exclusions(holdout: Holdout) -> Table:
    rows = holdout.sample.rows
    by_reason = dict(rows[EXCLUDED].drop_nulls().value_counts().rows())
    counts = _in_order_applied(by_reason, holdout.training.study)
    unused = holdout.sample.eligible.height - holdout.training.rows.height - holdout.rows.height
    if unused:
        why = "outcome not yet known when the test period starts"
        if HELD_OUT in rows.columns:
            why = "early rows of the test obligors, and late rows of the others"
        counts[why] = unused
    start = "Rows in the file"
    if not kind_of(holdout.training.study).has_obligors:
        start = "Periods"
    elif holdout.sample.inputs.carry_forward:
        start = "Actions carried to period ends"
    note = "A row counts under the first reason that it meets. Excluded rows can still be scored."
    return replace(waterfall("Exclusions", "Rows", (start, rows.height), counts), note=note)


def _summary(label: str, rows: pl.DataFrame, sample: Sample) -> dict[str, object]:
    summary: dict[str, object] = {"Sample": label}
    if sample.has_time:
        summary["Periods"] = sample.span(rows[PERIOD])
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
    if not kind_of(holdout.training.study).has_obligors:
        frame = frame.drop("Obligors", "Defaults").rename({"Default rate": "Mean default rate"})
    note = (
        f"Training uses only outcomes known by {holdout.training.as_of}, when the test starts."
        if holdout.out_of_time
        else "The test obligors are drawn at random, so the test is not out of time."
    )
    if folds and folds[0].out_of_time:
        note += " Each fold is predicted by a model refitted on the outcomes known at its start."
    elif folds:
        note += " Each fold is predicted by a model refitted on the other training obligors."
    formats = {"Defaults": ",.0f", "Default rate": ".2%", "Mean default rate": ".2%"}
    return Table("Samples", frame, note, formats)


def _repeats(sample: Sample) -> list[Notice]:
    if ID in sample.rows.columns and sample.has_time:
        keys, what = [obligor_period()], "repeat an obligor and period"
    elif ID not in sample.rows.columns and len(sample.inputs.features) >= 10:
        keys, what = list(sample.inputs.features), "repeat another row's features exactly"
    else:
        return []
    rows = sample.rows.select(*keys, EXCLUDED).filter(RATED).drop(EXCLUDED)
    repeats = rows.height - rows.n_unique()
    text = f"{repeats:,} rows {what}. They are kept, and each counts as an observation."
    return [Notice(text, "amber")] if repeats else []


def _leavers(sample: Sample, study: Study) -> list[Notice]:
    """Warn of non-defaults whose obligor leaves the file before the window's last period."""
    periods = (study.outcome.gap_months + sample.horizon) // MONTHS[sample.inputs.frequency]
    own_flag = study.outcome.flag and sample.horizon == study.outcome.horizon_months
    if own_flag or ID not in sample.rows.columns or not sample.has_time:
        return []
    # A row's label covers the period after it, except where default dates stand apart from rows.
    needed = periods if study.outcome.default_date or study.outcome.in_default else periods - 1
    rated = pl.col(PERIOD).filter(pl.col(EXCLUDED).ne_missing(WITHDRAWN))
    leaves = rated.max().over(OBLIGOR) < pl.col(PERIOD) + needed
    cohorts = (
        sample.rows.select(PERIOD, EXCLUDED, leaves=leaves & (pl.col(Y) == 0))
        .filter(pl.col(EXCLUDED).is_null())
        .group_by(PERIOD)
        .agg(count=pl.sum("leaves"), share=pl.mean("leaves"))
    )
    if not (count := cohorts["count"].sum()):
        return []
    text = (
        f"{count:,} rows count as non-defaults although their obligor leaves the file "
        "before the horizon ends. If defaults after leaving go unrecorded, the PDs are too low."
    )
    share = pl.col("share")
    gone = cohorts.filter(pl.col("count") >= 30, share > 0.5, share > 3 * share.min())
    if gone.is_empty():
        return [Notice(text)]
    last = sample.label(gone.select(pl.max(PERIOD)).item())
    return [Notice(f"{text} Most rows of {last} are such: did the ids change after it?", "amber")]


def row_notices(sample: Sample, study: Study) -> list[Notice]:
    """Warn of repeated rows, and of obligors that vanish."""
    followed = kind_of(study).has_obligors and not sample.inputs.days_past_due
    return _repeats(sample) + (_leavers(sample, study) if followed else [])


def _composition(rows: pl.DataFrame) -> Table:
    industry = pl.col(INDUSTRY).fill_null("(missing)").alias("Industry")
    slim = rows.select(industry, OBLIGOR, WEIGHT, Y)
    sizes = slim.group_by("Industry").agg(pl.sum(WEIGHT))
    largest = sizes.sort(WEIGHT, "Industry", descending=[True, False])["Industry"]
    if len(largest) > _MOST_INDUSTRIES:
        shown = pl.col("Industry").is_in(largest[: _MOST_INDUSTRIES - 1].implode())
        rest = pl.lit(f"({len(largest) - _MOST_INDUSTRIES + 1:,} others)")
        slim = slim.with_columns(pl.when(shown).then("Industry").otherwise(rest))
    frame = (
        slim.group_by("Industry")
        .agg(Obligors=pl.n_unique(OBLIGOR), Rows=pl.sum(WEIGHT), Defaults=pl.col(Y).dot(WEIGHT))
        .sort("Rows", "Industry", descending=[True, False])
        .with_columns(
            (pl.col("Rows") / pl.sum("Rows")).alias("Share of rows"),
            (pl.col("Defaults") / pl.sum("Defaults")).alias("Share of defaults"),
            (pl.col("Defaults") / pl.col("Rows")).alias("Default rate"),
        )
    )
    formats = {"Rows": ",.0f", "Defaults": ",.0f", "Default rate": ".2%"}
    formats |= {"Share of rows": ".1%", "Share of defaults": ".1%"}
    return Table("Composition by industry", frame, "All rows with a usable outcome.", formats)


def describe_data(holdout: Holdout) -> list[Exhibit]:
    sample, training = holdout.sample, holdout.training
    obligors, rated = kind_of(training.study).has_obligors, training.study.outcome.rating
    exhibits = [*row_notices(sample, training.study), *sample_over_time(sample)]
    exhibits += [_exclusions(holdout), _samples(holdout)]
    if gap := training.study.outcome.gap_months:
        text = f"A default counts from {gap} to {gap + sample.horizon} months after the row."
        exhibits.insert(0, Notice(text))
    if obligors and INDUSTRY in sample.rows.columns:
        exhibits.append(_composition(sample.eligible))
    if names := [name for name in sample.inputs.features if name in training.rows.columns]:
        exhibits.append(variable_summary(training.rows, names, binary=obligors and not rated))
    exhibits += describe_candidates(training)
    return without_defaults(exhibits, "Mean PD of the ratings") if rated else exhibits
