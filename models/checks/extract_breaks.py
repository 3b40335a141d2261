"""Breaks of unit or scale between a model's development data and the rows that it scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..assessment.review import ChampionReview
from ..assessment.validation.book import PD
from ..data.columns import PERIOD, Y, numbers, where
from ..data.outcomes.states import UNRATED
from ..data.sample import known_by
from ..model.model import Model
from ..model.reference import Reference
from ..statistics.stability import Distribution
from .findings import DataFinding, DataVerdict
from .period_breaks import is_change, shared_by_all, thinned
from .scales import Break, break_findings, logarithm_base, scale_break, series_factor, unit_break

_LEAST_FACTOR = 6
"""Years of inflation since the development can multiply amounts several times over."""
_LIVELY_PSI = 1
"""A variable moves by its nature if a period of its development reached this PSI."""
_BEYOND_RANGE = 10
"""No economy takes a macro series this many times beyond its range."""
_LATEST_PERIODS = 4
"""These are also compared one by one, as a long file's older rows would hide their break."""
_MOST_KEPT = 20_000
_REMEDY = (
    "Give the columns as they were at development, or run `obligor develop` on today's data and "
    "promote the new version."
)


def _range_break(values: np.ndarray, low: float, high: float) -> Break | None:
    """Compare a macro series with its range at development."""
    if 2 * np.isnan(values).sum() > len(values):
        return Break("missing", f"is missing in {np.isnan(values).mean():.0%} of the rows")
    if not len(sizes := abs(values[np.isfinite(values) & (values != 0)])):
        return None
    size, (least, most) = float(np.median(sizes)), sorted([abs(low), abs(high)])
    # Only a series that kept well away from zero, unlike an interest rate, can be too small.
    is_small = low * high > 0 and most < _BEYOND_RANGE * least and size * 2 * _BEYOND_RANGE < least
    if is_small or size > _BEYOND_RANGE * most > 0:
        return unit_break(size / ((least + most) / 2))
    return None


def _breaks(model: Model, rows: pl.DataFrame, shared: list[str]) -> dict[str, Break]:
    reference = model.reference or Reference()

    def compared(name: str, before: Distribution) -> Break | None:
        if (rows[name].dtype == pl.String) == (before.categories is None):
            return None  # A column of another type is refused elsewhere.
        moves = name in (*reference.cyclical, *shared) or before.usual_psi >= _LIVELY_PSI
        moves = moves or is_change(model.inputs, name)
        base = logarithm_base(model.inputs.features.get(name))
        return scale_break(before, rows[name], _LEAST_FACTOR, moves=moves, base=base)

    def is_expected(name: str, found: Break) -> bool:
        """Excuse missing lags: a file's first periods have none, and scoring counts those."""
        return found.kind == "missing" and model.inputs.narrowed([name]).looks_back

    found = {n: compared(n, d) for n, d in reference.inputs.items() if n in rows.columns}
    for name in reference.ranges.keys() & rows.columns:
        found[name] = _range_break(numbers(rows, name), *reference.ranges[name])
    return {name: b for name, b in sorted(found.items()) if b and not is_expected(name, b)}


def extract_findings(model: Model, rows: pl.DataFrame) -> Iterator[DataFinding]:
    """Compare rows with the distributions that the model's file keeps of its development."""
    parts, shared = [rows], []
    if PERIOD in rows.columns and rows[PERIOD].n_unique() > 1:
        rows = rows.drop_nulls(PERIOD).sort(PERIOD)
        varied = [n for n in model.inputs.features if n in rows.columns and rows[n].n_unique() > 1]
        shared = shared_by_all(rows, varied)
        parts = [*rows.partition_by(PERIOD)[-_LATEST_PERIODS:], *parts]
    breaks: dict[str, Break] = {}
    for part in parts:
        breaks = _breaks(model, part, shared) | breaks
    yield from break_findings("Compared with the model's development data", breaks, _REMEDY)


def review_findings(review: ChampionReview) -> Iterator[DataFinding]:
    """Compare today's extract with the champion's development data."""
    rows, champion = review.book.rows, review.champion
    new = where(rows, ~known_by(review.fitted_until))
    names = [name for name in champion.inputs.features if name in rows.columns]
    yield from extract_findings(champion, thinned(new if new.height else rows, names))
    # A model of a rate fits its own periods, unless today's extract has them in another unit.
    fitted, rates = numbers(review.old, PD), numbers(review.old, Y)
    if champion.inputs.series and (factor := series_factor(fitted, rates)):
        rate = {review.study.outcome.rate or "the default rate": unit_break(factor)}
        remedy = f"Check outcome.unit. {_REMEDY}"
        yield from break_findings("Compared with the champion's fit to its periods", rate, remedy)


@dataclass
class ScoredRows:
    """Keeps an even draw of bounded size from the blocks of a file that is being scored."""

    model: Model
    kept: pl.DataFrame | None = None
    seen: int = 0

    def add(self, rows: pl.DataFrame) -> None:
        lots = np.random.default_rng(self.seen).random(rows.height)
        self.seen += rows.height
        # The rows with the lowest lots so far are a uniform draw from all the blocks.
        is_drawn = lots * self.seen < _MOST_KEPT
        if UNRATED in rows.columns:
            is_drawn &= ~rows[UNRATED].to_numpy()
        names = [name for name in (PERIOD, *self.model.inputs.features) if name in rows.columns]
        drawn = rows[names].with_columns(__lot=lots).filter(is_drawn)
        if self.kept is not None:
            still = self.kept.filter(pl.col("__lot") * self.seen < _MOST_KEPT)
            drawn = pl.concat([still, drawn], how="diagonal_relaxed", rechunk=True)
        self.kept = drawn

    def findings(self) -> list[DataFinding]:
        return [] if self.kept is None else list(extract_findings(self.model, self.kept))

    def notes(self) -> list[str]:
        """Return the Data line and its findings, or nothing if there is no finding."""
        found = self.findings()
        return [notice.text for notice in DataVerdict.of(found).notices] if found else []
