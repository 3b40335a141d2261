"""Guess the roles of a table's columns, for a starter study."""

import re
from dataclasses import dataclass, field

import polars as pl

from ...conf.errors import InputError
from .expressions import quoted
from .inputs import as_text, as_type, column_type
from .periods import span_of
from .spellings import FLAGS

_TIME = r"\b(year|fyear|yr|quarter|qtr|month|period|date|datadate|time|as ?of|yyyymm|jahr|datum)\b"
_KEY = r"\b(id|key|gvkey|permno|cik|lei|isin|cusip|ticker)\b"
_PARTY = r"\b(obligor|customer|client|company|firm|borrower|counterparty|debtor|account|entity)\b"
_EVENT = r"default|bankrupt|fail|insolv|\b(bad|dflt|def)\b"
_LABEL = r"\b(target|label|class|status|outcome|y)\b"
_ARREARS = r"days past due|\bdpd\b|days (in )?arrears"
_SURVIVAL = r"^(non|not|no)"
_MAX_CATEGORIES = 100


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


def _named(name: str, pattern: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower()
    return re.search(pattern, words) is not None


def _holds_periods(values: pl.Series) -> bool:
    distinct = values.drop_nulls().unique()
    if distinct.is_empty() or values.dtype.is_temporal():
        return not distinct.is_empty()
    return all(span_of(value) for value in as_text(distinct.sort()))


def guess_time(table: pl.DataFrame) -> str | None:
    """A full column of periods; a number must also be named like one, as it may be an amount."""
    full = [v for v in table if 10 * v.null_count() < len(v) and not _named(v.name, _EVENT)]
    named = [v for v in full if _named(v.name, _TIME)]
    others = [v for v in full if column_type(v.dtype) in ("text", "date")]
    return next((v.name for v in [*named, *others] if _holds_periods(v)), None)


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
    return len(levels := _levels(values)) > 1 and levels <= set(FLAGS)


def _guess_label(table: pl.DataFrame) -> str:
    labels = [v.name for v in table if _is_flag(v) or _failure(v)][::-1]
    events = [name for name in table.columns if _named(name, _EVENT)]
    ranked = [
        *(name for name in labels if name in events),
        *(name for name in events if _holds_periods(table[name])),
        *(name for name in labels if _named(name, _LABEL)),
        *(name for name in table.columns if _named(name, _ARREARS)),
        *labels,
    ]
    if not ranked:
        raise InputError(
            "no column looks like an outcome: a flag, a status, a default date or days past due. "
            "Name it with --outcome."
        )
    return ranked[0]


def _never_changes(table: pl.DataFrame, obligor: str, failed: pl.Series) -> bool:
    rows = pl.DataFrame({"obligor": table[obligor], "failed": failed}).drop_nulls()
    failures = rows.group_by("obligor").agg(pl.len(), pl.sum("failed")).filter(pl.col("failed") > 0)
    return (failures["len"] > 1).any() and (failures["failed"] == failures["len"]).all()


def _outcome(
    table: pl.DataFrame, label: str, obligor: str | None, time: str | None, warnings: list[str]
) -> dict[str, str]:
    values, level = table[label], _failure(table[label])
    name = label if re.fullmatch(r"[A-Za-z]\w*_\w+", label, re.ASCII) else quoted(label)
    if _is_flag(values):
        failed = as_type(values, "boolean")
        word = as_text(values.filter(failed))[0] if values.dtype == pl.String else None
        condition = f"{name} = '{word}'" if word else f"{name} = 1"
    elif level:
        failed = as_text(values).str.to_lowercase() == level
        condition = f"{name} = '" + level.replace("'", "''") + "'"
    elif _holds_periods(values):
        return {"default_date": label}
    elif values.dtype.is_numeric() and values.n_unique() > 2:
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
    table: pl.DataFrame, obligor: str | None, time: str | None, label: str | None
) -> Roles:
    """The outcome and the features, given the id and time columns."""
    rest = table[[name for name in table.columns if name not in (obligor, time)]]
    label = label or _guess_label(rest)
    warnings: list[str] = []
    outcome = _outcome(table, label, obligor, time, warnings)
    if obligor and time and (repeats := table.height - table[[obligor, time]].n_unique()):
        warnings.append(f"{repeats:,} rows repeat an obligor and period.")
    left_out = {v.name: why for v in rest if v.name != label and (why := _unusable(v))}
    return Roles(obligor, time, outcome, label, left_out, warnings)
