"""Guess the roles of a table's columns, for a starter study."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import polars as pl

from ...conf.errors import InputError
from ..values.spellings import FLAGS, may_be_codes
from ..values.storage import as_text
from ..values.types import as_type, column_type
from .expressions import quoted
from .period_reading import may_be_periods

_TIME = r"\b(year|fyear|yr|quarter|qtr|month|period|date|datadate|time|as ?of|yyyymm|jahr|datum)\b"
_KEY = r"\b(id|key|gvkey|permno|cik|lei|isin|cusip|ticker)\b"
_PARTY = r"\b(obligor|customer|client|company|firm|borrower|counterparty|debtor|account|entity)\b"
_EVENT = r"default|bankrupt|fail|insolv|\b(bad|dflt|def)\b"
_LABEL = r"\b(target|label|class|status|outcome|y)\b"
_PLAIN = (
    rf"(\w*({_EVENT})\w*|{_LABEL}|\d+ ?[my]?|flag|flg|ind|indicator|is|has|in|within|next|one|"
    r"months?|years?|yr|event|payment|loan|credit|final|date|dt|on|of|days|past|due|dpd|arrears|"
    rf"{_PARTY})"
)
"""A word that leaves no doubt in an outcome's name, as `listing` in listing_status does."""
_OTHER_EVENT = r"^(non|not\b|no\b)|\b(prior|prev|previous|history|hist|lag|before|cured?|parent)\b"
_ARREARS = r"days past due|\bdpd\b|days (in )?arrears"
_SURVIVAL = r"^(non|not|no)"
_MAX_CATEGORIES = 100
_MOSTLY = 0.6


@dataclass(frozen=True)
class Roles:
    id: str | None
    time: str | None
    outcome: dict[str, str]
    """The study's key, with its column or condition."""
    label: str
    """The column that the outcome is read from."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Columns that make no feature, with the reason."""
    warnings: list[str] = field(default_factory=list)


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower().strip()


def _named(name: str, pattern: str) -> bool:
    return re.search(pattern, _words(name)) is not None


def _listed(names: Collection[str]) -> str:
    return ", ".join(f"'{name}'" for name in list(names)[:8]) + (", ..." if len(names) > 8 else "")


def _holds_periods(values: pl.Series, formats: Collection[str] = ()) -> bool:
    distinct = values.drop_nulls().unique()
    if distinct.is_empty() or values.dtype.is_temporal():
        return not distinct.is_empty()
    return may_be_periods(as_text(distinct.sort()).drop_nulls().to_list(), formats)


def _time_columns(table: pl.DataFrame, formats: Collection[str]) -> list[str]:
    """Full columns of periods; a number must also be named like one, as it may be an amount."""
    full = [v for v in table if 10 * v.null_count() < len(v) and not _named(v.name, _EVENT)]
    named = [v for v in full if _named(v.name, _TIME)]
    others = [v for v in full if column_type(v.dtype) in ("text", "date")]
    return list(dict.fromkeys(v.name for v in [*named, *others] if _holds_periods(v, formats)))


def guess_time(table: pl.DataFrame, formats: Collection[str] = ()) -> str | None:
    return next(iter(_time_columns(table, formats)), None)


def doubts_on_time(table: pl.DataFrame, time: str | None, formats: Collection[str]) -> list[str]:
    """What to say of a time column that was guessed, or of finding none."""
    if time:
        others = [name for name in _time_columns(table, formats) if name != time]
        text = f"'{time}' is taken to date the rows. If one of {_listed(others)} does, give --time."
        return [text] if others else []
    return [
        f"'{name}' is not read as periods, so the rows are split at random. If it dates them, "
        "give --time, with --read date_format=FORMAT."
        for name in table.columns
        if _named(name, _TIME) and not _named(name, _EVENT)
    ]


