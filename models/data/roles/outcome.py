"""The `outcome` of a study, from the column or the condition that shows default."""

import re
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ....conf.errors import InputError
from ....conf.source import how_to_set
from ...values.storage import as_text
from ...values.types import require
from ..columns import OBLIGOR, TIME, Y
from ..expressions import names_in, quoted
from ..outcomes.states import answers, columns_of
from ..structure.marks import Pattern, mark_shape, marked_rows
from ..structure.panel import is_whole
from .keys import KeyedTable
from .label import (
    dates_default,
    default_grades,
    failures,
    guess_label,
    mostly_true,
    population_count,
    rating_target,
    withdrawals,
)
from .words import ARREARS, EVENT, RATING_WORDS, SURVIVAL, holds_flags, levels, listed, named, words

Keys = dict[str, Any]
_CONDITIONS = ("flag", "in_default", "final_period_of")
_COLUMNS = ("default_date", "days_past_due", "rate", "rating")
_DEFAULT_DAYS = 90
"""Under the Basel rules, an obligor that is more days past due is in default."""
_LONGEST_HORIZON = 600
"""A study allows no more months than this."""
_HIGHEST_FRACTION = 0.2
"""No book loses a fifth of its obligors in a usual year, so a higher mean is in percent."""


@dataclass(frozen=True)
class OutcomeGuess:
    keys: Keys
    """The keys of a study's `outcome`. The first defines it."""
    columns: list[str]
    """The columns that it is read from."""
    warnings: list[str] = field(default_factory=list)


def key_and_rest(given: str) -> tuple[str | None, str]:
    """Split an --outcome such as `rate: npl` into its key, or None, and the rest."""
    match = re.fullmatch(rf"\s*({'|'.join((*_CONDITIONS, *_COLUMNS))})\s*:\s*(.+)", given)
    return (match[1], match[2]) if match else (None, given)


def _sql(name: str) -> str:
    """Return a column's name for SQL, quoted unless it cannot be a keyword."""
    return (
        name if re.fullmatch(r"[A-Za-z]\w*_\w+|rating|status|dpd", name, re.ASCII) else quoted(name)
    )


def _is_among(values: pl.Series, chosen: list[str]) -> str:
    if values.dtype == pl.String:
        chosen = ["'" + level.replace("'", "''") + "'" for level in sorted(chosen)]
    test = f"= {chosen[0]}" if len(chosen) == 1 else f"IN ({', '.join(chosen)})"
    return f"{_sql(values.name)} {test}"


def _as_option(outcome: str) -> str:
    """Return the option as it is typed into a shell."""
    plain = re.sub(r'"([A-Za-z]\w*)"', lambda m: m[1] if _reads_bare(m[1]) else m[0], outcome)
    return '--outcome "' + re.sub(r'(["$`\\])', r"\\\1", plain) + '"'


def _reads_bare(name: str) -> bool:
    return columns_of(f"{name} = 1") == [name]


def _horizon(name: str) -> int:
    """Return the horizon in months that a name such as default_24m tells, or else 12."""
    if match := re.search(r"(?<!\d)([1-9]\d?) ?(m|months?|y|yrs?|years?)\b", words(name)):
        return min(int(match[1]) * (1 if match[2].startswith("m") else 12), _LONGEST_HORIZON)
    return 1 if named(name, "next month") else 12


def _meaning(keyed: KeyedTable, condition: str, label: str, warnings: list[str]) -> str:
    """Return whether a mark looks ahead, shows the present state, or tells of the obligor's end."""
    if not keyed.is_panel:
        return "flag"
    marks, values = answers(keyed.table, condition, "--outcome"), keyed.table[label]
    rows = marked_rows(keyed.table, keyed.id or "", keyed.time, keyed.frequency, marks)
    as_flag, as_state = _as_option(f"flag: {condition}"), _as_option(f"in_default: {condition}")
    shape = mark_shape(rows, _horizon(label))
    graded = named(label, rf"{RATING_WORDS}|{ARREARS}|\bin default\b") or default_grades(values)
    if shape and (shape.pattern is Pattern.THROUGHOUT or not graded):
        meaning = (
            f"an obligor defaults after its last row if {condition}"
            if shape.key == "final_period_of"
            else f"a row defaults if {condition} follows it within the horizon"
        )
        warnings.append(f"{shape.description} So {meaning}. {as_flag} overrules that.")
        return shape.key
    if graded:
        warnings.append(
            f"{condition} is taken for the obligor's present state: a row defaults if that state "
            f"follows it within the horizon. If it already looks ahead, give {as_flag}."
        )
        return "in_default"
    on_last_rows = rows.filter(pl.col(Y) == 1, pl.col(TIME) < pl.max(TIME).over(OBLIGOR)).is_empty()
    if on_last_rows and not holds_flags(values) and not named(label, EVENT):
        warnings.append(
            f"'{label}' is a status, so an obligor defaults after its last row if {condition}. If "
            f"that row already shows the default, give {as_state}."
        )
        return "final_period_of"
    return "flag"


