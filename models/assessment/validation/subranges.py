"""Ranking and level within the groups of a column, such as industries, countries or sizes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from ....conf.thresholds import Thresholds
from ...data.columns import BY
from ...exhibits import Exhibit
from ...model.reference import Reference
from ...statistics.discrimination import Ranking
from ...statistics.traffic_lights import StatisticalTest, table_of_tests
from .book import PD, SCORE, Aspect, Book, Findings, arrays
from .calibration_tests import level_among
from .cycle import Basis
from .ranking_tests import auc_against_development

GroupTests = Callable[[pl.DataFrame, int], list[StatisticalTest]]
"""From a group's rows and the number of all tests: its corrected tests of ranking and of level."""
_LEAST_PROMISED_AUC = 0.6
"""PDs that promise less hardly differ, so meeting their promise shows nothing."""
_AUC_ALLOWANCE = 0.03
"""Most models rank new rows a little worse than their PDs promise, which is no group's fault."""


def subrange_findings(rows: pl.DataFrame, judge: GroupTests, against: str) -> Findings:
    """Test each group of each BY column. Those that fail join the portfolio's tests by name."""
    groups = [(n, g) for n in rows.columns if n.startswith(BY) for g in rows[n].unique().sort()]
    count, tests = 2 * len(groups), []
    failed: dict[Aspect, list[StatisticalTest]] = {"Ranking": [], "Calibration": []}
    for column, group in groups:
        ranking, level = judge(rows.filter(pl.col(column) == group), count)
        name = f"against {against}, {column.removeprefix(BY)} = {group}"
        tests += [replace(ranking, name=f"Ranking {name}"), replace(level, name=f"Level {name}")]
        for aspect, test in zip(failed, tests[-2:], strict=True):
            if test.failed:
                failed[aspect].append(test)
    if not tests:
        return Findings()
    tally = ", ".join(f"{n} {status}" for status, n in Counter(t.status for t in tests).items())
    title, note = f"Groups against {against}", f"{tally}, corrected for their number (Bonferroni)"
    summary = StatisticalTest(title, None, None, "for information", note)
    parts: dict[str, list[Exhibit]] = {title: [table_of_tests(title, tests, f"{note}.")]}
    named, others = ([test for test in tests if test.failed is each] for each in (True, False))
    return Findings([*named, summary], others, parts=parts, aspects=failed)


def default_subranges(book: Book, rows: pl.DataFrame, basis: Basis, limits: Thresholds) -> Findings:
    """Test each group's defaults against its PDs, and its AUC against the one they promise."""

    def judge(own: pl.DataFrame, count: int) -> list[StatisticalTest]:
        y, score, weight = arrays(own, SCORE)
        ranking, if_right = (Ranking.of(each, score, weight) for each in (y, own[PD].to_numpy()))
        promised = if_right.auc if if_right.has_both_classes else 0.5
        reference = Reference(auc=max(promised - _AUC_ALLOWANCE, 0))
        test = auc_against_development(book, own, ranking, reference, basis, limits)
        if test.p_value is not None:
            said = f"AUC {ranking.auc:.3f}, where the PDs promise {promised:.3f}"
            test = replace(test, status="green", reason=said).bonferroni(count, limits)
        if promised < _LEAST_PROMISED_AUC and test.status == "green":
            test = test.undecided("the group's PDs hardly differ")
        return [test, level_among(book, own, basis, limits, count)]

    return subrange_findings(rows, judge, "defaults")