def guess_id(table: pl.DataFrame, time: str | None) -> str | None:
    """The best-named column of whole numbers or text that has a value for every few rows."""
    periods = table[time].n_unique() if time else 1

    def fit(values: pl.Series) -> int:
        kind = column_type(values.dtype)
        fractions = values.dtype.is_float() and (values != values.floor()).any()
        if values.name == time or kind not in ("text", "number") or fractions:
            return 0
        if 4 * values.n_unique() * periods < len(values) or values.n_unique() < 3:
            return 0
        party, key = _named(values.name, _PARTY), _named(values.name, _KEY)
        numbered = party and _named(values.name, rf"^{_PARTY}( (no|nr|number|code))?$")
        if kind == "number" and not (key or numbered):
            return 0
        return 2 * party + 2 * key + (values.n_unique() > _MAX_CATEGORIES)

    fits = {values.name: fit(values) for values in table}
    best = max(fits, key=lambda name: fits[name])
    return best if fits[best] else None


def _levels(values: pl.Series) -> set[str]:
    distinct = values.drop_nulls().unique()
    return set(as_text(distinct).str.to_lowercase()) if len(distinct) < 20 else set()


def _failure(values: pl.Series) -> str | None:
    """The level of a status column that means default."""
    bad = [v for v in _levels(values) if _named(v, _EVENT) and not re.match(_SURVIVAL, v)]
    return bad[0] if len(bad) == 1 else None


def _is_flag(values: pl.Series) -> bool:
    return len(levels := _levels(values)) > 1 and levels <= set(FLAGS) and not may_be_codes(levels)


def _mostly_true(values: pl.Series) -> bool:
    if not _is_flag(values):
        return False
    flags = as_type(values, "boolean")
    return flags.sum() > _MOSTLY * flags.count()


def _plainly_named(name: str) -> bool:
    return all(re.fullmatch(_PLAIN, word) for word in _words(name).split())


def _dates_default(values: pl.Series, formats: Collection[str]) -> bool:
    """A number must be named like a date, as it may be the amount in default."""
    dated = not values.dtype.is_numeric() or _named(values.name, rf"{_TIME}|\b(dt|on|at|day)\b")
    return dated and _holds_periods(values, formats)


def _guess_label(table: pl.DataFrame, formats: Collection[str], warnings: list[str]) -> str:
    """The one column that the best evidence points to. Among equals, the user chooses."""
    labels = [v.name for v in table if _is_flag(v) or _failure(v)]
    usable = [v.name for v in table if not _named(v.name, _OTHER_EVENT)]
    events = [name for name in usable if _named(name, _EVENT)]
    statuses = [v.name for v in table if _named(v.name, _LABEL) and len(_levels(v)) > 1]
    titled = [n for n in statuses if _plainly_named(n) or _failure(table[n])]
    pairs = [v.name for v in table if len(_levels(v)) == 2]
    possible = list(dict.fromkeys([*statuses, *labels, *pairs]))
    ranks = [
        [name for name in events if name in labels and _plainly_named(name)],
        [name for name in events if _dates_default(table[name], formats)],
        [name for name in possible if name in events and name in labels]
        + [name for name in titled if name in labels and name not in events],
        [name for name in table.columns if _named(name, _ARREARS)],
        [name for name in possible if _failure(table[name])],
        possible,
    ]
    best = next((names for names in ranks if names), [])
    if best is ranks[2]:
        best = list(dict.fromkeys([*best, *titled]))
    bare = [n for n in best if _named(n, r"^(default(ed)?( flag| date)?|dpd|days past due)$")]
    label, *rivals = bare or best or [None]
    if label is None:
        raise InputError(
            "no column looks like an outcome: a flag, a status, a default date or days past due. "
            "Name it with --outcome."
        )
    unnamed = best is possible
    doubtful = label not in labels or label not in usable
    if rivals or (unnamed and doubtful) or (label not in events and _mostly_true(table[label])):
        raise InputError(
            f"it is unclear which column shows default. Candidates: {_listed(best)}. Name it with "
            "--outcome. It must hold 1 for a default and 0 otherwise, a default date, or days past "
            "due."
        )
    if unnamed:
        warnings.append(
            f"'{label}' is taken to show default only because no other column can. If it does "
            "not, give --outcome."
        )
    elif others := [name for name in best if name != label]:
        warnings.append(
            f"'{label}' is taken to show default, not {_listed(others)}: see --outcome."
        )
    return label


