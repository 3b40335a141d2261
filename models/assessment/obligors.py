"""A model of obligors on its train, validation and test rows."""

from dataclasses import replace

import polars as pl

from ...conf.specification import Specification
from ..data.columns import PERIOD
from ..data.periods.calendar import period_starts
from ..exhibits import Chart, Exhibit, Notice, Table, under
from ..model.family import Scored, pool
from ..model.model import Model
from ..model.reference import Reference
from ..model.splitting import Holdout
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from ..statistics.panels import calibration_panel, rates_by_group, roc_panel, time_chart
from .bin_rates import bin_rate_exhibits
from .cycle.diagnostics import diagnose
from .distortions import pooled_risk_notices, spread_notices
from .result import Assessment
from .validation.book import Book, Findings
from .validation.suite import cycle_metrics, run_suite, suite_tables


def _grade_table(model: Model, parts: dict[str, Scored]) -> Table:
    scale = model.scale
    graded = {p: (scale.position(parts[p].pd), *parts[p].arrays) for p in ("train", "test")}
    rates, formats = rates_by_group(graded, len(scale.grades))
    columns = {"Grade": scale.grades, "PD up to": scale.upper} | rates
    formats["PD up to"] = ".4%"
    floored = int((parts["train"].pd <= scale.floor).sum())
    note = f"The PD floor of {scale.floor:.3%} binds for {floored:,} training rows."
    return Table("Master scale", pl.DataFrame(columns), note, formats, topic="grades")


def _level_notices(findings: Findings) -> list[Notice]:
    if findings.metrics["defaults"]:
        return findings.level
    text = "The test rows hold no defaults, so ranking is not evaluated."
    return [Notice(text, "amber"), *findings.level]


def _test_book(model: Model, test: Scored, holdout: Holdout) -> Book:
    written = holdout.training.study.specifications.get(model.specification)
    book = Book.of(model, test.rows, test.pd, written)
    if holdout.out_of_time or model.stance.anchored:
        return book
    if model.level == "pooled":
        # The test rows share their periods with those that set the level, so no cycle parts them.
        return replace(book, level="point_in_time", level_key="")
    return replace(book, level="long_run")


def judge_obligors(
    spec: Specification, fit: Fit, folds: CrossValidation | None, test: Scored, holdout: Holdout
) -> Assessment:
    model, limits = fit.model, holdout.training.study.thresholds
    parts = {"train": fit.train, "validation": folds and folds.pooled, "test": test}
    arrays = {part: scored.arrays for part, scored in parts.items() if scored}
    effects = {part: scored.effect(model) for part, scored in parts.items() if scored}
    book = _test_book(model, test, holdout)
    findings = run_suite(book, book.rows, model.reference or Reference(), limits)
    note = (
        "A triangle marks a decile without defaults. Validation rows are pooled here, whereas the "
        "tables give the mean of the folds' AUCs."
    )
    tests, *by_group = suite_tables(
        findings, "On the test rows, against the training and validation rows."
    )
    exhibits: list[Exhibit] = [
        *under("calibration", _level_notices(findings)),
        Chart("ROC and calibration", [roc_panel(arrays), calibration_panel(arrays, effects)], note),
        tests,
        *under("calibration", by_group),
        _grade_table(model, {"train": fit.train, "test": test}),
    ]
    if holdout.sample.has_time:
        both = pool([fit.train, test])
        starts = period_starts(both.rows[PERIOD], model.inputs.frequency)
        exhibits.append(time_chart(starts, *both.arrays, "Training and test rows."))
    metrics, diagnostics = diagnose(spec, fit, test, holdout)
    metrics |= cycle_metrics(findings)
    return Assessment(metrics, exhibits + diagnostics, test, replace(findings, parts={}))


def judge_flags(
    spec: Specification, fit: Fit, folds: CrossValidation | None, test: Scored, holdout: Holdout
) -> Assessment:
    judged = judge_obligors(spec, fit, folds, test, holdout)
    notices = under("calibration", spread_notices(folds.pooled)) if folds else []
    notices += under("method", pooled_risk_notices(fit.model, fit.train))
    bins = bin_rate_exhibits(fit.model, fit.train, test, holdout.sample)
    exhibits = [*notices, *judged.exhibits, *bins]
    return replace(judged, exhibits=exhibits)
