"""A table with a column for each period, turned into one with a row for each."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

import polars as pl

from ...conf.data import Macro
from ...conf.errors import InputError
from ...conf.source import Source, how_to_set
from ...models.data.periods.calendar import span_of
from ...models.values.spellings import MISSING
from .raw import Block, Raw, folded

_MARKS = " _.-:/(["
_LINE = "__line"


def _period(text: str) -> str | None:
    """Return the sortable label of a period in text, if it is one. `PeriodReader` decides whether
    2004-05 is a month."""
    text = text.strip(_MARKS + ")]")
    if re.fullmatch(r"\d{4}[/-]\d+", text) and span_of(f"FY{text}"):
        return f"{text[:4]}-{text[-2:]}"
    # Two digits alone, or five, are too often a variable's number.
    telling = re.search(r"(?<!\d)(19|20)\d\d|FY|\d[QH]|[QH]\d", text, re.IGNORECASE)
    span = span_of(text) if telling and not re.fullmatch(r"\d{5}", text) else None
    return span.label if span else None


def _split(name: str) -> tuple[str, str] | None:
    """Split a name into its stem and the longest period that ends it, or one that starts it."""
    name = re.sub(r" \[YR\d{4}\]$", "", name)  # As the World Bank heads its years.
    marked = [n for n, letter in enumerate(name) if letter in _MARKS]
    glued = [match.start() for match in re.finditer(r"(?<=\D)\d", name)]
    for cut in (0, *marked, *glued):
        if period := _period(name[cut:]):
            return name[:cut].strip(_MARKS), period
    for cut in reversed(marked):
        if period := _period(name[:cut]):
            return name[cut:].strip(_MARKS), period
    return None


def _dated(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    stems: dict[str, str] = {}
    parts = {name: split for name in names if (split := _split(name))}
    return {n: (stems.setdefault(folded(stem), stem), when) for n, (stem, when) in parts.items()}


def numbered_columns(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the stem and the number of the columns that are in a run: 1, 2, 3 or dpd_1, dpd_2."""
    # A hyphen straight after a word joins it to its number, and is no sign.
    found = (re.fullmatch(r"(|.*?\D)((?<![^\W_])-\d{1,3}|\d{1,3})", name) for name in names)
    parts = {m[0]: (m[1].strip(_MARKS), int(m[2])) for m in found if m}
    held = set(parts.values())
    runs = {stem for stem, i in held if {(stem, i + 1), (stem, i + 2)} <= held}
    return {name: (stem, str(i)) for name, (stem, i) in parts.items() if stem in runs}


def wide_columns(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return each dated column's stem and period, if any stem has several periods."""
    dated = _dated(names)
    counts = Counter(stem for stem, _ in dated.values())
    return dated if max(counts.values(), default=0) > 1 else {}


def _by_period(dated: dict[str, tuple[str, str]], bare: str) -> dict[str, dict[str, str]]:
    """Return the file's column of each variable, for each period in order."""
    periods: dict[str, dict[str, str]] = {}
    for column, (stem, period) in sorted(dated.items(), key=lambda p: (len(p[1][1]), p[1][1])):
        if not (stem or bare):
            raise InputError(
                f"the column '{column}' is named only by its period. To say what it holds, "
                f"{how_to_set('wide', 'NAME')}."
            )
        other = periods.setdefault(period, {}).setdefault(stem or bare, column)
        if other != column:
            raise InputError(f"'{other}' and '{column}' are of the same period. Rename one.")
    return periods


def lengthened(raw: Raw, source: Source, time: str | None, asked: Collection[str]) -> Raw:
    """Reshape to a row for each period, if the source says so or the columns asked for need it."""
    names = {folded(name) for name in raw.head.columns}
    if (time and folded(time) in names) or not (source.wide or time):
        return raw
    dated, bare = _dated(raw.head.columns), source.wide if isinstance(source.wide, str) else ""
    if source.wide and not dated and (dated := numbered_columns(raw.head.columns)):
        raw.say(
            f"The numbers in names such as '{next(iter(dated))}' are taken to rise with time. If "
            "they count back, rename the columns 0, -1, -2."
        )
    lacking = {folded(name) for name in asked} - names
    evident = any(folded(stem) in lacking for stem, _ in dated.values())
    if isinstance(source, Macro) and not bare and not all(stem for stem, _ in dated.values()):
        bare, evident = source.value or "value", True  # Series have their periods across.
    if not dated or not (source.wide or evident):
        return raw
    periods = _by_period(dated, bare)
    time = time or ("year" if all(re.fullmatch(r"\d{4}", p) for p in periods) else "period")
    fixed = [name for name in raw.head.columns if name not in dated]
    varying = list(dict.fromkeys(stem for columns in periods.values() for stem in columns))
    if twice := [name for name in (*varying, time) if folded(name) in names]:
        raise InputError(f"'{twice[0]}' stands both with and without a period. Rename one.")
    whole = raw.table()
    cells = whole.cells.with_columns(whole.rows.alias(_LINE))
    parts = (
        cells.select(_LINE, *fixed, pl.lit(period).alias(time), **columns)
        for period, columns in periods.items()
    )
    long = pl.concat(parts, how="diagonal_relaxed").sort(_LINE, maintain_order=True)
    absent = [word.casefold() for word in (*MISSING, *source.missing)]
    blank = pl.col(varying).cast(pl.String).str.strip_chars().str.to_lowercase().is_in(absent)
    kept = long.filter(~pl.all_horizontal(blank.fill_null(True)))
    raw.notes.append(
        f"The columns for {len(periods)} periods are read as rows, dated in '{time}': "
        f"{', '.join(varying)}. Other columns are repeated on each. Rows without any of these "
        f"values are left out: {long.height - kept.height:,}."
    )
    text = {dated[name][0] if name in dated else name for name in raw.text}
    stems = {name: stem or bare for name, (stem, _) in dated.items()}
    unreadable = {stems.get(name, name): reason for name, reason in raw.unreadable.items()}
    raw = raw.holding(Block(kept.drop(_LINE), kept[_LINE]))
    return replace(raw, text=text, unreadable=unreadable)
