"""Find the table on a sheet or in a text file: below titles, above totals and footnotes."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from ...conf.data import Macro
from ...conf.errors import InputError
from ...conf.source import Source, how_to_set
from ...models.data.periods.calendar import span_of
from .raw import checked_names, folded

Row = Sequence[str | None]
FOOTER_ROWS = 20
_SEARCHED_ROWS = 100
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_SUMMARY = re.compile(r"average|mean|median|avg\.?", re.IGNORECASE)
_UNIT = re.compile(
    r"[-\u2013\u2014=_+ ]+|\[.*\]|\(\D*\)|units?:?"
    r"|(in )?(%|[$€£]|EUR|USD|GBP|CHF|PLN|JPY|per ?cent)"
    r"( ?(k|m|mn|bn|'?000s?))?|x|days|months|years|ratio|bps",
    re.IGNORECASE,
)
_VALUE = re.compile(r"[\d\s.,:/()%+-]+")


def filled(row: Row) -> dict[int, str]:
    return {position: cell.strip() for position, cell in enumerate(row) if cell and cell.strip()}


def _holds_periods(cells: dict[int, str]) -> bool:
    return 2 * sum(map(bool, map(span_of, cells.values()))) >= max(len(cells), 3)


def _guess_header(rows: Sequence[Row], expected: Collection[str]) -> int:
    given = {n: cells for n, row in enumerate(rows[:_SEARCHED_ROWS]) if (cells := filled(row))}
    if not given:
        raise InputError("it is empty.")
    used = {position for cells in list(given.values())[len(given) // 2 :] for position in cells}
    wide = {n: cells for n, cells in given.items() if 2 * len(cells) > len(used)} or given
    names = {folded(name) for name in expected}
    hits = {n: len(names & set(map(folded, cells.values()))) for n, cells in wide.items()}
    # Below a row of periods, an expected name beside numbers is that of a row's series.
    dated = (n for n, cells in wide.items() if _holds_periods(cells) and _is_heading(cells))
    across = next(dated, len(rows))
    hits = {n: count * (n <= across or _is_heading(wide[n])) for n, count in hits.items()}
    if max(hits.values()):
        return max(hits, key=lambda n: hits[n])
    worded = [n for n, cells in wide.items() if not any(map(_VALUE.fullmatch, cells.values()))]
    # The first column may lack a name, as the index that pandas and R write does.
    complete = next((n for n, cells in wide.items() if used - {0} <= set(cells)), None)
    if complete is not None and (complete in worded or not worded or worded[0] > complete):
        return complete
    return worded[0] if worded else next(iter(wide))


def _is_heading(cells: dict[int, str]) -> bool:
    return all(not _VALUE.fullmatch(cell) or span_of(cell) for cell in cells.values())


def _is_units(cells: dict[int, str]) -> bool:
    return len(cells) > 1 and all(map(_UNIT.fullmatch, cells.values()))


def _spans(upper: dict[int, str], lower: dict[int, str]) -> bool:
    return any(p in lower and p + 1 in lower and p + 1 not in upper for p in upper)


def _are_stacked(upper: dict[int, str], lower: dict[int, str]) -> bool:
    """Return whether two rows are one header: a title over several columns, and their names under
    it.

    Merged cells leave their gaps in an export too, so the gaps decide in every format.
    """
    if not (upper and _is_heading(upper) and _is_heading(lower)) or _is_units(lower):
        return False
    repeats = len(set(lower.values())) < len(lower)
    worded = not all(map(_VALUE.fullmatch, upper.values()))
    leaves_gaps = bool(set(upper) - set(lower))
    needed = leaves_gaps or (len(upper) > 1 and (repeats or not worded))
    return needed and _spans(upper, lower)


def _stacked_names(levels: Sequence[dict[int, str]]) -> dict[int, str]:
    """Name each column by its lowest cell, and by those above if that is a period or repeats."""
    paths: dict[int, list[str]] = {}
    above: list[str | None] = [None] * len(levels)
    for position in sorted({position for level in levels for position in level}):
        first = next(n for n, level in enumerate(levels) if position in level)
        above[first:] = [level.get(position) for level in levels[first:]]
        paths[position] = [cell for cell in above if cell]
        if position not in levels[-1]:
            above[first:] = [None] * (len(levels) - first)
    names = {position: path[-1] for position, path in paths.items()}
    for depth in range(2, len(levels) + 1):
        counts = Counter(names.values())
        for position, name in names.items():
            if counts[name] > 1 or span_of(name):
                names[position] = " ".join(paths[position][-depth:])
    return names


def _header_rows(rows: Sequence[Row], index: int, guessed: bool) -> range:
    """Return the rows of the header that holds, or ends just above, the one at `index`."""
    cells = [filled(row) for row in rows[: index + 4]]
    starts = (index - 1, index, index - 2) if guessed else (index - 1, index)
    for top in (n for n in starts if 0 <= n < len(cells) - 1):
        if _are_stacked(cells[top], cells[top + 1]):
            end = top + 2
            while end < len(cells) and _are_stacked(_over(cells[top:end]), cells[end]):
                end += 1
            while top and _are_stacked(cells[top - 1], _stacked_names(cells[top:end])):
                top -= 1
            return range(top, end)
    grouped = index > 1 and _spans(cells[index - 1], cells[index])
    if grouped and _are_stacked(cells[index - 2], _over(cells[index - 1 : index + 1])):
        return range(index - 2, index + 1)
    return range(index, index + 1)


def _over(levels: Sequence[dict[int, str]]) -> dict[int, str]:
    return {position: cell for level in levels for position, cell in level.items()}


def _corner_name(names: dict[int, str], below: Sequence[Row], time: str) -> dict[int, str]:
    """Name the column before a file's series or periods, whose own heading is often empty."""
    left = min(names) - 1
    if left < 0 or folded(time) in map(folded, names.values()):
        return {}
    cells = [cell for row in below if (cell := filled(row).get(left))]
    if _holds_periods(names):
        return {left: "series"} if cells else {}
    dated = (cell for cell in cells if span_of(cell, "day_first") or span_of(cell, "month_first"))
    return {left: time} if 2 * len(list(dated)) > len(cells) else {}


