"""A table's columns, read as Python reads them whatever type stores them."""

import math
import unicodedata
from collections.abc import Mapping

from ....conf.errors import InputError
from ...data.features.inputs import Inputs
from ...values.spellings import (
    FLAGS,
    IMAGE_LENGTH,
    Categories,
    category_key,
    is_flag,
    numeric_codes,
)
from ...values.storage import SINGLE_DIGITS, WIDENED
from ...values.types import ColumnType
from .arithmetic import Value, constant
from .chain import Chain, among, case, double, number, text

_SPLITTER = number(2**29 + 1)
_NESTED_CALLS = 10


def _replaced(sql: str, old: str, new: str) -> str:
    return f"REPLACE({sql}, {text(old)}, {text(new)})"


def _restored(chain: Chain, x: str, hint: str) -> str:
    """Restore a short decimal that was stored in 32 bits, as `storage.as_doubles` does."""
    places = f"{SINGLE_DIGITS - 1} - FLOOR(LN(ABS({x})) / {number(math.log(10))})"
    within = f"ABS({x}) >= {number(WIDENED[0])} AND ABS({x}) < {number(WIDENED[1])}"
    scale = chain.name(case([(within, f"POWER({double('10')}, {places})")]), "scale")
    short = chain.name(f"FLOOR({x} * {scale} + 0.5e0) / {scale}", "six digits")
    # Veltkamp's splitting rounds a double to 32 bits' precision, where there is no such type.
    single = f"{short} * {_SPLITTER} - ({short} * {_SPLITTER} - {short})"
    return chain.name(case([(f"{single} = {x}", short)], x), hint)


def _number(chain: Chain, name: str, inputs: Inputs) -> str:
    stored = chain.number_column(name, name in inputs.percent_columns)
    sql = _restored(chain, chain.name(stored, name), name)
    for code in numeric_codes(inputs.missing_words(name)):
        sql = f"NULLIF({sql}, {number(code)})"
    return chain.name(sql, name)


def _category_key(chain: Chain, written: str, categories: Categories) -> str:
    """Return the formula of `category_key`. Some databases lower only ASCII, so the other letters
    in use are replaced one by one."""
    spelt = "".join([*categories.known, *categories.missing])
    letters = {form for c in set(spelt) if not c.isascii() for form in (c, c.upper(), c.lower())}
    letters |= {unicodedata.normalize("NFD", letter) for letter in letters}
    swaps = [(old, category_key(old) or " ") for old in sorted(letters, key=lambda s: (-len(s), s))]
    swaps = [(old, new) for old, new in swaps if old != new and not old.isascii()]
    swaps += [("\xa0", " "), ("\t", " ")]
    if any(" " in key for key in categories.by_key):
        swaps += [("  ", " ")] * 3
    sql = written
    for count, (old, new) in enumerate(swaps, start=1):
        sql = _replaced(sql, old, new)
        sql = sql if count % _NESTED_CALLS else chain.name(sql, "letters")
    return chain.name(f"LOWER(TRIM({sql}))", "key")


def _code_key(chain: Chain, key: str) -> str:
    """Return the formula of `code_key`, behind a # since Oracle takes empty text for NULL."""
    pointed = case([(f"{key} LIKE '%,___'", key)], _replaced(key, ",", "."))
    code = chain.name(pointed, "code")
    branches = [
        (f"{code} LIKE '%.%.%'", "'?'"),
        (f"{code} LIKE '%.%'", f"RTRIM(RTRIM({code}, '0'), '.')"),
    ]
    return chain.name(f"'#' || LTRIM({case(branches, code)}, '0')", "code")


def _lookup(key: str, meanings: Mapping[str, str | None]) -> list[tuple[str, str]]:
    forms: dict[str | None, list[str]] = {}
    for form, meaning in meanings.items():
        forms.setdefault(meaning, []).append(text(form))
    return [(among(key, spelt), "NULL" if m is None else text(m)) for m, spelt in forms.items()]


def _category(chain: Chain, name: str, inputs: Inputs) -> str:
    known = inputs.categories.get(name, [])
    written = chain.name(chain.text_column(name, bool(known) and is_flag(known)), name)
    missing = inputs.missing_words(name)
    branches = [(among(written, [*map(text, missing)]), "NULL")]
    if known:
        categories = Categories(known, missing)
        key = _category_key(chain, written, categories)
        # A code comes as 7.0 from a column of floats.
        floats = {f"{k}.0": word for k, word in categories.by_key.items() if k.isdigit()}
        branches += _lookup(key, categories.by_key | floats)
        if codes := {f"#{code}": word for code, word in categories.by_code.items()}:
            branches += _lookup(_code_key(chain, key), codes)
            branches += _lookup(f"SUBSTRING({key}, 1, {IMAGE_LENGTH})", categories.by_image)
    return chain.name(case(branches, written), name)


def _flag(chain: Chain, name: str) -> str:
    word = chain.name(f"LOWER({chain.text_column(name, flag=True)})", name)
    # A decimal column prints 1 as 1.00.
    digits = case([(f"{word} LIKE '_.0%'", f"RTRIM(RTRIM({word}, '0'), '.')")], word)
    word = chain.name(digits, name)
    branches = [
        (among(word, [text(w) for w in FLAGS if FLAGS[w] == truth]), constant(truth).sql)
        for truth in (True, False)
    ]
    return chain.name(case(branches), name)


def column_value(chain: Chain, name: str, kind: ColumnType, inputs: Inputs) -> Value:
    if kind == "date":
        raise InputError(f"'{name}' is a date, and databases share no date arithmetic")
    if kind == "text":
        return Value(_category(chain, name, inputs), "text")
    if kind == "boolean":
        return Value(_flag(chain, name), "flag")
    return Value(_number(chain, name, inputs))
