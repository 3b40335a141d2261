"""The suite's test of discrimination."""

import polars as pl

from ....conf.thresholds import Thresholds
from ...exhibits import Chart, Exhibit, Notice, Table
from ...model.reference import Reference
from ...statistics.discrimination import Ranking, auc_interval
from ...statistics.grades import auc_swing, auc_test
from ...statistics.panels import calibration_panel, roc_panel
from ...statistics.traffic_lights import StatisticalTest
from .book import SCORE, Book, Findings, arrays
from .cycle import Basis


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
    verdict = auc_against_development(book, rows, ranking, reference, basis, limits)
    if not ranking.has_both_classes:
        notice = Notice("The outcomes are of one class, so ranking is not evaluated.", "amber")
        return Findings([verdict], parts={"Discrimination": [notice]})
    interval = auc_interval(ranking.auc, ranking.variance * effect)
    metrics = {"auc": ranking.auc, "gini": 2 * ranking.auc - 1, "ks": ranking.ks} | interval
    figures = {
        "AUC": ranking.auc,
        "95% from": interval.get("auc_lower"),
        "95% to": interval.get("auc_upper"),
        "AUC at development": reference.auc,
        "Gini": metrics["gini"],
        "KS": ranking.ks,
    }
    panels = [
        roc_panel({"Observed": scored}),
        calibration_panel({"Observed": arrays(rows)}, {"Observed": effect}),
    ]
    exhibits: list[Exhibit] = [
        Table("Discrimination", pl.DataFrame([figures]), "", dict.fromkeys(figures, ".4f")),
        Chart("ROC and calibration", panels, "A triangle marks a decile without defaults."),
    ]
    return Findings([verdict], metrics=metrics, parts={"Discrimination": exhibits})
