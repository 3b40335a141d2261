"""The suite's test of discrimination."""

import polars as pl

from ....conf.thresholds import Thresholds
from ...exhibits import Chart, Exhibit, Notice, figure_table
from ...model.reference import Reference
from ...statistics.discrimination import Ranking
from ...statistics.grades import auc_swing, auc_test
from ...statistics.measures import figures_of
from ...statistics.panels import calibration_panel, roc_panel
from ...statistics.traffic_lights import StatisticalTest
from .book import SCORE, Book, Findings, arrays
from .cycle import Basis

RANKING_FIGURES = {
    "auc": ("AUC", ".4f"),
    "auc_lower": ("95% from", ".4f"),
    "auc_upper": ("95% to", ".4f"),
    "developed": ("AUC at development", ".4f"),
    **figures_of("gini", "ks"),
}


def auc_against_development(
    book: Book,
    rows: pl.DataFrame,
    ranking: Ranking,
    reference: Reference,
    basis: Basis,
    limits: Thresholds,
) -> StatisticalTest:
    """Test whether the AUC has fallen since development. Defaults reach further up the scale in a
    bad year, so the variance allows for a cycle in a right model's AUC."""
    variance = reference.auc_variance
    if book.has_time or basis.long_run:
        cells = book.cells(rows)
        grades = cells.total(axis=0)
        swing = auc_swing(grades.rows, grades.pd, basis.cycle.correlation)
        variance += swing**2 * basis.cycle.share(cells.rows.sum(axis=1))
    effect = book.effect(rows)
    return auc_test(ranking, reference.auc, limits, effect=effect, initial_variance=variance)


def discrimination_findings(
    book: Book, rows: pl.DataFrame, reference: Reference, basis: Basis, limits: Thresholds
) -> Findings:
    scored, effect = arrays(rows, SCORE), book.effect(rows)
    ranking = Ranking.of(*scored)
    test = auc_against_development(book, rows, ranking, reference, basis, limits)
    if not ranking.has_both_classes:
        notice = Notice("The outcomes are of one class, so ranking is not evaluated.", "amber")
        return Findings([test], parts={"Discrimination": [notice]})
    metrics = ranking.metrics(effect)
    line = metrics | ({"developed": reference.auc} if reference.auc else {})
    panels = [
        roc_panel({"Observed": scored}),
        calibration_panel({"Observed": arrays(rows)}, {"Observed": effect}),
    ]
    exhibits: list[Exhibit] = [
        figure_table("Discrimination", {}, [line], RANKING_FIGURES),
        Chart("ROC and calibration", panels, "A triangle marks a decile without defaults."),
    ]
    return Findings([test], metrics=metrics, parts={"Discrimination": exhibits})
