"""The cycle in a book's default history, and whether its PDs are meant to follow it."""

from dataclasses import dataclass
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
from ...statistics.verdict import Verdict
from .book import LEVEL_KEY, Book


def default_history(book: Book, rows: pl.DataFrame) -> DefaultHistory | None:
    """The swings of the rows' default rates that their PDs miss; None without periods."""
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
    """What a book's PDs are held to."""

    cycle: Cycle
    long_run: bool
    """Whether they are an average over the cycle, so that a bad year is no fault of theirs."""
    sentence: str

    @classmethod
    def of(cls, book: Book, reference: Reference, limits: Thresholds) -> Self:
        """Unless the level is stated, only a cycle that the history shows excuses the PDs."""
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
        return cls(cycle, long_run, sentence)

    def suited(self, independent: Verdict, cyclical: Verdict) -> Verdict:
        return cyclical if self.long_run else independent

    def coloured(self, independent: list[Verdict], cyclical: list[Verdict]) -> list[Verdict]:
        """The tests that suit the PDs, and then the others without their colour."""
        own, others = (cyclical, independent) if self.long_run else (independent, cyclical)
        return [*own, *(test.for_information() for test in others)]


def grade_correlations(book: Book, rows: pl.DataFrame) -> Table:
    cells = book.cells(rows)
    lines = []
    for grade, count, defaults in zip(book.grades, cells.rows.T, cells.defaults.T, strict=True):
        if (used := count > 1).any():
            rate = float(np.mean(defaults[used] / count[used]))
            lines.append((grade, rate, moment_correlation(count[used], defaults[used])))
    formats = {"Mean of the periods' default rates": ".3%", "Asset correlation": ".3f"}
    frame = pl.DataFrame(lines, schema=["Grade", *formats], orient="row")
    note = "By moments, for each grade alone. These are noisy, so the tests share one correlation."
    return Table("Asset correlation by grade", frame, note, formats, folded=True)
