"""A simulated book of firms, quarter by quarter, from which every shape of extract is cut.

Columns that start with an underscore hold the truth. Faults may read them, and the product never
sees them.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import signal, special

FIRST_YEAR = 2010
GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
GRADE_CUTS = [-2.4, -1.7, -0.9, 0.1, 1.0, 1.9]
"""The bounds between the grades, in standard deviations of a firm's risk."""
SECTORS = ["C10", "C25", "F41", "G46", "G47", "H49", "I55", "J62", "L68", "M70"]
QUARTERS_IN_DEFAULT = 12
"""How long a defaulter stays in the bank's systems. An extract shows some of these rows or none."""

QUARTER = pl.col("_quarter")
"""The row's quarter, counted from 0."""
LEFT = pl.col("_left")
"""The number of performing quarters that the firm has after this one; negative in default."""
FAILS = pl.col("_fails")
"""Whether the firm ends in default, rather than by leaving or not at all."""


@dataclass(frozen=True)
class Book:
    firms: int = 1200
    """The number of performing firms at any time, at the end; the book starts a fifth smaller."""
    years: int = 8
    pd: float = 0.03
    correlation: float = 0.02
    """The asset correlation, which sets the strength of the credit cycle."""
    exits: float = 0.06
    """The share of firms that leave in a year without a default."""
    missing: float = 0.03
    """The share of ratios that are missing at random."""


def cycle(random: np.random.Generator, quarters: int) -> np.ndarray:
    """Return a standard normal factor whose correlation from one year to the next is a half."""
    carry = 0.5**0.25
    shocks = random.standard_normal(quarters)
    shocks[1:] *= np.sqrt(1 - carry**2)
    return np.asarray(signal.lfilter([1], [1, -carry], shocks))


def quarter_end(quarter: pl.Expr) -> pl.Expr:
    return pl.date(FIRST_YEAR + quarter // 4, quarter % 4 * 3 + 3, 1).dt.month_end()


def _performing(book: Book, factor: np.ndarray, random: np.random.Generator) -> pl.DataFrame:
    """Return each firm's performing quarters. A new firm takes the place of one that ends."""
    n, carry, quarters = book.firms, 0.96, []
    firm, traits, born = np.arange(n), random.standard_normal((4, n)), -random.integers(0, 120, n)
    opens = np.where(random.random(n) < 0.2, random.integers(0, 4 * book.years, n), 0)
    for quarter, state in enumerate(factor):
        traits[:3] = carry * traits[:3] + np.sqrt(1 - carry**2) * random.standard_normal((3, n))
        risk = np.array([0.75, -0.55, -0.3, 0.2]) @ traits
        # The factor 1.15 makes up for the riskiest firms' early ends, so the rate is near book.pd.
        centre = special.ndtri(book.pd) + np.sqrt(book.correlation) * state
        annual = special.ndtr(1.15 * centre / np.sqrt(1 - book.correlation) + 0.58 * risk)
        fails = random.random(n) < 1 - (1 - annual) ** 0.25
        ends = fails | (random.random(n) < book.exits / 4)
        columns = {
            "firm": firm.copy(),
            "_quarter": np.full(n, quarter),
            "leverage": special.expit(0.3 + 0.8 * traits[0]).round(4),
            "roa": (0.04 + 0.06 * traits[1] - 0.03 * book.correlation**0.5 * state).round(4),
            "sales": np.exp(8.5 + 1.2 * traits[2] + 0.008 * quarter).round(),
            "age": (quarter - born) // 4,
            "sector": (special.ndtr(traits[3]) * len(SECTORS)).astype(int),
            "_risk": risk,
            "_fails": fails,
            "_ends": ends,
        }
        quarters.append(pl.DataFrame(columns).filter(opens <= quarter))
        firm[ends] = firm.max() + 1 + np.arange(ends.sum())
        traits[:, ends] = random.standard_normal((4, ends.sum()))
        born[ends] = quarter - random.integers(0, 80, ends.sum())
    return pl.concat(quarters)


def simulate(book: Book, random: np.random.Generator) -> tuple[pl.DataFrame, np.ndarray]:
    """Return the firms' quarters, with those in default, and the credit cycle.

    The firms are followed for three years after the last row, so every outcome is complete.
    """
    factor = cycle(random, 4 * (book.years + 3))
    rows = _performing(book, factor, random)
    last = pl.when(pl.col("_ends").any()).then(QUARTER.max()).otherwise(999).over("firm")
    rows = rows.with_columns(FAILS.any().over("firm"), _left=last - QUARTER).drop("_ends")
    later = pl.DataFrame({"_later": range(1, QUARTERS_IN_DEFAULT + 1)})
    in_default = rows.filter(FAILS, LEFT == 0).join(later, how="cross")
    in_default = in_default.with_columns(
        QUARTER + pl.col("_later"), pl.col("age") + pl.col("_later") // 4, _left=-pl.col("_later")
    )
    rows = pl.concat([rows, in_default.drop("_later")]).filter(4 * book.years > QUARTER)
    numbers = 100_000 + random.choice(900_000, rows["firm"].to_numpy().max() + 1, replace=False)
    rows = rows.with_columns(
        pl.Series("firm", numbers[rows["firm"].to_numpy()]).cast(pl.String),
        pl.Series("sector", np.array(SECTORS)[rows["sector"].to_numpy()]),
        *(
            pl.when(pl.Series(random.random(rows.height) >= book.missing)).then(name).alias(name)
            for name in ("roa", "sales")
        ),
    )
    return rows.sort("firm", "_quarter"), factor
