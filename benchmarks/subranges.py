"""`python -m benchmarks.subranges [BOOKS]`: how often the group tests fail right PDs or ratings.

The books are simulated. Each line gives the share of books in which any group is amber or red.
"""

import sys

import numpy as np
import polars as pl
from scipy import special

from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.validation.agreement_tests import benchmark_findings
from obligor.models.assessment.validation.cycle import Basis
from obligor.models.assessment.validation.external import books, rated_rows
from obligor.models.assessment.validation.layout import Layout
from obligor.models.assessment.validation.subranges import default_subranges
from obligor.models.model.reference import Reference


def grouped_book(
    random: np.random.Generator,
    firms: int,
    years: int,
    groups: int,
    correlation: float,
    own_share: float = 0.0,
    follows: bool = False,
) -> pl.DataFrame:
    """Return right PDs under a persistent cycle, of which `own_share` is each sector's own."""
    factors = random.normal(size=(years, 1 + groups))
    for year in range(1, years):
        factors[year] = 0.5 * factors[year - 1] + 0.75**0.5 * factors[year]
    sector = np.arange(firms) % groups
    factor = (1 - own_share) ** 0.5 * factors[:, :1] + own_share**0.5 * factors[:, 1 + sector]
    threshold = -2.1 + 0.3 * sector / groups + 0.5 * random.normal(size=firms)
    current = special.ndtr((threshold + correlation**0.5 * factor) / (1 - correlation) ** 0.5)
    columns = {
        "firm": np.tile(np.arange(firms), years),
        "year": np.repeat(2000 + np.arange(years), firms),
        "sector": np.tile([f"S{group}" for group in sector], years),
        "pd": current.ravel() if follows else np.tile(special.ndtr(threshold), years),
        "default": random.random(firms * years) < current.ravel(),
    }
    return pl.DataFrame(columns)


def failed_groups(table: pl.DataFrame, philosophy: str | None) -> list[str]:
    roles = {"id": "firm", "time": "year", "by": ("sector",), "observed_until": "2030"}
    layout, limits = Layout("pd", "default", philosophy=philosophy, **roles), Thresholds()
    (book,) = books([rated_rows(table.cast({"year": str}), layout)], layout)
    found = default_subranges(book, book.matured, Basis.of(book, Reference(), limits), limits)
    return [test.name for test in found.portfolio_tests if test.failed]


def _failed_ratings(random: np.random.Generator) -> bool:
    """Rate 300 firms five times, with lasting errors and a bias that is just at its limit."""
    true, error = (np.repeat(random.normal(*each, 300), 5) for each in ((15, 3), (0.5, 1.5)))
    grades = {"own": true + error + random.normal(0, 0.5, 1500), "target": true}
    table = pl.DataFrame(
        {name: notch.round().astype(int).clip(1) for name, notch in grades.items()}
    )
    table = table.with_columns(firm=pl.int_range(1500) // 5, sector=pl.int_range(1500) // 150)
    layout = Layout("pd", "default", "own", "firm", by=("sector",), benchmark="target")
    found, *_ = benchmark_findings(table.cast(pl.String), layout, Thresholds())
    return any(test.failed for test in found.portfolio_tests if "sector" in test.name)


def main(count: int) -> None:
    random = np.random.default_rng(0)
    for label, philosophy, settings in (
        ("point-in-time PDs, 5 years", "pit", (5, 10, 0.08, 0.3, True)),
        ("long-run PDs, 1 year", "ttc", (1, 10, 0.12)),
        ("long-run PDs, 10 years", "ttc", (10, 10, 0.08)),
        ("long-run PDs, 10 years, sectors with own cycles", "ttc", (10, 10, 0.08, 0.3)),
        ("long-run PDs, 10 years, philosophy not given", None, (10, 10, 0.08)),
    ):
        tables = (grouped_book(random, 3000, *settings) for _ in range(count))
        print(f"{label}: {np.mean([bool(failed_groups(t, philosophy)) for t in tables]):.1%}")
    print(f"ratings: {np.mean([_failed_ratings(random) for _ in range(count)]):.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
