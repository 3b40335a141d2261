"""Which column shows default, and which of its values do."""

import re

import polars as pl

from ....conf.errors import InputError
from ...values.agency_scales import DEFAULT_MARKS, WITHDRAWN_MARKS, are_agency_grades
from ...values.types import as_type
from ..structure.panel import is_whole
from .keys import KeyedTable
from .words import (
    ARREARS,
    EVENT,
    LATER,
    MOST_CATEGORIES,
    OTHER_EVENT,
    PARTY,
    RATING_WORDS,
    SURVIVAL,
    TIME_WORDS,
    holds_flags,
    holds_periods,
    levels,
    listed,
    named,
    words,
)

_LABEL = r"\b(target|label|class|status|outcome|y|response)\b"
_PLAIN = (
    rf"(\w*({EVENT})\w*|{_LABEL}|\d+ ?[my]?|flag|flg|ind|indicator|is|has|in|within|next|one|"
    r"months?|years?|yrs?|event|payment|credit|final|date|dt|on|of|days|past|due|dpd|arrears|"
    rf"charged?|write|written|off|{PARTY})"
)
"""A word that leaves no doubt in an outcome's name, as `listing` in listing_status does."""
_BARE = r"^(default(ed)?( flag| date| rate)?|dpd|days past due)$"
_RATE = (
    rf"({EVENT}|delinq).*\b(rate|ratio|pct|share|frequency)\b|\b(o?dr|odf|npl)\b|\brate.*({EVENT})"
)
_MOSTLY = 0.6
"""A flag that is set on more of the rows may mark the survivors. A matched sample has half."""
_FEWEST_GRADES = 3
"""Among fewer values, a D is as likely to be the code of a status."""
_MISMATCHED = 0.05
"""A date and a flag tell of the same defaults if they differ in at most this share of them."""
_FEWEST_DEFAULTS = 10
"""Ratings with fewer rows in default can only be modelled themselves."""


def failures(values: pl.Series) -> list[str]:
    """Return the levels of a status that mean default."""
    every = levels(values) if values.dtype == pl.String else []
    bad = [level for level in every if named(level, EVENT) and not named(level, SURVIVAL)]
    return bad if len(bad) < len(every) else []


def _grades(values: pl.Series) -> list[str]:
    """Return a column's grades, which their marks make more numerous than a status's levels."""
    return levels(values, MOST_CATEGORIES) if values.dtype == pl.String else []


def _bare(grade: str) -> str:
    """Return a grade without the marks that agencies add, as in D(sf), D-PD, Dsf, D.ru or Du."""
    return re.sub(r"^\(\w+\)|\s*[(./*].*$|[- ]PD$|(?<=[A-Z])(sf|pi|u)$", "", grade).upper()


def default_grades(values: pl.Series) -> list[str]:
    """Return the grades that mean default. D does so only on a scale that has no E or F."""
    grades = _grades(values)
    spelt = set(map(_bare, grades))
    is_scale = named(values.name, RATING_WORDS) or {"BBB", "BB"} <= spelt
    if not is_scale or spelt & {"E", "F"} or len(spelt) < _FEWEST_GRADES:
        return []
    return [grade for grade in grades if _bare(grade) in DEFAULT_MARKS]


def withdrawals(values: pl.Series) -> list[str]:
    return [grade for grade in _grades(values) if _bare(grade) in WITHDRAWN_MARKS]


def mostly_true(values: pl.Series) -> bool:
    if not holds_flags(values):
        return False
    flags = as_type(values, "boolean")
    return flags.sum() > _MOSTLY * flags.count()


def dates_default(values: pl.Series, formats: tuple[str, ...]) -> bool:
    """Return whether a column may date defaults. Numbers must be named so, or may be amounts."""
    dated = not values.dtype.is_numeric() or named(values.name, rf"{TIME_WORDS}|\b(on|at|day)\b")
    return dated and holds_periods(values, formats)


def population_count(keyed: KeyedTable, defaults: pl.Series) -> str | None:
    """Return the column that counts the obligors among whom these defaults are counted."""
    if not (is_whole(defaults) and named(defaults.name, EVENT)) or holds_flags(defaults):
        return None
    counts = r"^(n|total|count)$|\b(performing|obligors|firms|issuers|loans|accounts|at risk)\b"
    fitting = (v for v in keyed.rest if named(v.name, counts) and not named(v.name, EVENT))
    return next((v.name for v in fitting if is_whole(v) and (v >= defaults).all()), None)


def _plainly_named(name: str) -> bool:
    return all(re.fullmatch(_PLAIN, word) for word in words(name).split())


