"""The cycle in a book's default history, and whether its PDs are meant to follow it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from ....conf.thresholds import Thresholds
from ...data.columns import ID
from ...exhibits import Table
from ...model.reference import Reference
from ...model.stance import Stance
from ...statistics.correlation import estimate_correlation, moment_correlation
from ...statistics.cycle import Cycle, DefaultHistory
from ...statistics.traffic_lights import StatisticalTest, Status
from .book import LEVEL_KEY, Book


def default_history(book: Book, rows: pl.DataFrame) -> DefaultHistory | None:
    """Return the swings of the default rates that the PDs miss, or None without periods."""
    if not book.has_time or rows.is_empty():
        return None
    cells = book.cells(rows)
    periods = int(cells.rows.any(axis=1).sum())
    history = DefaultHistory(
        periods=periods,
        years=periods / book.periods_a_year,
        windows=periods / book.overlap,
        defaults=float(cells.defaults.sum()) / book.effect(rows),
    )
    fit = estimate_correlation(cells.rows, cells.defaults, cells.pd, overlap=book.overlap)
    return history.with_estimate(fit)


@dataclass(frozen=True, eq=False)
class Basis:
    """The standard that a book's PDs are tested against: the long run, or each period's rate."""

    cycle: Cycle
    long_run: bool
    """Whether they are an average over the cycle, so that a bad year is no fault of theirs."""
    sentence: str
    excused: Status | None = None
    """The status of a failed test for independent defaults, if the test under a cycle passes.

    It is None where a cycle is no excuse, or where the PDs are tested as long-run anyway.
    """

    @classmethod
    def of(cls, book: Book, reference: Reference, limits: Thresholds) -> Self:
        """Return the basis. A level that the user left open is never red for a cycle alone.

        Another system's PDs may be meant to follow the cycle, so their history has to show one.
        """
        history = reference.history or default_history(book, book.matured)
        fitted = reference.history is not None
        cycle = Cycle.of(history, limits, book.horizon, book.overlap, fitted=fitted)
        stance = Stance(stated=book.level)
        long_run = stance.tested_as(cycle_seen=cycle.estimate is not None) == "long_run"
        sentence = (
            "The PDs are tested as long-run averages, by the tests that allow for a credit cycle"
            if long_run
            else "The PDs are tested as point-in-time, by the tests for independent defaults"
        )
        swings = history and history.correlation and history.correlation.lower > 0
        excused = None
        if not long_run and (book.level_key == LEVEL_KEY or (book.level is None and swings)):
            excused = stance.gap_within_a_cycle
            sentence += f", but a gap that a credit cycle could explain is {excused}"
        follows = stance.maintained_as(book.horizon) == "point_in_time"
        if long_run and follows and book.level_key == LEVEL_KEY:
            sentence = (
                "The PDs are pooled over the training years, so the tests allow for a credit "
                "cycle until the quarterly job moves them to the latest default rate"
            )
        if book.level_key:
            sentence += f" (a guess, which {book.level_key} overrules)"
        sentence += f". {cycle.source}"
        if book.overlap > 1 and not book.counted and ID not in book.rows.columns:
            sentence += (
                " Without data.id or --id each row counts as another obligor. If obligors recur, "
                f"one default marks up to {book.overlap} rows, and the tests are too strict."
            )
        return cls(cycle, long_run, sentence, excused)

    def deciding_test(
        self, independent: StatisticalTest, cyclical: StatisticalTest
    ) -> StatisticalTest:
        """Return the test that counts, of two that test the same thing."""
        if self.long_run:
            return cyclical
        if not (self.excused and independent.failed) or cyclical.p_value is None:
            return independent
        why = f"under a credit cycle p is {cyclical.p_value:.2g}"
        if cyclical.failed:
            return replace(independent.undecided(why), status=cyclical.status)
        why = f"a credit cycle could explain the gap, with p = {cyclical.p_value:.2g}"
        return replace(independent.undecided(why), status=self.excused)

    def coloured(
        self, independent: list[StatisticalTest], cyclical: list[StatisticalTest]
    ) -> list[StatisticalTest]:
        """Return the tests that apply to the PDs, and then the others for information only."""
        own, others = cyclical, independent
        if not self.long_run:
            own, others = [self.deciding_test(test, cyclical[0]) for test in independent], cyclical
        return [*own, *(test.for_information() for test in others)]


def grade_correlations(book: Book, rows: pl.DataFrame) -> Table:
    cells = book.cells(rows)
    lines = []
    for grade, count, defaults in zip(book.grades, cells.rows.T, cells.defaults.T, strict=True):
        if (used := count > 1).any():
            rate = float(np.mean(defaults[used] / count[used]))
            lines.append((grade, rate, moment_correlation(count[used], defaults[used])))
    columns = {"Grade": "", "Mean of the periods' default rates": ".3%", "Asset correlation": ".3f"}
    note = "By moments, for each grade alone. These are noisy, so the tests share one correlation."
    return Table.of("Asset correlation by grade", columns, lines, note, folded=True)
