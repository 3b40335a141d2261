"""Excel workbooks, old and new."""

import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal

import fastexcel
import polars as pl
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from ...conf.data import Macro
from ...conf.errors import InputError, suggest
from ...conf.source import Source
from .layout import FOOTER_ROWS, filled, find_header, footer_length
from .raw import HEAD_ROWS, Block, Raw, check_width, folded
from .sheet_markup import Markup, read_markup
from .stray_cells import without_strays
from .unpacking import ZIP, check_unpacked
from .wide import wide_columns

_FIGURE = re.compile(r"\W*\d[\d\W]*")
_LONG_TABLE = 12
"""A cover sheet has fewer rows with a figure than this."""


def _cells(content: bytes, sheet: str) -> pl.DataFrame:
    book = fastexcel.read_excel(content)
    text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
    check_width(text.width)
    exact = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    # As text a number is rounded to nine decimals, so its digits are taken from the float.
    return text.select(
        pl.when(pl.col(name).cast(pl.Float64, strict=False) != exact[name].fill_nan(None))
        .then(exact[name].cast(pl.String))
        .otherwise(pl.col(name))
        .alias(name)
        for name in text.columns
    )


def _merges(content: bytes, sheet: str) -> list[tuple[int, int, int, int]]:
    """Return the first and last row and column of each merged range, placed as in `_cells`."""
    if content.startswith(ZIP):
        # Few workbooks have any, and looking is much cheaper than reading the sheet again.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            if not any(b"mergeCell" in archive.read(name) for name in sheets):
                return []
    read = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(sheet)
    left = read.start[1] if read.start else 0
    return [
        (r, end, c - left, last - left) for (r, c), (end, last) in read.merged_cell_ranges or ()
    ]


def _unmerged(
    cells: pl.DataFrame, merges: list[tuple[int, int, int, int]], first_row: int, notes: list[str]
) -> pl.DataFrame:
    """Give each cell of a merged range in the data its value. A note across a row stays alone."""
    copies: dict[int, tuple[list[int], list[str]]] = {}
    for top, bottom, left, right in merges:
        if not (first_row <= top < cells.height and 0 <= left < cells.width):
            continue
        value = cells[top, left]
        if value is None or (right > left and len(filled(cells.row(top))) == 1):
            continue
        rows = range(top, min(bottom + 1, cells.height))
        for column in range(left, min(right + 1, cells.width)):
            places, values = copies.setdefault(column, ([], []))
            places += rows
            values += [value] * len(rows)
    if copies:
        notes.append("A merged cell's value is read in every row and column that it covers.")
    return cells.with_columns(cells.to_series(c).scatter(*copy) for c, copy in copies.items())


def _table_signs(cells: pl.DataFrame, names: set[str]) -> tuple[int, int]:
    """Return how many expected names stand in one row, and how many rows have a figure.

    Each is counted only as far as a cover sheet, or a list of the columns, could get.
    """
    rows = [filled(row).values() for row in cells.head(HEAD_ROWS).rows()]
    hits = max(len(names & set(map(folded, row))) for row in rows) if names else 0
    figures = sum(len(row) > 1 and any(map(_FIGURE.fullmatch, row)) for row in rows)
    return min(hits, 2), min(figures, 1 if 0 < min(len(names), 2) <= hits else _LONG_TABLE)


def _first_table(
    content: bytes, sheets: list[str], visible: list[str], names: set[str]
) -> tuple[str, pl.DataFrame, bytes, list[str]]:
    """Return the first sheet with a table, its cells, and what `without_strays` gives for it."""
    best, rank = None, ()
    for sheet in sorted(sheets, key=lambda name: name not in visible):
        mended, strays = without_strays(content, sheet)
        if (cells := _cells(mended, sheet)).is_empty():
            continue
        hits, figures = _table_signs(cells, names)
        if (own := (bool(hits if names else figures), sheet in visible, hits, figures)) > rank:
            best, rank = (sheet, cells, mended, strays), own
        if (hits, figures) == (min(len(names), 2), 1 if names else _LONG_TABLE):
            break
    if best is None:
        raise InputError("it is empty.")
    return best


def _first_column(content: bytes, sheet: str) -> int:
    """Return the number of empty columns at the left of a sheet, which `_cells` leaves out."""
    start = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(sheet).start
    return start[1] if start else 0