def find_header(
    rows: Sequence[Row], source: Source, expected: Collection[str], notes: list[str]
) -> tuple[int, dict[int, str]]:
    """Return the index of the last row above the data, and the column names by position."""
    given = source.header_row
    index = given - 1 if given else _guess_header(rows, expected)
    if index >= len(rows) or not filled(rows[index]):
        raise InputError(f"header_row is {given}, but that row is empty.")
    header = _header_rows(rows, index, guessed=not given)
    by_position = _stacked_names([filled(rows[n]) for n in header])
    is_across = isinstance(source, Macro) and all(map(span_of, by_position.values()))
    if not (given or is_across) and all(map(_VALUE.fullmatch, by_position.values())):
        raise InputError(
            f"row {index + 1} holds values where column names were expected. Add a row of names, "
            f"or {how_to_set('header_row', str(index + 1))}."
        )
    index = header[-1]
    if isinstance(source, Macro) and source.time:
        by_position |= _corner_name(by_position, rows[index + 1 :], source.time)
    width = max(len(rows[n]) for n in header)
    written = checked_names([by_position.get(position, "") for position in range(width)])
    names = {position: name for position, name in enumerate(written) if name}
    if len(header) > 1:
        notes.append(f"The column names are put together from rows {header[0] + 1} to {index + 1}.")
    elif index:
        notes.append(f"The column names are in row {index + 1}; the rows above it are left out.")
    while index + 1 < len(rows) and _is_units(filled(rows[index + 1])):
        index += 1
        notes.append(f"Row {index + 1} holds units or dashes, and is left out.")
    unnamed = [
        position
        for position, name in enumerate(written)
        if not name and any(filled(row[position : position + 1]) for row in rows[index + 1 :])
    ]
    if unnamed:
        numbers = ", ".join(str(position + 1) for position in unnamed)
        notes.append(f"Columns without a name are left out: number {numbers}.")
    return index, names


def _amount(cell: str) -> float | None:
    plain = re.fullmatch(r"\d+([.,]\d+)?", cell)
    return float(cell.replace(",", ".")) if plain else None


def _adds_up(row: dict[int, str], above: Sequence[dict[int, str]], all_seen: bool) -> bool:
    """Return whether a row's amounts are the sums of those above, or at least of those seen."""
    agree = []
    for position, cell in row.items():
        cells = [other[position] for other in above if _VALUE.fullmatch(other.get(position, ""))]
        amounts = [amount for amount in map(_amount, cells) if amount is not None]
        total, seen = _amount(cell), sum(amounts)
        if total is not None and seen and len(amounts) == len(cells) > 1:
            agree.append(total >= 0.99 * seen and (not all_seen or total <= 1.01 * seen))
    return 2 * sum(agree) > len(agree)


def _is_total(
    row: dict[int, str], above: Sequence[dict[int, str]], columns: int, all_seen: bool
) -> bool:
    """Return whether a row is a total. A full row must add up or stand below periods, since a firm
    may be named Total."""
    position, label = next(iter(row.items()), (0, ""))
    if _TOTAL.fullmatch(label) and (len(row) < columns or _adds_up(row, above, all_seen)):
        return True
    others = [cells[position] for cells in above if position in cells]
    others = [c for c in others if not (_TOTAL.fullmatch(c) or _SUMMARY.fullmatch(c))]
    named = _TOTAL.fullmatch(label) or _SUMMARY.fullmatch(label)
    return bool(named and others) and all(_VALUE.fullmatch(c) or span_of(c) for c in others)


def footer_length(last: Sequence[Row], columns: int, notes: list[str]) -> int:
    """Count the last rows that are no data: lone cells below an empty row, and rows of totals."""
    cells = [filled(row) for row in last]
    end = len(cells)
    for index in reversed(range(len(cells))):
        if len(cells[index]) > min(1, columns - 1):
            break
        if not cells[index]:
            end = index
    while end and _is_total(cells[end - 1], cells[: end - 1], columns, len(last) < FOOTER_ROWS):
        end -= 1
    if dropped := [f"'{next(iter(row.values()))[:40]}'" for row in cells[end:] if row]:
        notes.append(f"Rows of totals or notes below the table are left out: {', '.join(dropped)}.")
    return len(cells) - end
