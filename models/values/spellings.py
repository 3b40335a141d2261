"""The many spellings of a missing value, of a flag and of one category."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from .storage import SINGLE_DIGITS, as_floats

MISSING = (
    *("", "NA", "N/A", "n/a", "N/a", "n.a.", "N.A.", "<NA>", "NULL", "Null", "null", "\\N"),
    *("NaN", "nan", "NAN", "NaT", "?", "."),
    *("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"),
)
_PAIRS = (("1", "0"), ("true", "false"), ("yes", "no"), ("y", "n"), ("t", "f"))
FLAGS: dict[str, bool] = {"1.0": True, "0.0": False} | {
    word: word == pair[0] for pair in _PAIRS for word in pair
}
IMAGE_LENGTH = 12
_CODE = re.compile(r"-?(\d+\.?\d*|\.\d+)", re.ASCII)
_LOSABLE_ZERO = re.compile(r"^0\d|\.\d*0$")
_DECIMAL_COMMA = re.compile(r",(?!...$)")
_PADDING = " \t\r\n\0\xa0\u2007\u202f\u3000\u200b\ufeff"


def without_missing(text: pl.Series, missing: Collection[str]) -> pl.Series:
    """Trim text, compose its accents, and turn each spelling of a missing value into null."""
    text = text.str.strip_chars(_PADDING)
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC")
    absent = text.is_in(["", *missing])
    return text.set(absent.fill_null(False), None) if absent.any() else text


def numeric_codes(missing: Collection[str]) -> list[float]:
    """Return the spellings of a missing value that are numbers, such as -999."""
    numbers = pl.Series(list(missing), dtype=pl.String).cast(pl.Float64, strict=False)
    return numbers.filter(numbers.is_finite()).to_list()


def without_codes(values: pl.Series, missing: Collection[str]) -> pl.Series:
    if not (missing and values.dtype.is_numeric()):
        return values
    codes = pl.Series(numeric_codes(missing), dtype=pl.Float64)
    # 32 bits cannot hold a code such as -99999999, so it is looked for as they would store it.
    stored = values if values.dtype == pl.Float32 else as_floats(values)
    coded = stored.is_in(codes.cast(stored.dtype).implode())
    return values.set(coded.fill_null(False), None)


def category_key(text: str) -> str:
    """Return what a category's spellings share: all but letter case, spacing and a final .0."""
    # Through upper case, since that is where Turkish i and German sharp s lose their difference.
    plain = unicodedata.normalize("NFKC", text).upper().casefold().replace("i\u0307", "i")
    plain = " ".join(unicodedata.normalize("NFC", plain).split())
    return plain[:-2] if plain.endswith(".0") and plain[:-2].isdigit() else plain


def code_key(text: str) -> str | None:
    """Return a code as it survives in a number: 01.10 and 1,1 give 1.1, and 0 gives ''."""
    text = _DECIMAL_COMMA.sub(".", text)
    if not _CODE.fullmatch(text):
        return None
    return (text.rstrip("0").removesuffix(".") if "." in text else text).lstrip("0")


def with_zeros_of(known: Collection[str], literals: Collection[str]) -> list[str]:
    """Respell the categories that lost their zeros as numbers, as the study writes them."""
    if has_zeros(known):
        return list(known)
    written = Categories([word for word in literals if word not in known and has_zeros([word])])
    return sorted(word if word in literals else written.meant(word) or word for word in known)


def has_zeros(words: Iterable[str]) -> bool:
    """Return whether some code has a zero that a column of numbers would have lost."""
    return any(code_key(word) is not None and _LOSABLE_ZERO.search(word) for word in words)


def is_flag(words: Iterable[str]) -> bool:
    """Return whether one pair of spellings, such as yes and no, covers these values."""
    keys = set(map(category_key, words))
    return any(keys <= set(pair) for pair in _PAIRS)


def may_be_codes(words: Iterable[str]) -> bool:
    """Return whether flags are spelt so variously that they may be codes, as in Y, N, T, 0."""
    keys = set(map(category_key, words))
    families = ({"y", "n", "yes", "no"}, {"t", "f", "true", "false"}, {"1", "0"})
    return bool(keys & set("yntf")) and not any(keys <= family for family in families)