def _as_shown(
    cells: pl.DataFrame, markup: Markup, names: dict[int, str], left: int, source: Source
) -> pl.DataFrame:
    """Turn the 0.0611 that is shown as 6.11% into 6.11, in the columns whose unit is percent."""
    stems = {
        name: stem or str(source.wide) for name, (stem, _) in wide_columns(names.values()).items()
    }
    wanted, columns = set(map(folded, source.percent)), []
    for position, name in names.items():
        rows = [row - 1 for row in markup.percent.get(position + left, ()) if row <= cells.height]
        if rows and {folded(name), folded(stems.get(name, name))} & wanted:
            values = cells.to_series(position)
            stored = values.gather(rows).cast(pl.Float64, strict=False)
            shown = [v if v is None else f"{Decimal(repr(v)).scaleb(2):f}" for v in stored]
            columns.append(values.scatter(rows, pl.Series(shown, dtype=pl.String)))
    return cells.with_columns(columns)


def _unreadable(markup: Markup, names: dict[int, str], left: int, rows: range) -> dict[str, str]:
    """Return the reason to refuse each column that has uncalculated formulas in these rows."""
    reasons = {}
    for position, name in names.items():
        if found := [row for row in markup.uncalculated.get(position + left, ()) if row in rows]:
            reasons[name] = (
                f"column '{name}' holds formulas that were never calculated ({len(found):,}, the "
                f"first in row {found[0]}), so their values are not in the file. Open it in Excel, "
                "let it calculate and save it; or write values in place of the formulas."
            )
    return reasons


def _visible_sheets(content: bytes) -> list[str]:
    sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)).sheets_metadata
    return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]


def open_workbook(content: bytes, source: Source, expected: Collection[str]) -> Raw:
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(content))
    sheets = fastexcel.read_excel(content).sheet_names
    chosen = [s for s in sheets if source.sheet is None or folded(s) == folded(source.sheet)]
    if not chosen:
        raise InputError(f"it has no sheet '{source.sheet}'. {suggest(source.sheet or '', sheets)}")
    visible = _visible_sheets(content)
    sheet, cells, content, strays = _first_table(content, chosen, visible, {*map(folded, expected)})
    others = ", ".join(f"'{s}'{'' if s in visible else ' (hidden)'}" for s in sheets if s != sheet)
    notes = [f"Sheet '{sheet}' is read" + (f", and not {others}." if others else ".")]
    header, names = find_header(cells.head(HEAD_ROWS).rows(), source, expected, notes)
    markup = read_markup(content, sheet, with_formats=bool(source.percent))
    left = _first_column(content, sheet) if markup.percent or markup.uncalculated else 0
    cells = _as_shown(cells, markup, names, left, source)
    cells = _unmerged(cells, _merges(content, sheet), header + 1, notes)
    cells = cells[header + 1 :].select(pl.nth(p).alias(name) for p, name in names.items())
    footer = footer_length(cells.tail(FOOTER_ROWS).rows(), len(names), notes)
    block = Block.numbered(cells.head(cells.height - footer), header + 2)
    used = block.cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
    used = used.fill_null(False)
    if not used.all():
        notes.append(f"Empty rows are left out: {(~used).sum():,}.")
    raw = Raw.whole(block.filter(used), notes)
    if isinstance(source, Macro) and len(visible) > 1 and source.sheet is None:
        raw.guesses.append(f"{notes[0]} The key `sheet` overrules that.")
    if strays:
        raw.say(
            f"Cells far from the table are left out: {len(strays)}, such as {strays[0]}. If they "
            "belong to it, move them next to it."
        )
    if sheet not in visible and source.sheet is None:
        raw.say(
            f"Sheet '{sheet}' is hidden, but no visible one has the table. `sheet` overrules that."
        )
    if hidden := block.rows.filter(used).is_in(markup.hidden_rows).sum():
        raw.say(
            f"{hidden:,} of the {used.sum():,} rows are hidden or filtered out in Excel, and are "
            "read like the others. To leave them out, delete them."
        )
    unreadable = _unreadable(markup, names, left, range(header + 2, header + 2 + len(used)))
    return replace(raw, unreadable=unreadable, is_sheet=True, days_from_1904=markup.days_from_1904)