def _condition(keyed: KeyedTable, values: pl.Series, warnings: list[str]) -> str:
    """Return the condition under which a column of flags, words or grades shows default."""
    label, every = values.name, levels(values)
    if holds_flags(values):
        if named(label, SURVIVAL):
            warnings.append(f"'{label}' is taken to mark the survivors, and is reversed.")
        elif mostly_true(values):
            warnings.append(
                f"Most rows of '{label}' count as defaults. If it marks the survivors, give "
                f"{_as_option(f'{_sql(label)} = 0')}."
            )
        marks = answers(keyed.table, quoted(label), "--outcome") != named(label, SURVIVAL)
        is_text = values.dtype == pl.String
        number = "0" if named(label, SURVIVAL) else "1"
        return _is_among(values, levels(values.filter(marks))[:1] if is_text else [number])
    bad = default_grades(values) or failures(values)
    if not bad and len(every) == 2 and any(named(level, SURVIVAL) for level in every):
        bad = [level for level in every if not named(level, SURVIVAL)]
    if not bad:
        example = _is_among(values, every[:1] or as_text(values).drop_nulls().head(1).to_list())
        holds = f"holds {listed(every)}, from the rarest up" if every else "holds many values"
        raise InputError(
            f"'{label}' {holds}. Say which mean default with a condition, such as "
            f"{_as_option(example)}."
        )
    if len(every) > 2 and not default_grades(values):
        others = [level for level in every if level not in bad]
        warnings.append(
            f"In '{label}', {listed(bad)} count as default, and {listed(others)} do not. A "
            "condition as --outcome overrules that."
        )
    return _is_among(values, bad)


def _marked(keyed: KeyedTable, key: str | None, condition: str, warnings: list[str]) -> Keys:
    columns = names_in(condition, "--outcome")
    values = [require(keyed.table, name, "--outcome") for name in columns]
    if not values:
        raise InputError(f"--outcome: {condition} reads no column.")
    key = key or _meaning(keyed, condition, columns[0], warnings)
    if key == "in_default" and (gone := withdrawals(values[0])):
        return {key: condition, "withdrawn": _is_among(values[0], gone), "horizon_months": 12}
    if key != "flag":
        return {key: condition, "horizon_months": 12}
    alone = holds_flags(values[0]) and condition == f"{_sql(columns[0])} = 1"
    return {key: columns[0] if alone else condition, "horizon_months": _horizon(columns[0])}


def _rate(values: pl.Series) -> Keys:
    rates = values.drop_nulls().cast(pl.Float64).to_numpy()
    percent = "%" in values.name or named(values.name, "pct|percent")
    unit = (
        "percent" if percent or rates.mean() > _HIGHEST_FRACTION or rates.max() > 1 else "fraction"
    )
    return {"rate": values.name, "unit": unit, "horizon_months": 12}


def _dated(keyed: KeyedTable, label: str, warnings: list[str]) -> Keys:
    if not keyed.time:
        warnings.append(
            f"No column dates the rows, so any date in '{label}' counts as a default, however "
            "late. For a fixed horizon, give --time."
        )
        return {"flag": f"{_sql(label)} IS NOT NULL", "horizon_months": 12}
    dates = (v for v in keyed.rest if v.name != label and named(v.name, r"\bcured?\b"))
    cure = next((v.name for v in dates if dates_default(v, keyed.formats)), None)
    return {"default_date": label} | ({"cure_date": cure} if cure else {}) | {"horizon_months": 12}


def _one_group(keyed: KeyedTable) -> str:
    """Return the remedy for a file with a series for each of a few groups, if it is one."""
    time = keyed.time or ""
    for values in (v for v in keyed.table if time and v.name != time):
        if (groups := levels(values)) and keyed.table[values.name, time].is_unique().all():
            return f" To model one, {how_to_set('where', f'{values.name}={groups[-1]}')}."
    return ""


