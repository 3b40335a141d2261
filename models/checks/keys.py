"""Whether the id and the time tell the rows apart, and keep an obligor on one side of the split."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.columns import ID, OBLIGOR, PERIOD, TIME, Y
from ..data.outcomes.labelling import outcome_columns, states_of
from ..data.rated import RATED
from ..data.sample import Sample
from ..data.structure.panel import find_panel
from .findings import DataFinding

_NOTABLE = 0.02
"""A smaller share of the rows, or of the defaults, moves no PD by much."""
_GRAVE = 0.2
"""A default rate that is off by this share of itself, or a test with so many copies, is wrong."""
_NEARLY_UNIQUE = 0.9
_TELLING_FEATURES = 5
"""Rows that agree in so many of the most varied features are copies."""
_MANY = 50
"""A few rows or defaults prove nothing, whatever their share."""
_OBLIGOR_DATE = pl.col(OBLIGOR).cast(pl.Int64) * 2**23 + pl.col(TIME).cast(pl.Int64)
_KEEP_ONE = "Keep one row for each obligor and date, in the file or by population.filters."
_MOST_COPIES = 50
"""More rows that agree in everything are dormant firms, or all missing."""


def may_hide_panel(table: pl.DataFrame, study: Study) -> bool:
    """Return whether the study takes nearly every row for an obligor of its own."""
    if study.outcome.kind == "rate":
        return False
    obligor = study.data.id
    return obligor not in table.columns or (
        table.select(pl.approx_n_unique(obligor or "")).item() > _NEARLY_UNIQUE * table.height
    )


def unseen_panel(table: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find obligors with several rows in a table whose study does not know of them."""
    roles = [*outcome_columns(study.outcome), study.data.id or "", study.data.weight or ""]
    panel = find_panel(table, roles) if may_hide_panel(table, study) else None
    if panel is None or panel.id == study.data.time:
        return
    by_row = study.split.test_from is None or study.validation.by == "obligor"
    time = panel.times[0] if panel.times else None
    yield DataFinding(
        "panel",
        "red" if by_row else "amber",
        f"'{panel.id}' looks like the obligor: it has {table[panel.id].n_unique():,} values in "
        f"{table.height:,} rows, "
        + (f"each once for each '{time}'." if time else "and rows that share one are alike."),
        "The rows are split at random, so the model is tested on obligors that it has learnt, and "
        "even noise gets a high AUC."
        if by_row
        else "Its rows count as independent, and the outcome's shape cannot be checked.",
        f"Set `data.id: {panel.id}`"
        + (
            f", and `data.time: {time}` if that is the period."
            if time and not study.data.time
            else "."
        ),
    )


def blank_keys(rows: pl.DataFrame) -> Iterator[DataFinding]:
    """Find rows whose ID or TIME is empty, where the rows have these columns."""
    keys = {name: role for name, role in ((ID, "id"), (TIME, "time")) if name in rows.columns}
    roles = [role for name, role in keys.items() if rows[name].has_nulls()]
    if not roles:
        return
    blank = rows.filter(pl.any_horizontal(pl.col(*keys).is_null()))
    if blank.height >= _NOTABLE * rows.height or blank[Y].sum() > _NOTABLE * float(rows[Y].sum()):
        yield DataFinding(
            "keys",
            "amber",
            f"{blank.height:,} of {rows.height:,} rows have no {' or '.join(roles)}.",
            "They are left out, which biases the PDs if they default more or less than the others.",
            "Fill them in, or if an empty cell repeats the one above, list its column under "
            "data.fill_down.",
        )


