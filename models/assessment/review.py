"""A champion on the data of one day: its PDs, and the outcomes that are new to it."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from ...conf.errors import InputError, RunError
from ...conf.specification import Specification
from ...conf.study import Study
from ..data.columns import EXCLUDED, KNOWN, PERIOD, ROW, TIME, WEIGHT, Y, exclude, where
from ..data.periods.calendar import MONTHS, months_after, period_end
from ..data.rated import UNTESTED
from ..data.records.doubt import prudent_rows, sure_rows
from ..data.records.ending import MISDATED
from ..data.sample import Sample, known_by
from ..exhibits import Notice
from ..model.calibration import Adjustment, calibrated, is_recalibration
from ..model.model import Model
from ..model.outcome_kinds import Kind, kind_of
from ..model.reference import Reference
from ..model.stance import Stance, StatedLevel
from ..statistics.discrimination import Ranking
from ..statistics.traffic_lights import StatisticalTest, Status
from .outlook import BookOutlook, book_outlook
from .validation.book import GRADE, PD, SCORE, Book, arrays
from .validation.cycle import Basis, default_history
from .validation.ranking_tests import auc_against_development

CHALLENGER = "__challenger"
UNFLOORED = "__unfloored"
"""The PD as developed, before the floor and before any recalibration."""
_MAY_BE_OPEN = "outcome window may be open"


def as_developed(model: Model) -> list[Adjustment]:
    return [step for step in model.calibration if not is_recalibration(step)]


def latest(rows: pl.DataFrame, months: int) -> pl.DataFrame:
    """Return the rows whose outcome became known within so many months of the last."""
    if rows.is_empty():
        return rows
    return where(rows, ~known_by(months_after(rows.select(pl.max(KNOWN)).item(), -months)))


def in_common(ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the rows of the file that both frames hold, in the same order."""
    shared = pl.col(ROW).is_in(ours[ROW].implode())
    theirs = where(theirs, shared).sort(ROW)
    return where(ours, pl.col(ROW).is_in(theirs[ROW].implode())).sort(ROW), theirs


def exclusions(rows: pl.DataFrame) -> str:
    """Return how many of the rows are left out, by reason."""
    counts = rows[EXCLUDED].drop_nulls().value_counts().sort(EXCLUDED).rows()
    return "; ".join(f"{count:,} {reason}" for reason, count in counts)


def staleness(sample: Sample, day: date, grace_months: int) -> Notice | None:
    """Return a warning if the period after the sample's last is overdue."""
    arrived = (pl.col(TIME) <= day) & pl.col(EXCLUDED).ne_missing(MISDATED)
    last = sample.rows.select(pl.col(PERIOD).filter(arrived).max()).item()
    frequency = sample.inputs.frequency
    months = MONTHS[frequency]
    if sample.inputs.series and sample.rows.filter(pl.col(PERIOD) == last)[Y].count():
        months += sample.horizon  # A file of rates gains a row only when its window has closed.
    due = months_after(pl.select(period_end(pl.lit(last), frequency)).item(), months)
    if months_after(due, grace_months) >= day:
        return None
    text = (
        f"The data is stale: its newest rows are of {sample.label(last)}, and those of "
        f"{sample.label(last + 1)} are still missing on {day}."
    )
    return Notice(text, "amber")


def _level(study: Study, spec: Specification, champion: Model) -> tuple[StatedLevel, str]:
    """Return whether the champion is to follow the cycle, and the key to set if none says so."""
    if study.recalibration.level != "auto":
        return study.recalibration.level, ""
    stance = champion.stance
    if spec.calibration.central_tendency:  # The study may have gained it since the fit.
        stance = Stance.of(champion.level, champion.philosophy, anchored=True)
    key = "" if stance.stated else "recalibration.level"
    return stance.maintained_as(champion.horizon_months), key


def _book(study: Study, spec: Specification, champion: Model, sample: Sample) -> Book:
    kind = kind_of(study)
    usable = pl.col(EXCLUDED).is_null()
    rows = where(
        sample.rows, usable | pl.col(EXCLUDED).is_in(UNTESTED if kind.has_obligors else [])
    )
    if rows.is_empty():
        raise InputError("No row is left to score by that date. Check --as-of and the filters.")
    raw, floor = champion.predictor.predict(rows, sample), champion.scale.floor
    if undefined := int(np.isnan(raw).sum()):
        raise RunError(f"The champion gives no PD for {undefined:,} rows.")
    pd, developed = calibrated(raw, champion.calibration, floor), as_developed(champion)
    rows = rows.with_columns(
        pl.when(usable).then(pl.col(Y)),
        pl.Series(PD, pd),
        pl.Series(SCORE, calibrated(raw, developed, floor)),
        pl.Series(UNFLOORED, calibrated(raw, developed, 0)),
        pl.Series(GRADE, champion.scale.position(pd)),
    )
    return Book(
        rows,
        champion.scale.grades,
        sample.horizon,
        sample.inputs.frequency,
        *_level(study, spec, champion),
    )


def _without_doubtful(sample: Sample, book: Book) -> tuple[Sample, Book]:
    """Leave untested the windows that may be open, unless they already exceed their PDs."""
    y, pd, weight = arrays(book.matured)
    excess, sure = (y - pd) * weight, sure_rows(book.matured, sample.records)
    if sample.records is None or prudent_rows(sure, lambda used: excess[used].sum(), 0).all():
        return sample, book
    doubtful = sample.records.doubtful
    return (
        replace(sample, rows=exclude(sample.rows, doubtful, _MAY_BE_OPEN)),
        replace(book, rows=book.rows.with_columns(pl.when(~doubtful).then(pl.col(Y)))),
    )


