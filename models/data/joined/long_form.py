"""Series in long form, one value to a row, turned into a column for each."""

from collections.abc import Collection

import polars as pl

from ....conf import limits
from ....conf.data import Frequency, Macro
from ....conf.errors import InputError
from ....conf.source import how_to_set
from ...values.spellings import spelt_alike
from ...values.storage import as_text
from ...values.types import as_type, require
from ..columns import PERIOD
from ..periods.calendar import MONTHS, guess_frequency, period_end, period_number, to_dates

_VALUES = ("value", "values", "obs_value", "observation")
_FEW_SERIES = 100
"""Up to so many series are all read, so that a misspelt name finds its suggestion."""
_NAME, _VALUE = "__name", "__value"


def telling_apart(table: pl.DataFrame, keys: list[str]) -> str:
    """Return the remedy for rows that share these keys, by the column that best separates them."""
    others = [v for v in table if v.name not in keys and v.dtype == pl.String and v.n_unique() > 1]
    if not others:
        return "add a column that tells them apart, and choose by it with `where`"
    best = max(others, key=lambda v: table.select(*keys, v.name).n_unique())
    chosen = how_to_set("where", f"{best.name}={best.drop_nulls()[0]}")
    return f"{chosen} to choose some rows; a macro file can match them to obligors by macro.by"


def with_long_form(
    table: pl.DataFrame, source: Macro, keys: list[str], names: Collection[str]
) -> Macro:
    """Return the source with `series` and `value` set only if the file is in long form."""
    if source.series:
        # A model that was fitted on a long file may be given a wide one.
        wide = source.series not in table.columns and source.value not in table.columns
        return source.replace(series=None, value=None) if wide else source
    values = [name for name in table.columns if name.casefold() in _VALUES]
    if len(values) != 1:
        return source
    asked, repeats = {name.casefold() for name in names}, table.select(keys).is_duplicated().any()
    text = [v for v in table if v.dtype == pl.String and v.name not in keys]
    named = [v for v in text if v.str.to_lowercase().is_in(list(asked)).any()]
    for column in named or (text if repeats else []):
        if named or not table.select(*keys, column.name).is_duplicated().any():
            return source.replace(series=column.name, value=values[0])
    return source


def widened(
    table: pl.DataFrame, source: Macro, keys: list[str], names: Collection[str]
) -> tuple[pl.DataFrame, Frequency]:
    """Pivot to a row for each shortest period. A series named like one of `names` is spelt so.

    A quarterly series beside monthly ones is known at the quarter's end, however it is dated,
    and serves until the next quarter's.
    """
    (series,) = spelt_alike([as_text(require(table, source.series or "", "macro.series"))])
    values = as_type(require(table, source.value or "", "macro.value"), "number")
    asked = {name.casefold(): name for name in names}
    rows = table.select(keys).with_columns(series.alias(_NAME), values.alias(_VALUE))
    rows = rows.drop_nulls([source.time, _NAME])
    if rows.is_empty():
        raise InputError(f"No row has both '{source.time}' and '{source.series}'.")
    if (count := rows[_NAME].n_unique()) > _FEW_SERIES and asked:
        wanted = [name for name in rows[_NAME].unique() if name.casefold() in asked]
        rows = rows.filter(pl.col(_NAME).is_in(wanted or [rows[_NAME][0]]))
    elif count > limits.COLUMNS:
        raise InputError(
            f"it has {count:,} series, and the limit is {limits.COLUMNS:,}. List those that you "
            "need under `features`."
        )
    by = [key for key in keys if key != source.time]
    parts: dict[str, tuple[pl.DataFrame, Frequency]] = {}
    for (name,), part in sorted(rows.partition_by(_NAME, as_dict=True).items()):
        dates, written = to_dates(part[source.time], source.frequency)
        own = source.frequency or written or guess_frequency(dates)
        part = part.select(*by, _VALUE, period_number(pl.lit(dates), own).alias(PERIOD))
        if len(twice := part.select(*by, PERIOD).is_duplicated().arg_true()):
            raise InputError(
                f"'{name}' has more than one value for the {own} of {dates[twice[0]]}. Keep one, "
                f"or {telling_apart(table, [*keys, source.series or ''])}."
            )
        parts[asked.get(name.casefold()) or name] = part, own
    frequency = min(parts.values(), key=lambda entry: MONTHS[entry[1]])[1]
    spread = []
    for name, (part, own) in parts.items():
        steps = MONTHS[own] // MONTHS[frequency]
        last = (pl.col(PERIOD) + 1) * steps - 1
        part = part.with_columns(pl.lit(name).alias(_NAME), last.alias("__last"))
        served = pl.int_ranges("__last", pl.col("__last") + steps).alias(PERIOD)
        spread.append(part.with_columns(served).explode(PERIOD))
    long = pl.concat(spread).filter(pl.col(PERIOD) <= pl.max("__last"))
    wide = long.pivot(_NAME, index=[PERIOD, *by], values=_VALUE)
    ends = period_end(pl.col(PERIOD), frequency).alias(source.time)
    return wide.with_columns(ends).drop(PERIOD), frequency
