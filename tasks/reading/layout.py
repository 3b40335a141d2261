"""Find the table on a sheet or in a text file: below titles, above totals and footnotes."""

import re
from collections.abc import Collection, Sequence

from ...conf.errors import InputError
from ...conf.source import how_to_set
from .raw import checked_names, folded

Row = Sequence[str | None]
FOOTER_ROWS = 20
_SEARCHED_ROWS = 100
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_VALUE = re.compile(r"[\d\s.,:/()%+-]+")


def filled(row: Row) -> dict[int, str]:
    return {position: cell.strip() for position, cell in enumerate(row) if cell and cell.strip()}


def _guess_header(rows: Sequence[Row], expected: Collection[str]) -> int:
    given = {n: cells for n, row in enumerate(rows[:_SEARCHED_ROWS]) if (cells := filled(row))}
    if not given:
        raise InputError("it is empty.")
    used = {position for cells in list(given.values())[len(given) // 2 :] for position in cells}
    wide = {n: cells for n, cells in given.items() if 2 * len(cells) > len(used)} or given
    names = {folded(name) for name in expected}
    hits = {n: len(names & set(map(folded, cells.values()))) for n, cells in wide.items()}
    if max(hits.values()):
        return max(hits, key=lambda n: hits[n])
    worded = [n for n, cells in wide.items() if not any(map(_VALUE.fullmatch, cells.values()))]
    # The first column may lack a name, as the index that pandas and R write does.
    complete = next((n for n, cells in wide.items() if used - {0} <= set(cells)), None)
    if complete is not None and (complete in worded or not worded or worded[0] > complete):
        return complete
    return worded[0] if worded else next(iter(wide))


def find_header(
    rows: Sequence[Row], given: int | None, expected: Collection[str], notes: list[str]
) -> tuple[int, dict[int, str]]:
    """The header's index among the first rows, and the column names by position."""
    index = given - 1 if given else _guess_header(rows, expected)
    if index >= len(rows) or not filled(rows[index]):
        raise InputError(f"header_row is {given}, but that row is empty.")
    cells = filled(rows[index]).values()
    if not given and all(map(_VALUE.fullmatch, cells)):
        raise InputError(
            f"row {index + 1} holds values where column names were expected. Add a row of names, "
            f"or {how_to_set('header_row', str(index + 1))}."
        )
    written = checked_names([cell or "" for cell in rows[index]])
    names = {position: name for position, name in enumerate(written) if name}
    if index:
        notes.append(f"The column names are in row {index + 1}; the rows above it are left out.")
    unnamed = [
        position
        for position, name in enumerate(written)
        if not name and any(filled(row[position : position + 1]) for row in rows[index + 1 :])
    ]
    if unnamed:
        numbers = ", ".join(str(position + 1) for position in unnamed)
        notes.append(f"Columns without a name are left out: number {numbers}.")
    return index, names


def footer_length(last: Sequence[Row], columns: int, notes: list[str]) -> int:
    """How many of the last rows are no data: lone cells below an empty row, and a row of totals."""
    cells = [filled(row) for row in last]
    end = len(cells)
    for index in reversed(range(len(cells))):
        if len(cells[index]) > min(1, columns - 1):
            break
        if not cells[index]:
            end = index
    if end and 0 < len(cells[end - 1]) < columns:
        end -= bool(_TOTAL.fullmatch(next(iter(cells[end - 1].values()))))
    if dropped := [f"'{next(iter(row.values()))[:40]}'" for row in cells[end:] if row]:
        notes.append(f"Rows of totals or notes below the table are left out: {', '.join(dropped)}.")
    return len(cells) - end
