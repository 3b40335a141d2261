"""A model of a rating on its test rows: its grades, its PDs, and the obligors without a rating."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ...conf.specification import Specification
from ...conf.study import Study
from ...conf.thresholds import Thresholds
from ..data.columns import EXCLUDED, NOTCH, OBLIGOR, PERIOD, RATING, SHADOW, SHADOW_GRADE, where
from ..data.outcomes.ratings import UNRATED_ROW
from ..exhibits import Exhibit, Notice, Table, under
from ..model.family import Scored
from ..model.model import Model
from ..model.reference import Reference
from ..model.splitting import Holdout
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from ..statistics.agreement import FIGURES
from ..statistics.power import GROSS_MULTIPLE, GrossError
from ..statistics.verdict import Verdict
from .comparison import comparison_table
from .development_reference import obligor_reference
from .result import Assessment, Result
from .validation.agreement_tests import FEWEST_OBLIGORS, agreement_findings
from .validation.book import Book, Findings
from .validation.population_tests import stability_findings
from .validation.suite import suite_tables


def shadow_reference(fit: Fit, validation: CrossValidation | None) -> Reference:
    """Return the training distributions. Without defaults there is no AUC and no cycle."""
    lacking = {"auc": None, "auc_variance": 0.0, "history": None}
    return obligor_reference(fit, validation).model_copy(update=lacking)


def _mean_pd_test(test: Scored, limits: Thresholds) -> Verdict:
    """Test whether the mean PD is below that of the true grades, with errors by obligor."""
    (y, pd, weight), name = test.arrays, "Mean PD against that of the ratings"
    obligor = np.unique(test.rows[OBLIGOR].to_numpy(), return_inverse=True)[1]
    true, given = (np.bincount(obligor, weight * each) for each in (y, pd))
    if len(true) < FEWEST_OBLIGORS:
        return Verdict.skipped(name, f"there are under {FEWEST_OBLIGORS} obligors")
    ratio = true.sum() / given.sum()
    error = max(float(np.linalg.norm(true - ratio * given)) / true.sum(), 1e-9)
    p_value, gross = special.stdtr(len(true) - 1, -np.log([ratio, GROSS_MULTIPLE]) / error)
    said = f"mean PD {pd @ weight / weight.sum():.2%}, ratings' {y @ weight / weight.sum():.2%}"
    verdict = Verdict.of(name, 1 / ratio, p_value, limits, said)
    return verdict.with_power(GrossError.LEVEL, gross, limits.amber_p)


def shadow_findings(test: Scored, limits: Thresholds) -> Findings:
    """Return the tests of held-out shadow grades and PDs against the true ratings."""
    pairs = ((NOTCH, RATING), (SHADOW, SHADOW_GRADE))
    names = {int(n): grade for pair in pairs for n, grade in test.rows[pair].unique().rows()}
    level = [_mean_pd_test(test, limits)]
    own = Findings(level, aspects={"Ranking": [], "Calibration": level})
    return Findings.joined([own, agreement_findings(test.rows, names, limits)])


def _unrated(model: Model, holdout: Holdout) -> Findings:
    """Test whether the rated obligors represent the others, each by its latest row."""
    rows = where(holdout.sample.rows, pl.col(EXCLUDED) == UNRATED_ROW)
    rows = rows.unique(OBLIGOR, keep="last", maintain_order=True)
    if rows.is_empty() or not model.reference:
        return Findings()
    book = Book.of(model, rows.drop(PERIOD, strict=False), model.pd(rows, holdout.sample))
    found = stability_findings(book, model.reference, holdout.training.study.thresholds)
    tests = [found.verdicts[0], *found.inputs]
    tests = [replace(test, name=f"{test.name}, unrated obligors") for test in tests]
    return Findings(tests, aspects={"Stability": tests})


def judge_ratings(
    spec: Specification, fit: Fit, folds: CrossValidation | None, test: Scored, holdout: Holdout
) -> Assessment:
    findings = shadow_findings(test, holdout.training.study.thresholds)
    findings = Findings.joined([findings, _unrated(fit.model, holdout)])
    text = "No default was observed: the PDs are only as right as outcome.pds and the ratings."
    exhibits: list[Exhibit] = [
        *under("calibration", [Notice(text)]),
        *suite_tables(findings, "On the test obligors, none of which was trained on."),
    ]
    return Assessment({}, exhibits, test, replace(findings, parts={}))


def compare_ratings(results: Sequence[Result], study: Study) -> tuple[Table, list[Exhibit]]:
    columns = {"validation_mean_notches": ("Validation notches off", ".3f")}
    for key in ("mean_notches", "within_2", "somers_d"):
        columns[f"test_{key}"] = (f"Test: {FIGURES[key][0]}", FIGURES[key][1])
    return comparison_table(results, columns | {"test_mean_pd": ("Test mean PD", ".2%")}), []
