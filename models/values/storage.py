"""The value that a storage type stands for, so that no PD depends on how a value was stored.

A 32-bit float stands for the shortest decimal that rounds to it, which is what any export prints:
0.7, and not the 0.699999988 that falls below a cut at 0.7.
"""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..stored import Floats

if TYPE_CHECKING:
    import pandas as pd

SINGLE_DIGITS = 6
"""The digits that survive 32 bits."""
WIDENED = (1e-9, 1e6)
"""The sizes among which a 64-bit float is recognised as a former 32-bit one."""
_CACHED = 2**16
_EXACT_POWER = 22
_FIRST_WHOLE = 150
"""The exponent from which all 32-bit floats are whole numbers."""


def _scales() -> tuple[Floats, Floats]:
    """Return the finest 10^-k above each 32-bit exponent's spacing, with 10^k as a fraction."""
    places = np.ceil((150 - np.arange(256)) * math.log10(2)).astype(int) - 1
    places[np.abs(places) >= _EXACT_POWER] = 0
    up, down = ([float(10 ** max(int(k), 0)) for k in side] for side in (places, -places))
    return np.array(up), np.array(down)


_UP, _DOWN = _scales()


def _printed(x: Floats) -> Floats:
    distinct, position = np.unique(x, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[position]


def _shortest(x: Floats) -> Floats:
    """Return the shortest decimal of each 32-bit float, many times faster than `_printed`.

    At most one point of a decimal grid just coarser than the floats rounds to x. If none does,
    the nearest point of the next finer grid is the shortest.
    """
    exponent = (x.view(np.uint32) >> 23).astype(np.uint8)
    exponent[exponent == 255] = 0  # Infinity and NaN stay as they are, like zero.
    up, wide = _UP.take(exponent), x.astype(np.float64)
    if exponent.max(initial=0) < _FIRST_WHOLE:
        restored, finer = np.rint(wide * up) / up, np.rint(wide * (10 * up)) / (10 * up)
    else:
        down = _DOWN.take(exponent)
        restored = np.rint(wide * up / down) * down / up
        up, down = np.where(down > 1, up, 10 * up), np.maximum(down / 10, 1)
        finer = np.rint(wide * up / down) * down / up
        restored[np.abs(x) > 1e27] = finer[np.abs(x) > 1e27] = np.nan
    restored = np.where(restored.astype(np.float32) == x, restored, finer)
    # Left are some powers of two, whose spacing is uneven, and sizes beyond the exact powers.
    if (odd := (restored.astype(np.float32) != x) & (x == x)).any():
        restored[odd] = _printed(x[odd])
    return restored


def _restored(x: Floats) -> Floats:
    """Put short decimals back in place of their 32-bit images. Without any, return x itself."""
    if not (single := x.astype(np.float32) == x).any():
        return x
    if not len(rows := np.flatnonzero(single & (x != np.rint(x)))):
        return x
    size = np.abs(x[rows])
    scale = 10.0 ** (SINGLE_DIGITS - 1 - np.floor(np.log10(size)))
    scale[(size < WIDENED[0]) | (size >= WIDENED[1])] = np.nan
    short = np.rint(x[rows] * scale) / scale
    changed = (short.astype(np.float32) == x[rows]) & (short != x[rows])
    if changed.any():
        x = x.copy()
        x[rows[changed]] = short[changed]
    return x


def as_doubles(x: Floats) -> Floats:
    """Return floats of any width as the 64-bit numbers that they stand for, often as x itself.

    SQLite, JSON and `astype` widen a 32-bit 0.7 to 0.699999988079071, so a double that is exactly
    the 32-bit image of a decimal of up to six digits is read as that decimal.
    """
    if x.dtype == np.float16:
        return _printed(x)
    if x.dtype != np.float32:
        x = x.astype(np.float64, copy=False)
    convert = _shortest if x.dtype == np.float32 else _restored
    result = x
    with np.errstate(all="ignore"):
        for start in range(0, max(len(x), 1), _CACHED):
            block = x[start : start + _CACHED]
            if (restored := convert(block)) is not block:
                result = x.astype(np.float64) if result is x else result
                result[start : start + _CACHED] = restored
    return result


def with_nan(values: pl.Series) -> Floats:
    """Return floats with NaN for null. Filling first is four times as fast as `to_numpy`."""
    return (values.fill_null(np.nan) if values.has_nulls() else values).to_numpy()


def _from_decimals(values: pl.Series, scale: int) -> pl.Series:
    """Convert decimals to correctly rounded floats, which a plain cast of long ones does not."""
    digits = values.to_physical().cast(pl.Float64).to_numpy()
    if scale > _EXACT_POWER or (np.abs(digits) >= 2**53).any():
        return values.cast(pl.String).cast(pl.Float64)
    return pl.Series(values.name, digits / float(10**scale), nan_to_null=True)


def as_floats(values: pl.Series) -> pl.Series:
    """Return a column of any numeric type as the 64-bit numbers that it stands for."""
    if isinstance(values.dtype, pl.Decimal):
        return _from_decimals(values, values.dtype.scale)
    if not values.dtype.is_float():
        return values.cast(pl.Float64)
    stored = with_nan(values)
    meant = as_doubles(stored)
    return values if meant is stored else pl.Series(values.name, meant, nan_to_null=True)


def as_text(values: pl.Series) -> pl.Series:
    """Return text, with a number spelt alike whether it came as 7, 7.0 or the decimal 7.00."""
    if isinstance(values.dtype, pl.Decimal) and values.dtype.scale:
        return values.cast(pl.String).str.strip_chars_end("0").str.strip_suffix(".")
    if not values.dtype.is_float():
        return values.cast(pl.String)
    return as_floats(values).fill_nan(None).cast(pl.String).str.strip_suffix(".0")


def _object_text(value: Any) -> str | None:
    value = value[()] if isinstance(value, np.ndarray) else value
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return None
    if isinstance(value, float):
        value = as_doubles(np.array([value]))[0] if value % 1 else value
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)


def from_pandas(values: "pd.Series") -> pl.Series:
    """Convert any pandas column. Mixed objects become text, which a model types itself."""
    import pandas as pd  # Scoring a file does without it.

    name = str(values.name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = pl.Series(values.cat.codes.to_numpy()).replace(-1, None)
        return from_pandas(pd.Series(values.cat.categories)).gather(codes).alias(name)
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if values.dtype == object:
        kind = pd.api.types.infer_dtype(values, skipna=True)
        if kind in ("string", "boolean", "date", "datetime"):
            return pl.from_pandas(values).alias(name)
    elif not isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return pl.from_pandas(values).alias(name)
    texts = (_object_text(value) for value in values)
    given = zip(texts, values.isna(), strict=True)
    return pl.Series(name, [None if absent else text for text, absent in given], pl.String)


def as_frame(data: Any, needed: Collection[str]) -> pl.DataFrame:
    """Return a polars frame. Of a pandas frame's unneeded columns, only the names are read."""
    if isinstance(data, pl.DataFrame):
        return data
    unread = pl.repeat(None, len(data), eager=True)
    # Polars takes a generator of over a thousand columns for one of rows.
    return pl.DataFrame(
        [from_pandas(v) if str(n) in needed else unread.alias(str(n)) for n, v in data.items()]
    )