def _dates_of(keyed: KeyedTable, label: str) -> str | None:
    """Return the column that dates a flag's defaults. The flag then marks one at any time."""
    if not (keyed.time and holds_flags(keyed.table[label])) or named(label, r"\d|next"):
        return None
    marked = as_type(keyed.table[label], "boolean")
    dates = (v for v in keyed.rest if named(v.name, EVENT) and dates_default(v, keyed.formats))
    most = _MISMATCHED * int(marked.sum())
    alike = (v for v in dates if (v.is_not_null() != marked).sum() <= most)
    return next((values.name for values in alike), None)


def _candidates(keyed: KeyedTable) -> tuple[list[str], bool]:
    """Return the likeliest outcome columns, and whether more than two values speaks for them."""
    columns = {v.name: v for v in keyed.rest if not named(v.name, OTHER_EVENT)}
    flags = [name for name, values in columns.items() if holds_flags(values)]
    worded = [name for name, values in columns.items() if failures(values)]
    labels = [*flags, *worded]
    events = [name for name in columns if named(name, EVENT) and not named(name, SURVIVAL)]
    statuses = [n for n, values in columns.items() if named(n, _LABEL) and len(levels(values)) > 1]
    titled = [name for name in statuses if _plainly_named(name) or name in worded]
    numbers = [name for name, v in columns.items() if v.dtype.is_numeric() and name not in flags]
    likely = [name for name in labels if name in events or name in titled]
    ranks = [
        [name for name in events if name in labels and _plainly_named(name)],
        [name for name in events if dates_default(columns[name], keyed.formats)],
        [name for name in numbers if keyed.is_series and named(name, _RATE)],
        [name for name in numbers if not keyed.id and population_count(keyed, columns[name])],
        # A status that cannot be read may still be the outcome, unless another says so in words.
        [*likely, *([] if set(likely) <= set(worded) else titled)],
        [name for name in numbers if named(name, ARREARS)],
        [name for name in columns if keyed.is_panel and default_grades(columns[name])],
        [name for name in worded if len(levels(columns[name])) == 2],
    ]
    if best := next((names for names in ranks if names), None):
        return list(dict.fromkeys(best)), True
    pairs = [values.name for values in keyed.rest if len(levels(values)) == 2]
    vague = [name for name in numbers if keyed.is_series or named(name, EVENT)]
    graded = [name for name in columns if named(name, rf"{RATING_WORDS}|{LATER}")]
    return list(dict.fromkeys([*statuses, *vague, *labels, *pairs] or graded)), False


def rating_target(keyed: KeyedTable, given: str | None) -> str | None:
    """Return the column of agency ratings to model, where nothing shows enough defaults."""
    rated = [
        values.name
        for values in keyed.rest
        if are_agency_grades(_grades(values))
        and values.is_in(default_grades(values)).sum() < _FEWEST_DEFAULTS
    ]
    if given or not rated:
        return given if given in rated else None
    best, evident = _candidates(keyed)
    others = [
        name for name in best if name not in rated and (evident or not named(name, RATING_WORDS))
    ]
    return None if others else rated[0]


def guess_label(keyed: KeyedTable, warnings: list[str]) -> str:
    """Return the one column that the best evidence points to. Among equals, the user chooses."""
    best, evident = _candidates(keyed)
    if not best:
        raise InputError(
            "no column looks like an outcome: a flag, a status, a rating, a default date, days "
            "past due or a default rate. Give --outcome with a column, or with a condition such as "
            '"score < 50".'
        )
    label, *rivals = [name for name in best if named(name, _BARE)] or best
    values = keyed.table[label]
    doubtful = not holds_flags(values) or named(label, rf"{OTHER_EVENT}|{SURVIVAL}")
    if rivals or (doubtful and not evident) or (not named(label, EVENT) and mostly_true(values)):
        raise InputError(
            f"it is unclear which column shows default. Candidates: {listed(best)}. Give --outcome "
            "with a column, or with a condition such as \"status = 'bad'\"."
        )
    if dates := _dates_of(keyed, label):
        warnings.append(
            f"'{label}' marks a default at any time, so '{dates}' is used, which gives a fixed "
            "horizon. --outcome overrules that."
        )
        return dates
    if not evident:
        warnings.append(
            f"'{label}' is taken to show default only because no other column can. If it does "
            "not, give --outcome."
        )
    elif others := [name for name in best if name != label]:
        warnings.append(f"'{label}' is taken to show default, not {listed(others)}: see --outcome.")
    return label