def _never_changes(table: pl.DataFrame, obligor: str, failed: pl.Series) -> bool:
    rows = pl.DataFrame({"obligor": table[obligor], "failed": failed}).drop_nulls()
    failures = rows.group_by("obligor").agg(pl.len(), pl.sum("failed")).filter(pl.col("failed") > 0)
    return (failures["len"] > 1).any() and (failures["failed"] == failures["len"]).all()


def _outcome(
    table: pl.DataFrame,
    label: str,
    obligor: str | None,
    time: str | None,
    formats: Collection[str],
    warnings: list[str],
) -> dict[str, str]:
    values, level = table[label], _failure(table[label])
    name = label if re.fullmatch(r"[A-Za-z]\w*_\w+", label, re.ASCII) else quoted(label)
    if _is_flag(values):
        failed = as_type(values, "boolean")
        word = as_text(values.filter(failed))[0] if values.dtype == pl.String else None
        condition = f"{name} = '{word}'" if word else f"{name} = 1"
        if _mostly_true(values):
            warnings.append(
                f"Most rows of '{label}' count as defaults. If it marks the survivors, reverse it."
            )
    elif level:
        failed = as_text(values).str.to_lowercase() == level
        condition = f"{name} = '" + level.replace("'", "''") + "'"
    elif _holds_periods(values, formats):
        return {"default_date": label}
    elif values.dtype.is_numeric() and values.n_unique() > 2:
        if not _named(label, _ARREARS):
            warnings.append(f"'{label}' is taken for days past due, as it holds several numbers.")
        return {"days_past_due": label}
    else:
        raise InputError(f"'{label}' is no flag. Write a default as 1 and any other row as 0.")
    if obligor and time and _never_changes(table, obligor, failed):
        warnings.append(
            f"'{label}' never changes within an obligor: it marks every row of one that ever "
            "fails. As a flag it would count each of them as a default, so only the last is."
        )
        return {"final_period_of": condition}
    if not level:
        return {"flag": label}
    if not (obligor and time):
        raise InputError(f"'{label}' is a status. Without id and time, write it as 1 and 0.")
    warnings.append(
        f"'{label}' is a status, so an obligor defaults after its last row if that says "
        f"'{level}'. If that row already shows the default, use a default date instead."
    )
    return {"final_period_of": condition}


def _unusable(values: pl.Series) -> str | None:
    kind, distinct = column_type(values.dtype), values.n_unique()
    if kind == "date":
        return "a date"
    if distinct == 1:
        return "constant"
    if kind == "text" and distinct > _MAX_CATEGORIES:
        return f"{distinct:,} categories"
    if _named(values.name, _KEY):
        return "an identifier"
    tells = _named(values.name, _EVENT) and (kind != "number" or _is_flag(values))
    return "may tell the outcome" if tells else None


def guess_roles(
    table: pl.DataFrame,
    obligor: str | None,
    time: str | None,
    label: str | None,
    formats: Collection[str] = (),
) -> Roles:
    """The outcome and the features, given the id and time columns."""
    rest = table[[name for name in table.columns if name not in (obligor, time)]]
    warnings: list[str] = []
    label = label or _guess_label(rest, formats, warnings)
    outcome = _outcome(table, label, obligor, time, formats, warnings)
    if obligor and time and (repeats := table.height - table[[obligor, time]].n_unique()):
        warnings.append(f"{repeats:,} rows repeat an obligor and period.")
    left_out = {v.name: why for v in rest if v.name != label and (why := _unusable(v))}
    return Roles(obligor, time, outcome, label, left_out, warnings)
