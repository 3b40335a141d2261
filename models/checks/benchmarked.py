"""The data check of `validate --benchmark`, which may have no PDs and no outcomes to check."""

import shlex
from collections.abc import Iterator

import polars as pl

from ..assessment.validation.layout import Layout
from ..data.structure.panel import find_panel
from .findings import DataFinding

_LEAST_COMPARED = 0.5
"""A smaller share of the rows is a selection, such as the large firms, and not the book."""


def check_benchmark(table: pl.DataFrame, compared: int, layout: Layout) -> Iterator[DataFinding]:
    """Check a table of two ratings, of which `compared` rows have both."""
    if compared < _LEAST_COMPARED * table.height:
        yield DataFinding(
            "rows-lost",
            "amber",
            f"Only {compared:,} of {table.height:,} rows are compared with '{layout.benchmark}'.",
            "The others may be rated better or worse than these are.",
            "Show that the compared rows represent the book, or keep only them in the file.",
        )
    ratings = [name for name in (layout.grade, layout.benchmark) if name]
    if not (layout.id or layout.obligors) and (panel := find_panel(table, ratings)):
        yield DataFinding(
            "panel",
            "amber",
            f"'{panel.id}' looks like the obligor.",
            "Ratings persist, so the intervals of their agreement are too narrow.",
            f"Add --id {shlex.quote(panel.id)}.",
        )