@dataclass(frozen=True)
class Gate:
    """A condition that a candidate must meet to be promoted automatically."""

    name: str
    passed: bool
    note: str = ""
    evaluated: bool = True
    """False if its test could not have seen a gross error. It then passes, but is not green."""

    @property
    def status(self) -> Status:
        return "red" if not self.passed else "green" if self.evaluated else "not evaluated"


@dataclass(frozen=True, eq=False)
class LevelTest:
    test: StatisticalTest
    """Two-sided, as PDs that are too high need a new level too."""
    span: str
    """The periods tested."""
    too_low: bool
    rows: pl.DataFrame
    """The rows that would set a point-in-time level."""


@dataclass(frozen=True, eq=False)
class SlopeTest:
    test: StatisticalTest
    rows: pl.DataFrame
    slope: float | None = None
    """The new slope on the developed log-odds, if it has moved significantly and materially."""


def too_low(rows: pl.DataFrame) -> bool:
    y, pd, weight = arrays(rows)
    return bool((y - pd) @ weight > 0)


@dataclass(frozen=True, eq=False)
class ChampionReview:
    """The champion, and the book as it rates it on the day of a review."""

    study: Study
    spec: Specification
    """The study's specification nearest to the champion's."""
    champion: Model
    fitted_until: date
    sample: Sample
    """The sample as it could be seen on the day of the review."""
    book: Book
    day: date

    @classmethod
    def of(
        cls, study: Study, spec: Specification, champion: Model, sample: Sample, day: date
    ) -> Self:
        if champion.as_of is None:
            raise InputError(
                "The champion was fitted without a time column, so no outcome can be told to be "
                "new to it. Run `obligor develop` on this study and promote the new version."
            )
        seen = sample.as_of(day)
        book = _book(study, spec, champion, seen)
        return cls(study, spec, champion, champion.as_of, *_without_doubtful(seen, book), day)

    @property
    def kind(self) -> Kind:
        return kind_of(self.study)

    @cached_property
    def old(self) -> pl.DataFrame:
        """Return the rows whose outcome was known when the champion was fitted."""
        return where(self.book.matured, known_by(self.fitted_until))

    @cached_property
    def reference(self) -> Reference:
        """Return the champion's reference, with the old rows' default history if it has none."""
        reference = self.champion.reference or Reference()
        # A file of recent rows alone says nothing of the history that the champion was fitted to.
        fitted_rows = sum(reference.grades)
        if reference.history or not 0 < fitted_rows <= 2 * self.old[WEIGHT].sum():
            return reference
        return reference.model_copy(update={"history": default_history(self.book, self.old)})

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.book, self.reference, self.study.thresholds)

    @cached_property
    def new(self) -> pl.DataFrame:
        """Return the rows whose outcome has matured since the champion was fitted."""
        return where(self.book.matured, ~known_by(self.fitted_until))

    @cached_property
    def outlook(self) -> BookOutlook | str:
        """Return the outlook of a book of obligors, or the reason why there is none."""
        return book_outlook(self.book, self.sample, self.study, self.fitted_until, self.day)

    @property
    def followed_outlook(self) -> BookOutlook | None:
        """Return the outlook if the champion must follow it, as a point-in-time 12-month PD."""
        design = (self.book.level, self.book.horizon, self.champion.gap_months)
        outlook = self.kind.has_obligors and design == ("point_in_time", 12, 0) and self.outlook
        return outlook if isinstance(outlook, BookOutlook) and outlook.since_fit else None

    @cached_property
    def windows(self) -> list[pl.DataFrame]:
        """Return the latest new outcomes, and then all of them if there are more."""
        recent = latest(self.new, self.study.recalibration.recent_months)
        return [recent, self.new] if recent.height < self.new.height else [recent]

    def has_enough_defaults(self, rows: pl.DataFrame) -> bool:
        y, _, weight = arrays(rows)
        return float(y @ weight) / self.book.effect(rows) >= self.study.recalibration.min_defaults

    def _due(self, day: date) -> pl.DataFrame:
        return where(self.sample.rows, known_by(day) & ~known_by(self.fitted_until))

    def lost(self, day: date) -> pl.DataFrame:
        """Return the rows of periods that should have matured since the fit, yet test nothing."""
        return where(self._due(day), ~pl.col(PERIOD).is_in(self.new[PERIOD].unique().implode()))

    def untested(self, day: date) -> list[Notice]:
        """Count, by reason, the rows that should have matured since the fit and are not tested."""
        counts = exclusions(self._due(day))
        return [Notice(f"Rows due since the fit that are not tested: {counts}.")] if counts else []

    def auc_against_development(
        self, rows: pl.DataFrame, column: str
    ) -> tuple[StatisticalTest, float]:
        """Return the test of a column's AUC against that at development, and the AUC lost."""
        ranking, reference = Ranking.of(*arrays(rows, column)), self.reference
        limits = self.study.thresholds
        test = auc_against_development(self.book, rows, ranking, reference, self.basis, limits)
        return test, 0.0 if test.p_value is None else (reference.auc or 0) - ranking.auc
