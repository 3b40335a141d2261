"""A table with a column for each period, turned into one with a row for each."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source, how_to_set
from ...models.data.periods.calendar import span_of
from ...models.values.spellings import MISSING
from .raw import HEAD_ROWS, Block, Raw, folded

_MARKS = " _.-:/(["
_LINE = "__line"


def _period(text: str) -> str | None:
    """Its label, by which periods also sort. `PeriodReader` decides whether 2004-05 is a month."""
    text = text.strip(_MARKS + ")]")
    if re.fullmatch(r"\d{4}[/-]\d+", text) and span_of(f"FY{text}"):
        return f"{text[:4]}-{text[-2:]}"
    # Two digits alone, or five, are too often a variable's number.
    telling = re.search(r"(?<!\d)(19|20)\d\d|FY|\d[QH]|[QH]\d", text, re.IGNORECASE)
    span = span_of(text) if telling and not re.fullmatch(r"\d{5}", text) else None
    return span.label if span else None


def _split(name: str) -> tuple[str, str] | None:
    """The longest period that ends the name, or else one that starts it."""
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


def wide_columns(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """What each dated column holds, and its period. Empty unless something has several periods."""
    dated = _dated(names)
    counts = Counter(stem for stem, _ in dated.values())
    return dated if max(counts.values(), default=0) > 1 else {}


def _by_period(dated: dict[str, tuple[str, str]], bare: str) -> dict[str, dict[str, str]]:
    """For each period in order, the file's column of each variable."""
    periods: dict[str, dict[str, str]] = {}
    for column, (stem, period) in sorted(dated.items(), key=lambda item: item[1][1]):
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
    """With a row for each period, if the source says so or only that gives what is asked for."""
    names = {folded(name) for name in raw.head.columns}
    if (time and folded(time) in names) or not (source.wide or time):
        return raw
    dated = _dated(raw.head.columns)
    lacking = {folded(name) for name in asked} - names
    evident = any(folded(stem) in lacking for stem, _ in dated.values())
    if not dated or not (source.wide or evident):
        return raw
    periods = _by_period(dated, source.wide if isinstance(source.wide, str) else "")
    time = time or ("year" if all(map(str.isdigit, periods)) else "period")
    fixed = [name for name in raw.head.columns if name not in dated]
    varying = list(dict.fromkeys(stem for columns in periods.values() for stem in columns))
    if twice := [name for name in (*varying, time) if folded(name) in names]:
        raise InputError(f"'{twice[0]}' stands both with and without a period. Rename one.")
    whole = Block.joined(list(raw.blocks(raw.head.columns, ())))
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

    def blocks(columns: Sequence[str], _: Collection[str]) -> Iterator[Block]:
        yield Block(kept[list(columns)], kept[_LINE])

    text = {dated[name][0] if name in dated else name for name in raw.text}
    stems = {name: stem or str(source.wide) for name, (stem, _) in dated.items()}
    unreadable = {stems.get(name, name): reason for name, reason in raw.unreadable.items()}
    head = kept.drop(_LINE).head(HEAD_ROWS)
    return replace(raw, head=head, blocks=blocks, text=text, unreadable=unreadable)
