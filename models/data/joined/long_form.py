"""Series in long form, one value to a row, turned into a column for each."""

from collections.abc import Collection

import polars as pl

from ....conf.data import Frequency, Macro
from ....conf.errors import InputError
from ...values.spellings import spelt_alike
from ...values.storage import as_text
from ...values.types import as_type, require
from ..columns import PERIOD
from ..periods.calendar import MONTHS, guess_frequency, period_end, period_number, to_dates

_VALUES = ("value", "values", "obs_value", "observation")
_NAME, _VALUE = "__name", "__value"


def with_long_form(table: pl.DataFrame, source: Macro, keys: list[str]) -> Macro:
    """The source with `series` and `value` set if the file is in long form, and else without."""
    if source.series:
        # A model that was fitted on a long file may be given a wide one.
        wide = source.series not in table.columns and source.value not in table.columns
        return source.replace(series=None, value=None) if wide else source
    values = [name for name in table.columns if name.casefold() in _VALUES]
    if len(values) != 1 or not table.select(keys).is_duplicated().any():
        return source
    for name, dtype in table.schema.items():
        if dtype == pl.String and not table.select(*{*keys, name}).is_duplicated().any():
            return source.replace(series=name, value=values[0])
    return source


def widened(
    table: pl.DataFrame, source: Macro, keys: list[str], names: Collection[str]
) -> tuple[pl.DataFrame, Frequency]:
    """A row for each of the shortest periods. A series named like one of `names` is spelt so.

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
    by = [key for key in keys if key != source.time]
    parts: dict[str, tuple[pl.DataFrame, Frequency]] = {}
    for (name,), part in sorted(rows.partition_by(_NAME, as_dict=True).items()):
        dates, written = to_dates(part[source.time], source.frequency)
        own = source.frequency or written or guess_frequency(dates)
        part = part.select(*by, _VALUE, period_number(pl.lit(dates), own).alias(PERIOD))
        if len(twice := part.select(*by, PERIOD).is_duplicated().arg_true()):
            raise InputError(
                f"'{name}' has more than one value for the {own} of {dates[twice[0]]}. Keep one, "
                "or set macro.by to the column that tells them apart."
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
