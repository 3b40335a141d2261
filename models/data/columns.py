"""The columns that a sample holds beside its features, and how to get them as arrays."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..stored import Floats
from ..values.spellings import spelt_alike
from ..values.storage import as_text
from ..values.types import require

PREFIX = "__"
ROW = "__row"
"""The row's position in the file, from 0."""
ID = "__id"
"""The obligor's id, as text."""
OBLIGOR = "__obligor"
"""The rank of the id: an integer to group by."""
TIME = "__time"
"""The date on which the row is observed."""
PERIOD = "__period"
"""The row's period as an integer; consecutive periods differ by one."""
Y = "__y"
"""The outcome: 1 for default, a default rate, or a rating's PD. Null where it is not known."""
NOTCH, RATING = "__notch", "__rating"
"""Where a rating is the outcome: its place on the scale, from 1 for the best, and its name."""
SHADOW, SHADOW_GRADE = "__shadow", "__shadow_grade"
"""The notch and the name of the grade that is compared with that rating."""
HELD_OUT = "__held_out"
"""Whether a rated obligor is kept from every fit that is tested out of time."""
BY = "__by_"
"""This starts the name of each column within whose groups the tests are repeated."""
KNOWN = "__known"
"""The date on which the outcome becomes known."""
DEFAULTS_ON = "__defaults_on"
"""The date of the obligor's next default, however late, where the outcome dates defaults."""
WEIGHT = "__weight"
EXCLUDED = "__excluded"
"""Why the row is left out of fitting and evaluation, or null."""
ONE_PORTFOLIO = (pl.lit("portfolio").alias(ID), pl.lit(0, pl.UInt32).alias(OBLIGOR))
"""The keys of rows that are the periods of a single series."""
_WORTH_SHARING = 100_000
_MOST_GROUPS = 250
"""This is about the number of countries."""


def numbers(rows: pl.DataFrame, name: str) -> Floats:
    """Return a numeric column as floats, with NaN for missing."""
    return rows[name].cast(pl.Float64).to_numpy()


def outcome_and_weight(rows: pl.DataFrame) -> tuple[Floats, Floats]:
    return numbers(rows, Y), numbers(rows, WEIGHT)


def group_columns(rows: pl.DataFrame, names: Iterable[str], key: str) -> list[pl.Series]:
    """Return these columns as the text of their groups, under names that start with BY."""
    named = {name: spelt_alike([as_text(require(rows, name, key))])[0] for name in names}
    if many := [name for name, text in named.items() if text.n_unique() > _MOST_GROUPS]:
        raise InputError(f"{key}: '{many[0]}' has over {_MOST_GROUPS} values. Put them in classes.")
    return [text.fill_null("(missing)").alias(BY + name) for name, text in named.items()]


def without_features(rows: pl.DataFrame) -> pl.DataFrame:
    return rows[[name for name in rows.columns if name.startswith(PREFIX)]]


def where(rows: pl.DataFrame, condition: pl.Expr | np.ndarray) -> pl.DataFrame:
    """Filter, without a copy when the chosen rows are adjacent, as a span of time is."""
    if isinstance(condition, pl.Expr):
        condition = rows.select(condition.fill_null(False)).to_series().to_numpy()
    chosen = np.flatnonzero(condition)
    if len(chosen) and chosen[-1] - chosen[0] + 1 == len(chosen):
        return rows.slice(int(chosen[0]), len(chosen))
    if len(chosen) > _WORTH_SHARING and chosen[_WORTH_SHARING] - chosen[0] == _WORTH_SHARING:
        # Such as a span of the eligible rows, and then its few excluded ones.
        run = int(np.argmax(np.diff(chosen) > 1)) + 1
        return pl.concat([rows.slice(int(chosen[0]), run), rows[chosen[run:]]], rechunk=False)
    return rows[chosen]


def exclude(rows: pl.DataFrame, condition: pl.Expr, reason: str) -> pl.DataFrame:
    """Mark rows as left out. A row keeps its first reason, so the counts form a waterfall."""
    marked = pl.coalesce(EXCLUDED, pl.when(condition).then(pl.lit(reason)))
    return rows.with_columns(marked.alias(EXCLUDED))
