"""A table of counts of obligors and defaults: its totals, and its lines as weighted rows."""

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ...data.columns import EXCLUDED, PERIOD, ROW, WEIGHT, Y, numbers
from ...stored import Floats
from ...values.storage import as_text
from .book import PD

_TOTAL = r"(?i)^\s*((grand |sub-?)?totale?s?|sum|summe|gesamt|all( grades)?|overall|portfolio)\W*$"
_MOST_LINES = 500
"""A period with more lines is an extract of records, and no report with subtotals."""
_ROUNDED = 0.03
"""A printed PD may differ by this share from the mean that it stands for."""
_SURE_OBLIGORS, _SURE_DEFAULTS = 100, 2
"""Counts of this size rarely add up by chance, so their PD need only lie among the others'."""


def _is_mean(pd: float, parts: Floats, weights: Floats, is_sure: bool) -> bool:
    """Return whether a line's PD, if it has one, can be the average of those of its parts."""
    if np.isnan(pd) or np.isnan(parts).any():
        return bool(np.isnan(pd))
    if is_sure:
        return bool(parts.min() <= pd <= parts.max())
    mean = np.average(parts, weights=weights)
    return bool(parts.min() < pd < parts.max() and abs(pd - mean) <= _ROUNDED * mean)


def total_lines(obligors: Floats, defaults: Floats, pd: Floats) -> np.ndarray:
    """Return which of a period's lines have the obligors and defaults of a run of the others.

    The run starts or ends beside the line, at an end of the table, or where another total's does.
    Smaller totals are settled first, so that they are no part of the larger ones' runs.
    """
    counts, lines = np.nan_to_num(np.c_[obligors, defaults]), np.arange(len(pd))
    is_total, edges = np.zeros(len(pd), bool), {0, len(pd)}

    def run_of(line: int, fewest: int) -> tuple[int, int] | None:
        is_part = ~is_total & (lines != line) & (counts[:, 0] > 0)
        sums = np.vstack([[0, 0], np.cumsum(counts * is_part[:, None], axis=0)])
        is_sure = counts[line, 0] >= _SURE_OBLIGORS and counts[line, 1] >= _SURE_DEFAULTS
        for edge in sorted({line, line + 1, *edges}):
            for other in np.flatnonzero(
                np.isclose(abs(sums - sums[edge]), counts[line], 1e-9).all(1)
            ):
                start, stop = sorted([edge, int(other)])
                parts = lines[start:stop][is_part[start:stop]]
                if len(parts) < fewest or start <= line < stop:
                    continue
                repeats = len(parts) == 1 and pd[parts[0]] == pd[line] and abs(parts[0] - line) == 1
                if repeats or _is_mean(pd[line], pd[parts], counts[parts, 0], is_sure):
                    return start, stop
        return None

    # Later rounds use the edges found since, and know a group of one for a subtotal too.
    found = -1
    while 2 < len(pd) <= _MOST_LINES and found < is_total.sum():
        found = int(is_total.sum())
        for line in np.lexsort((-lines, counts[:, 0])):
            if not is_total[line] and counts[line, 0] and (run := run_of(line, 1 if found else 2)):
                is_total[line] = True
                edges.update(run)
    return is_total


def totals(rows: pl.DataFrame, dated: bool, grade: str | None) -> pl.Expr:
    """Mark the lines of counts that add up others of their period, or are named as a total."""
    found = np.zeros(rows.height, bool)
    for lines in rows.partition_by(PERIOD) if dated else [rows]:
        found[lines[ROW]] = total_lines(*(numbers(lines, name) for name in (WEIGHT, Y, PD)))
    others = as_text(rows[grade]).str.contains(_TOTAL) if grade else _sums_all(dated)
    return pl.lit(pl.Series(found)) | others


def _sums_all(dated: bool) -> pl.Expr:
    """Mark a period's last line if it adds up all the others, whatever its PD."""
    adds_up = (2 * pl.col(WEIGHT) == pl.sum(WEIGHT)) & (2 * pl.col(Y) == pl.sum(Y))
    total = adds_up & (pl.col(Y) > 0) & (pl.len() > 2) & (pl.int_range(pl.len()) == pl.len() - 1)
    return total.over(PERIOD) if dated else total


def by_outcome(counts: pl.DataFrame) -> pl.DataFrame:
    """Turn each line of counts into a weighted row of defaults and one of the other obligors."""
    usable = pl.col(EXCLUDED).is_null()
    split, defaults = usable & pl.col(Y).is_not_null(), pl.col(Y)
    known = counts.filter(split)
    rows = [
        known.with_columns(defaults.alias(WEIGHT), pl.lit(1.0).alias(Y)),
        known.with_columns(pl.col(WEIGHT) - defaults, pl.lit(0.0).alias(Y)),
        counts.filter(~split).with_columns(pl.lit(None, pl.Float64).alias(Y)),
    ]
    filled = pl.concat(rows, how="vertical_relaxed").filter(~usable | (pl.col(WEIGHT) > 0))
    if filled.is_empty():
        raise InputError("No row is left to validate: every count of obligors is zero.")
    return filled