def unplaced_defaults(table: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find rows that record a default but lack a key, and so give no row its outcome."""
    keys, dates = [study.data.id or "", study.data.time or ""], study.outcome.default_date
    if not (study.outcome.in_default or dates in table.columns) or set(keys) - set(table.columns):
        return
    marks = table[dates].is_not_null() if dates else states_of(study.outcome).defaulted(table)
    defaults = table[keys].filter(marks)
    if (lost := defaults.height - defaults.drop_nulls().height) > _GRAVE / 4 * defaults.height:
        yield DataFinding(
            "keys",
            "amber",
            f"{lost:,} of the {defaults.height:,} rows with a default have no id or no time.",
            "These defaults are lost, so the PDs are too low.",
            "Fill in the columns of data.id and data.time.",
        )


def repeated_keys(rows: pl.DataFrame) -> Iterator[DataFinding]:
    """Find labelled rows that repeat an obligor and a date. The rows have ID, OBLIGOR and Y."""
    if ID not in rows.columns or TIME not in rows.columns:
        return
    key = rows.select(_OBLIGOR_DATE)
    if not (repeats := rows.height - key.to_series().n_unique()):
        return
    once = key.with_columns(rows[Y]).group_by(OBLIGOR).max()[Y].to_numpy().mean()
    rate = rows[Y].to_numpy().mean()
    if repeats >= _NOTABLE * rows.height or abs(rate - once) > _GRAVE / 4 * once:
        yield DataFinding(
            "keys",
            "red" if abs(rate - once) > _GRAVE * once and repeats >= _MANY else "amber",
            f"{repeats:,} of {rows.height:,} rows repeat an obligor and a date.",
            f"Each counts as an obligor, so the default rate is {rate:.2%} where that of the "
            f"obligors is {once:.2%}, and the tests are too sure of themselves.",
            _KEEP_ONE,
        )


def _repeated_periods(sample: Sample) -> Iterator[DataFinding]:
    """Find single periods with many repeated rows, as when a delivery was appended twice.

    Rows without an outcome count too, since the quarterly review reads their new defaults.
    """
    if ID not in sample.rows.columns or not sample.has_time:
        return
    rated = sample.rows.select(PERIOD, key=_OBLIGOR_DATE, rated=RATED).filter("rated")
    if rated["key"].n_unique() == rated.height:
        return
    repeats = pl.col("repeats")
    periods = rated.group_by(PERIOD).agg(pl.len(), repeats=pl.len() - pl.n_unique("key"))
    periods = periods.filter(repeats >= _MANY, repeats >= _GRAVE / 2 * pl.col("len"))
    if periods.height:
        yield DataFinding(
            "keys",
            "amber",
            f"In {sample.span(periods[PERIOD])}, {periods['repeats'].sum():,} of "
            f"{periods['len'].sum():,} rows repeat an obligor and a date.",
            "Each counts as an obligor, so their defaults count more than once, and the tests are "
            "too sure of themselves.",
            _KEEP_ONE,
        )


def _copied_rows(rows: pl.DataFrame, sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find rows of different obligors that agree in more figures than chance allows."""
    some = rows.gather_every(rows.height // 5_000 + 1)
    features = [name for name in sample.candidates if name in rows.columns]
    counts = {name: some[name].unique_counts().to_numpy().astype(float) for name in features}
    ties = {name: (count**2).sum() / some.height**2 for name, count in counts.items()}
    varied = sorted(ties, key=lambda name: ties[name])[:_TELLING_FEATURES]
    by_chance = rows.height * np.prod([ties[name] for name in varied[:3]])
    if len(varied) < 2 or by_chance > _NOTABLE / 4:
        return
    marks = rows.select(OBLIGOR, Y, mark=rows[varied].hash_rows())
    if marks["mark"].n_unique() == rows.height:
        return
    groups = marks.group_by("mark").agg(pl.len(), pl.sum(Y), owners=pl.n_unique(OBLIGOR))
    copies = groups.filter(pl.col("owners").is_between(2, _MOST_COPIES))
    count, defaults = int(copies["len"].sum()), float(copies[Y].sum())
    share = max(count / rows.height, defaults / max(float(rows[Y].sum()), _MANY))
    if share >= _GRAVE / 2:
        yield DataFinding(
            "keys",
            "red" if share >= _GRAVE and study.split.test_from is None else "amber",
            f"{count:,} of {rows.height:,} rows, with {defaults:,.0f} defaults, have the same "
            "figures as a row of another obligor.",
            "Copies fall on both sides of the split, which flatters the AUC, and copied defaults "
            "raise the PDs.",
            "Remove the copies, or name the column that they share as data.id.",
        )


def faulty_keys(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find blank keys, repeated keys and copied rows in a sample of obligors."""
    if sample.inputs.series:
        return
    yield from blank_keys(sample.rows)
    if (rows := sample.eligible).height:
        yield from list(repeated_keys(rows)) or _repeated_periods(sample)
        yield from _copied_rows(rows, sample, study)
