"""`python -m benchmarks.records_end [BOOKS]`: how often the end of the records is misjudged.

Each simulated book has eight years of rows, a mean PD of 2% and a 12-month flag. It is judged
with every window complete, as extracted on the day of its last row, and six months later.
"""

import sys
from collections import Counter
from datetime import date

import numpy as np
import polars as pl
from scipy import signal, special

from obligor.conf.data import Frequency
from obligor.models.data.columns import ID, KNOWN, OBLIGOR, PERIOD, TIME, WEIGHT, Y
from obligor.models.data.periods.calendar import MONTHS, period_end
from obligor.models.data.records.ending import find_records

YEARS, PD, PERSISTENCE = 8, 0.02, 0.5
"""The last is the correlation of the credit cycle from one year to the next."""
LAST_ROW, LAST_WINDOW = date(2000 + YEARS - 1, 12, 31), date(2000 + YEARS, 12, 31)


def simulate(
    obligors: int, frequency: Frequency, correlation: float, seed: int
) -> list[pl.DataFrame]:
    """The complete book and its two extracts. A defaulter is replaced by a new obligor."""
    random, per_year = np.random.default_rng(seed), 12 // MONTHS[frequency]
    periods, carry = YEARS * per_year, PERSISTENCE ** (1 / per_year)
    shocks = random.standard_normal(periods + per_year - 1)
    shocks[1:] *= np.sqrt(1 - carry**2)
    cycle = signal.lfilter([1], [1, -carry], shocks)
    annual = special.ndtr(
        (special.ndtri(PD) + np.sqrt(correlation) * cycle) / np.sqrt(1 - correlation)
    )
    # A default at a position falls in the period after that row.
    fails = random.random((obligors, len(cycle))) < 1 - (1 - annual) ** (1 / per_year)
    position = np.arange(len(cycle))
    following = np.minimum.accumulate(np.where(fails, position, 10**6)[:, ::-1], axis=1)[:, ::-1]
    ids = np.arange(obligors)[:, None] * 1000 + np.cumsum(fails, axis=1) - fails
    flag = (following < position + per_year)[:, :periods].ravel()
    calendar = pl.DataFrame({PERIOD: 2000 * per_year + position[:periods]}).with_columns(
        period_end(pl.col(PERIOD), frequency).alias(TIME),
        period_end(pl.col(PERIOD) + per_year, frequency).alias(KNOWN),
    )
    rows = calendar[np.tile(position[:periods], obligors)].with_columns(
        *(pl.Series(name, ids[:, :periods].ravel()) for name in (ID, OBLIGOR)),
        pl.lit(1.0).alias(WEIGHT),
    )
    after_last_row = (following + random.random((obligors, 1)) - (periods - 1))[:, :periods].ravel()
    return [
        rows.with_columns(pl.Series(Y, flag & (after_last_row < years * per_year), pl.Float64))
        for years in (1, 0, 0.5)
    ]


def judged(rows: pl.DataFrame, frequency: Frequency) -> str:
    records = find_records(rows, "flag", 12, frequency)
    assert records
    return "cut" if records.until < LAST_WINDOW else "doubted" if records.doubtful_after else "kept"


def main(books: int) -> None:
    columns = "complete: cut, doubted | extract: cut, doubted, missed | six months later: missed"
    print(f"| rows | obligors | cycle | {columns} |\n|---|---|---|---|---|---|")
    frequencies: tuple[Frequency, ...] = ("year", "quarter", "month")
    for frequency in frequencies:
        for obligors in (200, 1000, 3000):
            for correlation in (0, 0.12):
                counts = complete, extract, later = Counter(), Counter(), Counter()
                for seed in range(books):
                    books_seen = simulate(obligors, frequency, correlation, seed)
                    for count, rows in zip(counts, books_seen, strict=True):
                        count[judged(rows, frequency)] += 1
                first = ", ".join(f"{complete[k] / books:.0%}" for k in ("cut", "doubted"))
                second = ", ".join(f"{extract[k] / books:.0%}" for k in ("cut", "doubted", "kept"))
                cycle = "yes" if correlation else "no"
                cells = f"{first} | {second} | {later['kept'] / books:.0%}"
                print(f"| {frequency} | {obligors:,} | {cycle} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
