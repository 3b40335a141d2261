"""Periods that stand in two columns, which a study names as `time: year + quarter`."""

import re

import polars as pl

from ....conf.errors import InputError
from ....conf.source import Frequency, how_to_set
from ...values.spellings import MISSING, without_missing
from ...values.storage import as_text

_NAMES: dict[Frequency, str] = {
    "quarter": r"f?q|f?qtr|quarter|quartal|trimestre|kwarta[lł]",
    "month": r"mm|mth|month|monat|mes|mois|maand",
    "half-year": r"half(.?year)?|semester|semestre",
}
_LETTERS = {"quarter": "Q", "month": "M", "half-year": "H"}


def two_columns(time: str | None) -> list[str]:
    """Return the columns of the year and of its part, or nothing if `time` names only one."""
    names = [name.strip() for name in (time or "").split(" + ")]
    return names if len(names) == 2 else []


def part_by_name(name: str) -> Frequency | None:
    """Return the part of a year that a column of this name numbers."""
    form = r"(fiscal|calendar|report\w*)?[ _]?({})([ _]?(no|nr|num|number))?"
    return next((f for f, w in _NAMES.items() if re.fullmatch(form.format(w), name, re.I)), None)


def joined_periods(years: pl.Series, parts: pl.Series, frequency: Frequency | None) -> pl.Series:
    """Return periods such as 2015Q1 from years and their parts: 1, Q1, 03 or March."""
    year, part = (without_missing(as_text(values), MISSING) for values in (years, parts))
    year, part = year.str.strip_suffix(".0"), part.str.strip_suffix(".0")
    numbered = part.str.contains(r"^\d+$")
    letter = _LETTERS.get(part_by_name(parts.name) or frequency or "")
    if numbered.any() and not letter:
        raise InputError(
            f"the numbers in '{parts.name}' may be quarters or months. To say which, "
            f"{how_to_set('frequency', 'quarter' if part.n_unique() <= 4 else 'month')}."
        )
    marks = pl.when(numbered).then(pl.lit(letter or "")).otherwise(pl.lit(" "))
    return pl.select(pl.concat_str(pl.lit(year), marks, pl.lit(part))).to_series()