def commonest_spellings(text: pl.Series, missing: Collection[str] = ()) -> list[str]:
    """Return each category's commonest spelling, or among equals the first in the alphabet."""
    counts = text.drop_nulls().alias("text").value_counts()
    counts = counts.with_columns(without_missing(counts["text"], ())).drop_nulls()
    ranked = counts.group_by("text").sum().sort("count", "text", descending=[False, True])["text"]
    absent = set(map(category_key, missing))
    spellings = {category_key(word): word for word in ranked}
    return sorted(word for key, word in spellings.items() if key not in absent)


@dataclass(frozen=True)
class Categories:
    """The one rule by which a value is recognised as a known category, in Python and in SQL."""

    known: Collection[str]
    missing: Collection[str] = ()

    @cached_property
    def by_key(self) -> dict[str, str | None]:
        """Map each `category_key` to its known spelling, or to None for a missing value."""
        known = {category_key(word): word for word in sorted(self.known, reverse=True)}
        stored: dict[str, str | None] = {}
        # A boolean column is written as true and false, and many databases hold it as 1 and 0.
        pairs = [pair for pair in _PAIRS if set(pair) == set(FLAGS) & set(known)]
        for pair in pairs:
            forms = _PAIRS[:2] if pair == _PAIRS[1] else _PAIRS[1:2]
            stored |= {form[side]: known[pair[side]] for form in forms for side in (0, 1)}
        return stored | dict.fromkeys(map(category_key, self.missing)) | known

    @cached_property
    def by_code(self) -> dict[str, str | None]:
        """Map each `code_key` to its spelling, unless it fits two, as 1.1 fits 1.10 and 01.1."""
        codes = [(code_key(key), word) for key, word in self.by_key.items()]
        fits = Counter(code for code, _ in codes)
        return {code: word for code, word in codes if code is not None and fits[code] == 1}

    @cached_property
    def by_image(self) -> dict[str, str | None]:
        """Map a code's start as a 32-bit float to its spelling: 41.200000762 to 41.20."""
        short = [c for c in self.by_code if "." in c and len(c.lstrip("-")) <= SINGLE_DIGITS + 1]
        images = {repr(float(np.float32(code))): self.by_code[code] for code in short}
        return {i[:IMAGE_LENGTH]: word for i, word in images.items() if len(i) >= IMAGE_LENGTH}

    def meant(self, word: str) -> str | None:
        """Return the known spelling of a trimmed value, or the value itself if it has none."""
        if (key := category_key(word)) in self.by_key:
            return self.by_key[key]
        if (code := code_key(key)) is None:
            return word
        return self.by_code.get(code, self.by_image.get(key[:IMAGE_LENGTH], word))


def respelt(text: pl.Series, missing: Collection[str], known: Collection[str]) -> pl.Series:
    """Return trimmed text, in which each known category has its known spelling."""
    written = text.drop_nulls().unique()
    meant = without_missing(written, missing)
    if known:
        categories = Categories(known, missing)
        others = meant.filter(~meant.is_in(list(known))).unique()
        spellings = pl.Series([categories.meant(word) for word in others], dtype=pl.String)
        meant = meant.replace(others, spellings)
    changed = written.ne_missing(meant)
    return text.replace(written.filter(changed), meant.filter(changed)) if changed.any() else text


def sort_key(text: pl.Series) -> pl.Series:
    """Return ranks that order categories alike in any case, with or without their zeros."""
    words = text.drop_nulls().unique()
    order = sorted(words, key=lambda word: (code_key(word) or category_key(word), word))
    return text.cast(pl.Enum(order)).to_physical()


def spelt_alike(columns: list[pl.Series], known: Collection[str] = ()) -> list[pl.Series]:
    """Give each category one spelling in all columns: the known one, or else the first column's.

    Capitals are preferred however rare, so that grades do not come out as A, b, c.
    """
    alike = []
    for text in columns:
        text = respelt(text, (), known)
        known = {*known, *commonest_spellings(text.unique())}
        alike.append(respelt(text, (), known))
    return alike
