"""Divide a sample into training and held-out rows, for the test and for validation folds."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.study import Study
from ..data.columns import EXCLUDED, HELD_OUT, KNOWN, OBLIGOR, PERIOD, TIME, Y, where
from ..data.periods.calendar import parse_period
from ..data.sample import Sample, known_by
from ..stored import Floats, Integers
from .outcome_kinds import defaults_in, kind_of
from .training import Training

_TEST, _FOLDS = 1, 2
_FIRST_FOLD_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Holdout:
    training: Training
    rows: pl.DataFrame
    """The rows to predict."""
    sample: Sample
    """The sample they belong to, for models that look at a row's past."""
    out_of_time: bool


def training_as_of(sample: Sample, study: Study, day: date) -> Training:
    """Return what a fit on this day may use."""
    return Training(study, sample.as_of(day), where(sample.eligible, known_by(day)), day)


def testable(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows that may be tested out of time. Ratings persist, so most obligors may not."""
    return where(rows, pl.col(HELD_OUT)) if HELD_OUT in rows.columns else rows


def out_of_time(sample: Sample, study: Study, rows: pl.DataFrame) -> Holdout:
    """Hold out these rows, and train on what was known when the first of them was observed."""
    origin = rows.select(pl.col(TIME).min()).item()
    training = training_as_of(sample, study, origin)
    # With a horizon of zero a row's outcome is known on its own date.
    training = replace(training, rows=where(training.rows, pl.col(TIME) < origin))
    if HELD_OUT in rows.columns:
        training = replace(training, rows=where(training.rows, ~pl.col(HELD_OUT)))
    return Holdout(training, testable(rows), sample, out_of_time=True)


def _by_obligor(sample: Sample, study: Study, rows: pl.DataFrame, held: np.ndarray) -> Holdout:
    kept, out = where(rows, ~held), where(rows, held)
    others = where(sample.rows, ~pl.col(OBLIGOR).is_in(out[OBLIGOR].unique().implode()))
    as_of = kept.select(pl.col(KNOWN).max()).item() if sample.has_time else None
    training = Training(study, replace(sample, rows=others), kept, as_of)
    return Holdout(training, out, sample, out_of_time=False)


def _stratified_positions(rows: pl.DataFrame, seed: list[int]) -> Floats:
    """Give each row's obligor a random place in (0, 1), evenly spread within each stratum."""
    _, obligor = np.unique(rows[OBLIGOR].to_numpy(), return_inverse=True)
    ever_defaults = np.bincount(obligor, rows[Y].to_numpy()) > 0
    random = np.random.default_rng(seed)
    position = np.empty(len(ever_defaults))
    for stratum in (ever_defaults, ~ever_defaults):
        count = int(stratum.sum())
        position[stratum] = (random.permutation(count) + 0.5) / max(count, 1)
    return position[obligor]


def require_both_classes(rows: pl.DataFrame, what: str, remedy: str) -> None:
    defaults, others = defaults_in(rows)
    if not defaults or not others:
        held = "no defaults" if not defaults else "only defaults"
        raise InputError(f"The outcome has one class: {what} hold {held}. {remedy}")


def split_sample(sample: Sample, study: Study) -> Holdout:
    """Split a sample into the study's training and test rows."""
    rows = sample.eligible
    left_out = sample.rows[EXCLUDED].drop_nulls().value_counts().sort(EXCLUDED).rows()
    reasons = ", ".join(f"{count:,} {why}" for why, count in left_out)
    if rows.is_empty():
        raise InputError(f"No row is left to fit on: {reasons or 'the file has no rows'}.")
    remedy = f"Check outcome.{study.outcome.definition}."
    remedy += f" The other rows are left out: {reasons}." if reasons else ""
    require_both_classes(rows, f"all {rows.height:,} usable rows", remedy)
    if study.split.test_from is None and not kind_of(study).has_obligors:
        latest = max(round(rows.height * (study.split.test_share or 0)), 1)
        holdout = out_of_time(sample, study, rows.tail(latest))
        if holdout.training.rows.is_empty():
            raise InputError("split.test_share leaves no period to train on.")
    elif study.split.test_from is None:
        held = _stratified_positions(rows, [study.seed, _TEST]) < (study.split.test_share or 0)
        if not held.any() or held.all():
            raise InputError("split.test_share leaves no training or no test obligors.")
        holdout = _by_obligor(sample, study, rows, held)
    else:
        first, last = (sample.label(p) for p in (rows[PERIOD].sort()[0], rows[PERIOD].sort()[-1]))
        span = f"Rows with a known {sample.horizon}-month outcome run from {first} to {last}."
        start = parse_period(
            study.split.test_from, "split.test_from", sample.inputs.frequency
        ).first
        test = testable(where(rows, pl.col(TIME) >= start))
        if test.is_empty():
            raise InputError(
                f"split.test_from: the test period from {study.split.test_from} is empty. {span}"
            )
        holdout = out_of_time(sample, study, test)
        if holdout.training.rows.is_empty():
            raise InputError(
                f"split.test_from: no outcome is known by {study.split.test_from}, so nothing is "
                f"left to train on. {span}"
            )
    require_both_classes(holdout.training.rows, "the training rows", "Change the split.")
    return holdout


def _time_blocks(rows: pl.DataFrame, count: int, evidence: pl.Expr) -> list[Integers]:
    """Return up to `count` runs of late periods, with about equal shares of the evidence."""
    periods = (
        rows.group_by(PERIOD)
        .agg(pl.col(TIME).min(), pl.col(KNOWN).max(), mass=evidence)
        .sort(PERIOD)
    )
    day = pl.col("day")
    pairs = periods.select(day=TIME).join(periods, how="cross", maintain_order="left_right")
    seen, size = pairs.select(known_by(day) & (pl.col(TIME) < day)).to_series(), periods.height
    known = [periods["mass"].filter(seen.slice(size * n, size)).sum() for n in range(size)]
    enough = np.array(known) >= _FIRST_FOLD_SHARE * float(periods["mass"].sum())
    if not enough.any():
        # A long horizon or late defaults: settle for half of what the last origin could know.
        enough = np.array(known) >= max(float(known[-1]) / 2, 1)
    late = periods.filter(enough)
    mass = late["mass"].cast(pl.Float64).to_numpy()
    if not mass.sum():
        return []
    block = np.minimum((np.cumsum(mass) - mass / 2) / mass.sum() * count, count - 1).astype(int)
    edges = [0, *(np.flatnonzero(np.diff(block)) + 1), len(block)]
    return [late[PERIOD].to_numpy()[low:high] for low, high in pairwise(edges)]


def _folds(training: Training) -> list[Holdout]:
    study, rows, settings = training.study, training.rows, training.study.validation
    kind = kind_of(study)
    if training.history.has_time and settings.by != "obligor" and not study.outcome.rating:
        folds = []
        for periods in _time_blocks(rows, settings.folds, kind.evidence):
            held = where(rows, pl.col(PERIOD).is_between(periods[0], periods[-1]))
            fold = out_of_time(training.history, study, held)
            # Drawn from `rows`, so that a rolling window or a segment also bounds its folds.
            origin = held.select(pl.col(TIME).min()).item()
            earlier = where(rows, known_by(origin) & (pl.col(TIME) < origin))
            folds.append(replace(fold, training=replace(fold.training, rows=earlier)))
        folds = [f for f in folds if all(map(kind.fills_a_fold, (f.training.rows, f.rows)))]
        if folds or settings.by == "time" or not kind.has_obligors:
            return folds
    return obligor_folds(training, settings.folds)


def obligor_folds(training: Training, count: int) -> list[Holdout]:
    """Return folds that each span all periods, except those that lack a class on either side."""
    study, rows = training.study, training.rows
    fold_of = (_stratified_positions(rows, [study.seed, _FOLDS]) * count).astype(int)
    folds = [_by_obligor(training.history, study, rows, fold_of == k) for k in np.unique(fold_of)]
    least = 0 if study.outcome.rating else 1
    return [f for f in folds if min(*defaults_in(f.training.rows), *defaults_in(f.rows)) >= least]


def validation_folds(training: Training) -> list[Holdout]:
    """Return folds within the training rows: expanding in time if possible, else by obligor.

    The list is empty if the rows hold too few defaults for any fold.
    """
    return training.once("folds", lambda: _folds(training))
