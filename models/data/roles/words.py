"""The words in which banks name columns and states, and what a column's values look like."""

import re
from collections.abc import Collection

import polars as pl

from ...exhibits import quote
from ...values.spellings import FLAGS, may_be_codes
from ...values.storage import as_text
from ..periods.meanings import may_be_periods

MOST_CATEGORIES, _MOST_LEVELS = 100, 40
"""A sector code or a marked rating has up to the first number of values, a status the second."""
_MOST_LISTED = 8

DATE = r"\b(date|datadate|dt|datum|fecha|as ?of|yyyymm(dd)?|timestamp)\b"
TIME_WORDS = rf"{DATE}|\b(year|fyear|fy|yr|quarter|qtr|month|period|time|jahr|rok|vintage|cohort)\b"
KEY = r"\b(id|uuid|key|gvkey|permno|cik|lei|isin|cusip|ticker|symbol|siren|duns)\b"
PARTY = (
    r"\b(obligor|customer|cust|client|company|firm|borrower|counterparty|debtor|account|entity|"
    r"issuer|corporation|co|loan|contract|facility|application)\b"
)
EVENT = (
    r"default|bankr|fail|insolv|distress|\b(bad|dflt|def|npl|npa|non ?performing|ausfall)\b|"
    r"\b(charged?|chg|writ(e|ten)) ?offs?"
)
ARREARS = r"days past due|\bdpd\b|days (in )?arrears|days (overdue|late)|(overdue|arrears) days"
LATER = r"\b(future|next|ahead)\b"
RATING_WORDS = r"\b(rating|grade)\b"
SURVIVAL = (
    r"^(is )?(non|not|no) ?(default|bankr|fail|bad|distress|insolv)|"
    r"^(is |fully )?(good|paid( off| in full)?|repaid|performing|alive|surviv\w*|healthy|solvent)"
    r"( loan| credit| flag)?$"
)
OTHER_EVENT = (
    r"\b(prior|prev|previous(ly)?|past(?! due)|history|hist|lag|before|cured?|parent|on file|"
    r"pub(lic)? rec\w*|distance)\b"
)
"""These words mark an event of another time or another obligor than the outcome's."""


def words(name: str) -> str:
    """Return a name as lower-case words: `DefaultFlag_12m` gives "default flag 12m"."""
    breaks = r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z])|[\W_]+"
    return re.sub(breaks, " ", name).lower().strip()


def named(name: str, pattern: str) -> bool:
    """Return whether a pattern occurs among the words of a name."""
    return re.search(pattern, words(name)) is not None


def named_like_id(name: str, pattern: str) -> bool:
    """Return whether a name has these words, or ends in an id that is glued on, as `firmID`."""
    return named(name, pattern) or re.search("[a-z]I[Dd]$", name) is not None


def listed(names: Collection[str]) -> str:
    """Return the first few names in quotes, for a message."""
    return quote(list(names)[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def levels(values: pl.Series, most: int = _MOST_LEVELS) -> list[str]:
    """Return the distinct values from the rarest up, or nothing if there are over `most`."""
    if values.n_unique() > most:
        return []
    counts = values.drop_nulls().alias("level").value_counts().sort("count", "level")
    return as_text(counts["level"]).drop_nulls().to_list()


def holds_flags(values: pl.Series) -> bool:
    spelt = {level.lower() for level in levels(values)}
    return len(spelt) > 1 and spelt <= set(FLAGS) and not may_be_codes(spelt)


def holds_periods(values: pl.Series, formats: Collection[str] = ()) -> bool:
    distinct = values.drop_nulls().unique()
    if distinct.is_empty() or values.dtype.is_temporal():
        return not distinct.is_empty()
    return may_be_periods(as_text(distinct.sort()).drop_nulls().to_list(), formats)
