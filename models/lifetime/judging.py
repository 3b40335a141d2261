"""Lifetime PDs against what became of the training and test rows."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from ..assessment.result import Addition
from ..data.columns import PERIOD, WEIGHT, numbers
from ..data.sample import Sample
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table, under
from ..model.family import Scored
from ..model.model import Model
from ..model.splitting import Holdout
from ..pipeline.fitting import Fit
from ..statistics.discrimination import Ranking
from ..statistics.measures import Metrics
from ..stored import Floats
from .follow_up import FollowUp, follow_up

_CHARTED_GRADES, _MOST_COLUMNS, _MOST_ROWS = 5, 6, 500_000
_MONTHS = Axis("Months ahead")


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows that can be followed furthest, so that every step counts the same ones."""

    span: str
    months: list[int]
    weight: Floats
    cumulative: Floats
    fate: FollowUp
    competing: bool

    @classmethod
    def of(cls, model: Model, rows: pl.DataFrame, sample: Sample, as_of: date | None) -> Self:
        assert model.lifetime
        fate = follow_up(rows, sample, model.lifetime.steps, as_of)
        steps = int(fate.closed.max())
        chosen = np.flatnonzero(fate.closed == steps)
        chosen = chosen[:: -(-len(chosen) // _MOST_ROWS)]
        rows, months, competing = rows[chosen], model.months_ahead[:steps], model.lifetime.exits
        span, cumulative = sample.span(rows[PERIOD]), model.curves(rows, sample).cumulative
        weight = numbers(rows, WEIGHT)
        return cls(span, months, weight, cumulative[:, :steps], fate[chosen], bool(competing))

    @property
    def shown(self) -> list[int]:
        """Return the steps that tables list, which are whole years if there are many."""
        steps = list(range(len(self.months)))
        if len(steps) > _MOST_COLUMNS:
            steps = [k for k in steps[:-1] if (k + 1) * (self.months[1] - self.months[0]) % 12 == 0]
            steps = [*steps[:: max(1, -(-len(steps) // _MOST_COLUMNS))], len(self.months) - 1]
        return steps

    def curves(self, chosen: np.ndarray | None = None) -> tuple[Floats, Floats]:
        """Return the predicted and observed cumulative default of the chosen rows, or of all."""
        weight = self.weight if chosen is None else np.where(chosen, self.weight, 0)
        observed = self.fate.observed(weight, len(self.months), competing=self.competing)
        return np.average(self.cumulative, axis=0, weights=weight), observed

    def auc(self, step: int, by: int) -> float | None:
        """Return the AUC of step `by`'s cumulative PD for default up to `step`, both from 0."""
        y = (self.fate.default <= step + 1).astype(float)
        ranking = Ranking.of(y, self.cumulative[:, by], self.weight)
        return ranking.auc if ranking.has_both_classes else None


def _by_horizon(cohorts: dict[str, Cohort]) -> pl.DataFrame:
    lines = [
        (part, cohort.months[k], predicted[k], observed[k], cohort.auc(k, k), cohort.auc(k, 0))
        for part, cohort in cohorts.items()
        for predicted, observed in [cohort.curves()]
        for k in cohort.shown
    ]
    figures = ("Cumulative PD", "Observed", "AUC", "AUC of the first step's PD")
    schema = {"Rows": pl.String, "Months": pl.Int64} | dict.fromkeys(figures, pl.Float64)
    return pl.DataFrame(lines, schema, orient="row")


def _by_grade(model: Model, part: str, cohort: Cohort) -> tuple[Table, Panel]:
    position, lines, layers = model.scale.position(cohort.cumulative[:, 0]), [], []
    used = np.unique(position)
    charted = used[np.linspace(0, len(used) - 1, _CHARTED_GRADES).round().astype(int)]
    for grade in used:
        name, own = model.scale.grades[grade], position == grade
        predicted, observed = cohort.curves(own)
        pairs = np.column_stack([predicted, observed])[cohort.shown]
        lines.append((name, cohort.weight[own].sum(), *pairs.ravel()))
        if grade in charted:
            layers.append(Series("line", cohort.months, predicted, f"Grade {name}"))
            layers.append(Series("points", cohort.months, observed, f"Grade {name}"))
    labels = [f"{what}, {cohort.months[k]}m" for k in cohort.shown for what in ("PD", "Observed")]
    title = f"{part} rows of {cohort.span}"
    table = Table(
        f"Cumulative default by grade: {part.lower()} rows",
        pl.DataFrame(lines, ["Grade", "Rows", *labels], orient="row"),
        f"{title}, by their grade at the start.",
        {"Rows": ",.0f"} | dict.fromkeys(labels, ".2%"),
        folded=part == "Train",
    )
    axis = Axis("Cumulative default", percent=True, log=True)
    return table, Panel(layers, _MONTHS, axis, title=title)


def _test_panels(frame: pl.DataFrame, part: str, cohort: Cohort) -> list[Panel]:
    frame, title = frame.filter(Rows=part), f"{part} rows of {cohort.span}"

    def layer(kind: str, column: str) -> Series:
        return Series(kind, frame["Months"].to_list(), numbers(frame, column), column)  # pyright: ignore[reportArgumentType]

    level = [layer("line", "Cumulative PD"), layer("points", "Observed")]
    ranking = [layer("line", "AUC"), layer("dashed", "AUC of the first step's PD")]
    return [
        Panel(level, _MONTHS, Axis("Cumulative default", percent=True), title=title),
        Panel(ranking, _MONTHS, Axis("AUC"), title=title),
    ]


def assess_lifetime(model: Model, holdout: Holdout) -> tuple[Metrics, list[Exhibit]]:
    training = holdout.training
    cohorts = {
        "Train": Cohort.of(model, training.rows, training.history, training.as_of),
        "Test": Cohort.of(model, holdout.rows, holdout.sample, None),
    }
    exhibits: list[Exhibit] = []
    if (reach := cohorts["Test"].months[-1]) < model.months_ahead[-1]:
        text = (
            f"The test rows can be followed for {reach} months, so later PDs are not tested. An "
            "earlier split.test_from tests more of the curve."
        )
        exhibits.append(Notice(text))
    cohorts = {part: cohort for part, cohort in cohorts.items() if len(cohort.months) > 1}
    frame = _by_horizon(cohorts)
    metrics = {
        f"{part.lower()}_{name}_{months}m": value
        for part, months, *values, _ in frame.rows()
        for name, value in zip(("mean_pd", "default_rate", "auc"), values, strict=True)
        if value is not None
    }
    part, cohort = list(cohorts.items())[-1]
    how = "Exits are censored, so the observed figure is Kaplan and Meier's."
    if cohort.competing:
        how = "Exits compete with default, so the observed figure is the share that defaulted."
    spans = "; ".join(f"{name.lower()} rows of {each.span}" for name, each in cohorts.items())
    note = (
        f"The rows that can be followed furthest: {spans}. {how} AUCs count an exit as no default."
    )
    formats = dict.fromkeys(frame.columns[2:4], ".2%") | dict.fromkeys(frame.columns[4:], ".3f")
    tables, panels = zip(*(_by_grade(model, *entry) for entry in cohorts.items()), strict=True)
    marks = "Lines are predicted and dots observed. A triangle marks a grade without defaults yet."
    return metrics, [
        *exhibits,
        Table("Lifetime PD by horizon", frame, note, formats),
        Chart("Lifetime PD", _test_panels(frame, part, cohort)),
        Chart("Cumulative default by grade", panels, marks),
        *tables,
    ]


def judge_lifetime(fit: Fit, test: Scored, holdout: Holdout) -> Addition:
    """Judge the model's lifetime PDs, if it has any."""
    if not fit.model.lifetime:
        return Addition()
    metrics, exhibits = assess_lifetime(fit.model, holdout)
    return Addition(metrics, under("performance", exhibits))
