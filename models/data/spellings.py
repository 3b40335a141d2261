"""The many spellings of a missing value, of a flag and of one category."""

from collections.abc import Collection

import polars as pl

MISSING = (
    *("", "NA", "N/A", "n/a", "N/a", "n.a.", "N.A.", "<NA>", "NULL", "Null", "null", "\\N"),
    *("NaN", "nan", "NAN", "NaT", "?", "."),
    *("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"),
)
_TRUE = ("1", "1.0", "true", "yes", "y", "t")
_FALSE = ("0", "0.0", "false", "no", "n", "f")
FLAGS: dict[str, bool] = {word: word in _TRUE for word in (*_TRUE, *_FALSE)}
_PADDING = " \t\r\n\0\xa0\u2007\u202f\u3000\u200b\ufeff"


def without_missing(text: pl.Series, missing: Collection[str]) -> pl.Series:
    """Trimmed text with composed accents, and null for each spelling of a missing value."""
    text = text.str.strip_chars(_PADDING)
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC")
    absent = text.is_in(["", *missing])
    return text.set(absent.fill_null(False), None) if absent.any() else text


def numeric_codes(missing: Collection[str]) -> list[float]:
    """The spellings of a missing value that are numbers, such as -999."""
    numbers = pl.Series(list(missing), dtype=pl.String).cast(pl.Float64, strict=False)
    return numbers.filter(numbers.is_finite()).to_list()


def without_codes(values: pl.Series, missing: Collection[str]) -> pl.Series:
    if not (missing and values.dtype.is_numeric()):
        return values
    coded = values.cast(pl.Float64).is_in(numeric_codes(missing))
    return values.set(coded.fill_null(False), None)


def _category_key(text: pl.Series) -> pl.Series:
    plain = text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    return plain.str.replace(r"^(\d+)\.0$", "${1}")


def commonest_spellings(text: pl.Series) -> list[str]:
    """One spelling for each category: the commonest, or the first in the alphabet among equals."""
    counts = text.drop_nulls().alias("text").value_counts()
    counts = counts.with_columns(without_missing(counts["text"], ())).drop_nulls()
    ranked = counts.sort("count", "text", descending=[True, False])["text"]
    return sorted(ranked.filter(_category_key(ranked).is_first_distinct()))


def respelt(text: pl.Series, missing: Collection[str], known: list[str]) -> pl.Series:
    """Trimmed text, in which each known category has its known spelling."""
    written = text.drop_nulls().unique()
    meant = without_missing(written, missing)
    if known:
        spellings = pl.Series(known)
        keys = _category_key(meant)
        meant = keys.replace_strict(_category_key(spellings), spellings, default=meant)
    changed = written.ne_missing(meant)
    return text.replace(written.filter(changed), meant.filter(changed)) if changed.any() else text
