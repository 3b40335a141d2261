"""Refit as of a day, and compare the result with the champion on rows that neither has seen."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from ...conf.errors import InputError
from ...conf.sampling import Split
from ...conf.study import Study
from ..assessment.review import CHALLENGER, ChampionReview, Gate, latest
from ..assessment.validation.book import PD, arrays
from ..data.columns import EXCLUDED, KNOWN, OBLIGOR, ROW, TIME, Y, where
from ..data.periods.calendar import parse_period
from ..data.sample import Sample, known_by
from ..exhibits import Chart, Exhibit, figure_table
from ..model.model import Model
from ..model.outcome_kinds import kind_of
from ..model.scale import MasterScale
from ..model.splitting import Holdout, split_sample
from ..model.training import Training
from ..statistics.measures import Metrics, figures_of
from ..statistics.panels import calibration_panel, roc_panel
from .decision import Decision, decide_level
from .monitors import MONITORS

_HELD_OUT = 1 / 3
_FIRST_TEST_SHARE = 0.2
_FIGURES = figures_of("auc", "brier", "rmse", "mean_pd", "default_rate")


def _with_share(study: Study, share: float) -> Study:
    return study.model_copy(update={"split": Split(test_share=share)})


@dataclass(frozen=True, eq=False)
class RefitPlan:
    """The plan of which rows a refit trains on, and which it is tested on."""

    day: date
    fitted_until: date | None = None
    """The champion's last outcome; None if there is no champion."""
    failing_from: date | None = None
    scale: MasterScale | None = None
    """The champion's, which a successor keeps so that a grade keeps its meaning."""

    def holdout(self, sample: Sample, study: Study) -> Holdout:
        seen = sample.as_of(self.day)
        if self.fitted_until is None:
            return _first_split(seen, study)
        count, wanted = len(self.scale.grades) if self.scale else 0, study.scale.grades
        merged = study.scale.pass_tests and isinstance(wanted, int) and 1 < count < wanted
        kept = self.scale if count == wanted or merged else None
        split = _challenge_split(seen, study, self.fitted_until)
        training, rows = split.training, split.rows
        if months := study.recalibration.history_months:
            training = training.subset(latest(training.rows, months))
        if (
            self.failing_from
            and not (late := where(rows, pl.col(KNOWN) >= self.failing_from)).is_empty()
        ):
            rows = late
        return replace(split, training=replace(training, study=study, scale=kept), rows=rows)


def _first_split(seen: Sample, study: Study) -> Holdout:
    """Split as the study says, or by a share if its test period has no outcome yet."""
    written = study.split.test_from
    start = written and parse_period(written, "split.test_from", seen.inputs.frequency).first
    if start and where(seen.eligible, pl.col(TIME) >= start).is_empty():
        study = _with_share(study, _FIRST_TEST_SHARE)
    return split_sample(seen, study)


def _challenge_split(seen: Sample, study: Study, fitted_until: date) -> Holdout:
    """Hold out a third of the new outcomes: obligors, or the latest periods of a default rate.

    Obligors are not split in time, which would leave the challenger with the very rows from
    before the break that the champion was fitted to.
    """
    new = where(seen.eligible, ~known_by(fitted_until))
    if new.is_empty():
        raise InputError("This specification has no outcome that is new to the champion.")
    if not kind_of(study).has_obligors:
        share = max(int(_HELD_OUT * new.height), 1) / seen.eligible.height
        return split_sample(seen, _with_share(study, share))
    held = split_sample(replace(seen, rows=new), _with_share(study, _HELD_OUT)).rows
    # Of these obligors the refit sees just what the champion saw: panel models read that history.
    theirs = pl.col(OBLIGOR).is_in(held[OBLIGOR].unique().implode()).fill_null(False)
    parts = [
        where(seen.rows, ~theirs),
        replace(seen, rows=where(seen.rows, theirs)).as_of(fitted_until).rows,
    ]
    rows = pl.concat(parts).sort(pl.col(EXCLUDED).is_not_null(), TIME, OBLIGOR, maintain_order=True)
    history = replace(seen, rows=rows)
    as_of = new.select(pl.max(KNOWN)).item()
    return Holdout(Training(study, history, history.eligible, as_of), held, seen, False)


def level_challenger(review: ChampionReview, challenger: Model, training: Training) -> Decision:
    """Recalibrate a refit by the champion's rule, on its own training rows.

    Fitted to the whole history it has that history's level, and would undo every recalibration.
    """
    spec = review.study.specifications[challenger.specification]
    last = training.rows.select(pl.max(KNOWN)).item()
    since = challenger.model_copy(update={"as_of": review.fitted_until})
    # The held-out obligors' later defaults are hidden, so their open windows must expect none.
    history = training.history
    held = where(review.new, ~pl.col(ROW).is_in(history.eligible[ROW].implode()))[OBLIGOR]
    hidden = pl.col(OBLIGOR).is_in(held.implode()) & pl.col(Y).is_null()
    history = replace(history, rows=where(history.rows, ~(hidden & ~known_by(review.fitted_until))))
    return decide_level(ChampionReview.of(review.study, spec, since, history, last))


@dataclass(frozen=True, eq=False)
class PairedComparison:
    gates: list[Gate]
    metrics: Metrics
    exhibits: list[Exhibit]


def paired_comparison(
    review: ChampionReview, challenger: Model, holdout: Holdout
) -> PairedComparison:
    """Compare both models on the challenger's test rows, all of which are new to the champion."""
    theirs = holdout.rows.select(
        ROW, pl.Series(CHALLENGER, challenger.pd(holdout.rows, holdout.sample))
    )
    rows = review.new.join(theirs, on=ROW, maintain_order="left")
    if rows.is_empty():
        return PairedComparison(
            [Gate("It beats the champion", False, "they share no test row")], {}, []
        )
    both = {"Champion": arrays(rows, PD), "Challenger": arrays(rows, CHALLENGER)}
    figures = {name: review.kind.measure(*scored) for name, scored in both.items()}
    charts: list[Exhibit] = []
    if review.kind.has_obligors:
        charts = [Chart("Champion and challenger", [roc_panel(both), calibration_panel(both)])]
    labels, lines = {"Model": list(figures)}, list(figures.values())
    note = (
        f"On {rows.height:,} rows of {review.book.span(rows)}, which neither model was fitted to."
    )
    table = figure_table("Champion and challenger", labels, lines, _FIGURES, note)
    metrics = {
        f"held_out_{name.lower()}_{key}": float(own[key])
        for name, own in figures.items()
        for key in _FIGURES
        if key in own
    }
    return PairedComparison(MONITORS[review.kind].gates(review, rows), metrics, [table, *charts])
