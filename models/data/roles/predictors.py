"""Which columns may be predictors, and why the others may not."""

import numpy as np
import polars as pl

from ...values.types import column_type
from ..structure.panel import is_whole
from .keys import KeyedTable
from .label import failures
from .outcome import OutcomeGuess
from .words import (
    DATE,
    EVENT,
    KEY,
    MOST_CATEGORIES,
    OTHER_EVENT,
    PARTY,
    TIME_WORDS,
    holds_flags,
    holds_periods,
    levels,
    named,
    named_like_id,
)

_CODES = r"\b(code|naics|nace|sic|gics|zip|postcode|sector|industry|region|state|branch|purpose)$"
_SERIAL = rf"^({PARTY}|row|serial|record|obs|s[rl]?) ?(no|nr|num|number|names?)$|^(no|nr|index)$"
_AFTERWARDS = (
    r"recover|\b(lgd|ead|workout|collection fee|settlement|future|next|ahead|lead|after|cured?)\b|"
    r"\b(total|last) (payment|pymnt|rec|received|repaid)|\b(out prncp|principal (paid|repaid))|"
    r"\b(loss amount|net loss|realised|realized)\b"
)
_OF_THE_EVENT = r"\b(amount|amt|prin\w*|balance|exposure|loss|to|until|at|reason|type|days)\b"
_ESTIMATE = r"\b(pd|predicted|prediction|prob(ability)? (of )?default)\b"
_FEW_CATEGORIES = 20
"""So many categories are usable in any file. More need two rows each."""
_FEWEST_CODED, _EXTREME = 3, 0.001
"""A special code stands on so many rows, far beyond all but this share of the other values."""


def holds_codes(values: pl.Series) -> bool:
    """Return whether numbers name things, so that their order means nothing, as NACE's 41.20."""
    is_code = is_whole(values) or (values.dtype.is_float() and named(values.name, r"^nace\b"))
    return is_code and named(values.name, _CODES) and values.n_unique() > 2


def _numbers_rows(values: pl.Series) -> bool:
    """Return whether whole numbers never repeat, and are in order or leave few gaps."""
    if not is_whole(values) or values.null_count() or values.n_unique() < len(values):
        return False
    return values.is_sorted() or np.ptp(values.to_numpy()) < 2 * len(values)


def _identifies(values: pl.Series) -> bool:
    titled = named_like_id(values.name, rf"{KEY}$|^{KEY}|{_SERIAL}")
    return titled and (not values.dtype.is_float() or is_whole(values))


def _unusable(values: pl.Series, keyed: KeyedTable) -> str | None:
    name, kind, distinct = values.name, column_type(values.dtype), values.n_unique()
    if distinct == 1:
        return "constant"
    dated = (kind == "text" or named(name, TIME_WORDS)) and holds_periods(values, keyed.formats)
    if kind == "date" or dated or (named(name, DATE) and not named(name, r"\b(to|since)\b")):
        return "a date"
    is_name = kind == "text" and keyed.id and _recodes(values, keyed.table[keyed.id])
    if is_name or _identifies(values) or (not keyed.is_series and _numbers_rows(values)):
        return "an identifier"
    if kind == "text" or holds_codes(values):
        if keyed.is_series and kind == "text":
            return "not a number"
        if distinct > min(MOST_CATEGORIES, max(len(values) / 2, _FEW_CATEGORIES)):
            return f"{distinct:,} categories"
    if named(name, r"^(sampl\w+ |case )?(weight|wgt)$"):
        return "may be a weight, for data.weight"
    if {level.lower() for level in levels(values)} >= {"train", "test"}:
        return "marks a sample"
    if named(name, OTHER_EVENT) and not named(name, r"\bcured?\b"):
        return None
    if named(name, _ESTIMATE):
        return "another model's result"
    tells = keyed.is_series or kind != "number" or holds_flags(values) or named(name, _OF_THE_EVENT)
    if (named(name, EVENT) and tells) or failures(values):
        return "may tell the outcome"
    later = named(name, _AFTERWARDS) and not named(name, r"\b(tax\w*|interest)\b")
    return "may be known only afterwards" if later else None


def _recodes(values: pl.Series, label: pl.Series) -> bool:
    """Return whether a column's values match another's one to one, as a name matches its code."""
    distinct = label.n_unique()
    pairs = pl.DataFrame([values, label])
    return 2 < distinct == values.n_unique() < MOST_CATEGORIES and pairs.n_unique() == distinct


def unusable_columns(keyed: KeyedTable, outcome: OutcomeGuess) -> dict[str, str]:
    """Return the columns that may not be predictors, with reasons that ignore who defaults."""
    label, reasons = keyed.table[outcome.columns[0]], {}
    for values in keyed.rest:
        if values.name not in outcome.columns:
            again = not keyed.is_series and _recodes(values, label)
            reasons[values.name] = f"repeats {label.name}" if again else _unusable(values, keyed)
    return {name: reason for name, reason in reasons.items() if reason}


def special_codes(values: pl.Series) -> list[int]:
    """Return repeated figures such as -999 that lie far beyond a column's other values."""
    if not values.dtype.is_numeric():
        return []
    nines = [sign * (10**digits - 1) for digits in range(2, 11) for sign in (-1, 1)]
    numbers = values.cast(pl.Float64).drop_nulls()
    coded = numbers.is_in([float(code) for code in nines])
    if not coded.any() or coded.all():
        return []
    low, high = (numbers.filter(~coded).quantile(share) or 0 for share in (_EXTREME, 1 - _EXTREME))
    counts = numbers.filter(coded).value_counts(name="__rows").rows()
    codes = (int(code) for code, rows in counts if rows >= _FEWEST_CODED)
    return sorted(c for c in codes if c < 0 <= low or not 2 * low - high < c < 2 * high - low)
