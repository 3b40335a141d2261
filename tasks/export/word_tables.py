"""Lay a table's text out on a page of fixed width."""

from collections.abc import Sequence
from functools import cache

from .word_styles import CELL_MARGIN, CELL_POINTS, SMALL_POINTS, TEXT_WIDTH

PAGE = TEXT_WIDTH.pt
GAP = 5
"""Between a column of numbers and one of text."""
_MANY_COLUMNS = 8
_WIDEST_WORD, _WIDEST_LINE = 0.36 * PAGE, 0.8 * PAGE
_SLACK = 2 * CELL_MARGIN + 2
# In ems, of a font such as Arial. Other characters count as a digit, or as a square if not Latin.
_EMS = dict.fromkeys("ijlftI .,:;'|!/[]", 0.28) | dict.fromkeys("r()-", 0.34)
_EMS |= dict.fromkeys("mwMW%@", 0.9) | dict.fromkeys("ABCDEFGHKNOPQRSTUVXYZ&", 0.72)
_BOLD, _WIDER = 1.12, 1.14
"""The second allows for the font that stands in where Arial is not installed."""


@cache
def _width(text: str) -> float:
    return _WIDER * CELL_POINTS * sum(_EMS.get(c, 0.56 if ord(c) < 0x2E80 else 1) for c in text)


def _needs(head: str, cells: Sequence[str]) -> tuple[float, float]:
    """Return a column's least width that breaks no word, and its best width, in points."""
    words = [_BOLD * _width(word) for word in head.split()]
    words += [_width(word) for cell in set(cells) for word in cell.split()]
    least = min(max(words, default=0), _WIDEST_WORD)
    most = min(max(map(_width, cells), default=0), _WIDEST_LINE)
    usual = 3 * sum(map(_width, cells)) / max(len(cells), 1)
    # A short text such as "2015 to 2018" reads badly on two lines.
    least = max(least, min(most, 0.14 * PAGE))
    return least, max(least, min(most, max(usual, 0.3 * PAGE)))


def column_sizes(
    head: Sequence[str], body: Sequence[Sequence[str]], numeric: Sequence[bool]
) -> tuple[list[tuple[float, float]], bool]:
    """Return each column's least and best width, and whether those are for small type."""
    texts = [_needs(name, [row[at] for row in body]) for at, name in enumerate(head)]
    margins = [
        _SLACK + (GAP if at and numeric[at - 1] and not numeric[at] else 0)
        for at in range(len(head))
    ]
    least, most = (sum(each) + sum(margins) for each in zip(*texts, strict=True))
    small = (most if len(head) >= _MANY_COLUMNS else least) > PAGE
    scale = SMALL_POINTS / CELL_POINTS if small else 1
    pairs = zip(texts, margins, strict=True)
    return [(low * scale + margin, high * scale + margin) for (low, high), margin in pairs], small


def wrapped_lines(rows: Sequence[Sequence[str | None]], points: Sequence[float]) -> int:
    """Estimate how many lines the rows take once wrapped in columns of these widths."""
    return sum(
        max(int(_width(text or "") // width) + 1 for text, width in zip(row, points, strict=True))
        for row in rows
    )


def column_groups(least: Sequence[float], keys: int) -> list[list[int]]:
    """Split the columns into tables that fit the page, each repeating the first `keys`."""
    if sum(least) <= PAGE:
        return [list(range(len(least)))]
    while keys and sum(least[:keys]) > PAGE / 2:
        keys -= 1
    room, rest = PAGE - sum(least[:keys]), sum(least[keys:])
    even = rest / -(-rest // room)
    groups: list[list[int]] = [[]]
    for column in range(keys, len(least)):
        used = sum(least[each] for each in groups[-1])
        if groups[-1] and (used + least[column] > room or used >= even):
            groups.append([])
        groups[-1].append(column)
    return [[*range(keys), *group] for group in groups]


def widths(columns: Sequence[tuple[float, float]]) -> list[float]:
    """Return widths that fill the page, from the least and best widths of `column_sizes`."""
    least, most = (sum(each) for each in zip(*columns, strict=True))
    if most <= PAGE:
        return [high + (PAGE - most) / len(columns) for _, high in columns]
    if least >= PAGE:
        return [low * PAGE / least for low, _ in columns]
    return [low + (high - low) * (PAGE - least) / (most - least) for low, high in columns]
