"""Refit as of a day, and compare the result with the champion on rows that neither has seen."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
from scipy import special

from ...conf.errors import InputError
from ...conf.sampling import Split
from ...conf.study import Study
from ..assessment.validation.book import PD, SCORE, arrays
from ..data.columns import EXCLUDED, KNOWN, OBLIGOR, ROW, TIME, numbers, where
from ..data.periods import parse_period
from ..data.sample import Sample, known_by
from ..exhibits import Chart, Exhibit, Table
from ..model.model import Model
from ..model.scale import MasterScale
from ..model.splitting import Holdout, split_sample
from ..model.training import Training
from ..statistics.discrimination import Ranking
from ..statistics.grades import jeffreys
from ..statistics.measures import Metrics, measure
from ..statistics.paired import auc_difference
from ..statistics.panels import calibration_panel, roc_panel
from .decision import Decision, decide_level
from .review import Watch, latest
from .succession import Gate

_HELD_OUT = 1 / 3
_FIRST_TEST_SHARE = 0.2
_CHALLENGER = "__challenger"
_FIGURES = {
    "auc": ("AUC", ".4f"),
    "brier": ("Brier score", ".5f"),
    "rmse": ("RMSE", ".5f"),
    "mean_pd": ("Mean PD", ".2%"),
    "default_rate": ("Default rate", ".2%"),
}


def _with_share(study: Study, share: float) -> Study:
    return study.model_copy(update={"split": Split(test_share=share)})


@dataclass(frozen=True, eq=False)
class Plan:
    """Which rows a refit trains on, and which it is tested on."""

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
        if self.scale and study.scale.grades == len(self.scale.grades):
            bounds = dict(zip(self.scale.grades, self.scale.upper, strict=True))
            study = study.model_copy(update={"scale": study.scale.replace(grades=bounds)})
        found = _challenge_split(seen, study, self.fitted_until)
        training, rows = found.training, found.rows
        if months := study.recalibration.history_months:
            training = training.subset(latest(training.rows, months))
        if (
            self.failing_from
            and not (late := where(rows, pl.col(KNOWN) >= self.failing_from)).is_empty()
        ):
            rows = late
        return replace(found, training=replace(training, study=study), rows=rows)


def _first_split(seen: Sample, study: Study) -> Holdout:
    """The study's own split, unless its test period has no outcome yet."""
    start = study.split.test_from and parse_period(study.split.test_from, "split.test_from").first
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
    if study.outcome.kind == "rate":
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


def level_challenger(watch: Watch, challenger: Model, training: Training) -> Decision:
    """Recalibrate a refit by the champion's rule, on its own training rows.

    Fitted to the whole history it has that history's level, and would undo every recalibration.
    """
    spec = watch.study.specifications[challenger.specification]
    last = training.rows.select(pl.max(KNOWN)).item()
    since = challenger.model_copy(update={"as_of": watch.fitted_until})
    return decide_level(Watch.of(watch.study, spec, since, training.history, last))


@dataclass(frozen=True, eq=False)
class Duel:
    gates: list[Gate]
    metrics: Metrics
    exhibits: list[Exhibit]


def _obligor_gates(watch: Watch, rows: pl.DataFrame, figures: dict[str, Metrics]) -> list[Gate]:
    limits, (y, pd, weight) = watch.study.thresholds, arrays(rows, _CHALLENGER)
    weight = weight / watch.book.effect(rows)
    mean_pd = figures["Challenger"]["mean_pd"]
    level = jeffreys("", weight.sum(), float(y @ weight), mean_pd, limits)
    prudent = Gate("Its PDs are not too low", level.status != "red", f"p = {level.p_value:.2g}")
    name = "It ranks better than the champion"
    if "auc" not in figures["Challenger"]:
        return [Gate(name, False, "the held-out rows are of one class"), prudent]
    old, new = (Ranking.of(y, p, weight).auc for p in (numbers(rows, SCORE), pd))
    gain, error = auc_difference(y, pd, numbers(rows, SCORE), weight)
    p_value = float(special.ndtr(-gain / error)) if error > 0 else 1.0
    note = f"AUC {new:.3f} against {old:.3f}, one-sided paired DeLong p = {p_value:.2g}"
    return [Gate(name, p_value < limits.amber_p, note), prudent]


def _holds_up(watch: Watch, rows: pl.DataFrame) -> Gate:
    """A refit can beat a broken champion and still rank badly."""
    test, fall = watch.auc_against_development(rows, _CHALLENGER)
    # By the size of the fall: on a third of the new rows the test would miss a large one.
    passed = test.p_value is not None and fall <= watch.study.recalibration.min_auc_drop
    hint = "; try a shorter recalibration.history_months, or other features" * (not passed)
    return Gate("It ranks about as well as the champion once did", passed, test.reason + hint)


def duel(watch: Watch, challenger: Model, holdout: Holdout) -> Duel:
    """On the challenger's test rows, all of which are new to the champion."""
    theirs = holdout.rows.select(
        ROW, pl.Series(_CHALLENGER, challenger.pd(holdout.rows, holdout.sample))
    )
    rows = watch.new.join(theirs, on=ROW, maintain_order="left")
    if rows.is_empty():
        return Duel([Gate("It beats the champion", False, "they share no test row")], {}, [])
    both = {"Champion": arrays(rows, PD), "Challenger": arrays(rows, _CHALLENGER)}
    charts: list[Exhibit] = []
    if watch.is_rate:
        figures = {
            name: {
                "rmse": np.sqrt(np.mean((y - p) ** 2)),
                "mean_pd": p.mean(),
                "default_rate": y.mean(),
            }
            for name, (y, p, _) in both.items()
        }
        old, new = (found["rmse"] for found in figures.values())
        note = f"RMSE {new:.5f} against {old:.5f}"
        gates = [Gate("It errs less than the champion", bool(new < old), note)]
    else:
        figures = {name: measure(*found) for name, found in both.items()}
        gates = [*_obligor_gates(watch, rows, figures), _holds_up(watch, rows)]
        charts = [Chart("Champion and challenger", [roc_panel(both), calibration_panel(both)])]
    shown = {key: value for key, value in _FIGURES.items() if key in figures["Champion"]}
    frame = pl.DataFrame(
        {"Model": list(figures)}
        | {label: [float(f[key]) for f in figures.values()] for key, (label, _) in shown.items()}
    )
    note = f"On {rows.height:,} rows of {watch.book.span(rows)}, which neither model was fitted to."
    table = Table("Champion and challenger", frame, note, dict(shown.values()))
    metrics = {
        f"held_out_{name.lower()}_{k}": float(f[k]) for name, f in figures.items() for k in shown
    }
    return Duel(gates, metrics, [table, *charts])