def _of_numbers(keyed: KeyedTable, values: pl.Series, warnings: list[str]) -> Keys:
    label = values.name
    if performing := population_count(keyed, values):
        if keyed.is_series:
            return {"defaults": label, "performing": performing, "horizon_months": 12}
        raise InputError(
            f"'{label}' counts defaults among '{performing}', in groups. A study needs a row for "
            f"each obligor, or one for each period.{_one_group(keyed)} To test the PDs of grades "
            "against such counts, use `obligor validate` with --obligors and --defaults."
        )
    if named(label, ARREARS) and not keyed.is_panel and not keyed.is_series:
        warnings.append(
            f"Obligors are not followed over time, so '{label}' is taken to be measured after the "
            f"other columns, and default is more than {_DEFAULT_DAYS} days. A condition as "
            "--outcome overrules that."
        )
        return {"flag": f"{_sql(label)} > {_DEFAULT_DAYS}", "horizon_months": 12}
    if keyed.is_series and values.is_between(0, 100).all():
        return _rate(values)
    in_days = (values >= 0).all() and (values == 0).any() and (values > _DEFAULT_DAYS).any()
    if keyed.is_panel and (named(label, ARREARS) or in_days):
        if not named(label, ARREARS):
            warnings.append(
                f"'{label}' is taken for days past due. If it is something else, give --outcome a "
                "condition on it."
            )
        return {"days_past_due": label}
    if keyed.is_series and is_whole(values):
        raise InputError(
            f"'{label}' holds counts, and no column holds the obligors among whom they are "
            "counted. Add one named `obligors`, or a column of rates."
        )
    low, tenth, ninth, high = (values.quantile(share) for share in (0, 0.1, 0.9, 1))
    test = f"> {ninth:g}" if named(label, EVENT) else f"<= {tenth:g}"
    raise InputError(
        f"'{label}' holds numbers from {low:g} to {high:g}. Say which mean default with a "
        f"condition, such as {_as_option(f'{_sql(label)} {test}')}. If they are default rates, "
        f"keep the rows of one portfolio.{_one_group(keyed)} If they are days past due, give --id "
        "and --time."
    )


def _keys(keyed: KeyedTable, key: str | None, label: str, warnings: list[str]) -> Keys:
    if label not in keyed.table.columns and key not in _COLUMNS and columns_of(label) != [label]:
        return _marked(keyed, key, label, warnings)
    values = require(keyed.table, label, "--outcome")
    if key == "rate" and not keyed.is_series and (remedy := _one_group(keyed)):
        raise InputError(f"a study of a default rate needs one row for each period.{remedy}")
    if key == "rate" and values.dtype.is_numeric():
        return _rate(values)
    if key in ("rate", "days_past_due"):
        return {key: label}
    if key == "default_date" or (not key and dates_default(values, keyed.formats)):
        return _dated(keyed, label, warnings)
    if values.dtype.is_numeric() and values.drop_nulls().n_unique() > 2:
        return _of_numbers(keyed, values, warnings)
    return _marked(keyed, key, _condition(keyed, values, warnings), warnings)


def guess_outcome(keyed: KeyedTable, given: str | None = None) -> OutcomeGuess:
    """Guess the outcome. `given` is a column or condition, perhaps after a study key and colon."""
    warnings: list[str] = []
    is_column = given in keyed.table.columns
    key, label = key_and_rest(given) if given and not is_column else (None, given)
    if rated := label if key == "rating" else None if key else rating_target(keyed, label):
        require(keyed.table, rated, "--outcome")
        warnings.append(
            f"The ratings in '{rated}' are modelled, and not defaults; --outcome overrules that. "
            "Before the study runs, fill outcome.pds with the default rates of two or more grades."
        )
        return OutcomeGuess({"rating": rated, "pds": {}, "horizon_months": 12}, [rated], warnings)
    keys = _keys(keyed, key, label or guess_label(keyed, warnings), warnings)
    written = [value for name, value in keys.items() if name not in ("unit", "horizon_months")]
    read = (n for w in written for n in ([w] if w in keyed.table.columns else columns_of(w)))
    return OutcomeGuess(keys, list(dict.fromkeys(read)), warnings)
