"""Excel workbooks, old and new."""

import io
import re
import zipfile
from collections.abc import Collection

import fastexcel
import polars as pl
from python_calamine import CalamineError, CalamineWorkbook

from ...conf import limits
from ...conf.errors import InputError, suggest
from ...conf.source import Source
from .layout import FOOTER_ROWS, filled, find_header, footer_length
from .raw import HEAD_ROWS, Block, Raw, check_width, folded
from .unpacking import ZIP, check_unpacked


def _check_size(content: bytes) -> None:
    """A sheet is held as a full rectangle, however few of its cells are filled."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(content))
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d+)"', part.read(4096))
            if corner:
                columns = sum((c - 64) * 26**n for n, c in enumerate(reversed(corner[1])))
                if columns * int(corner[2]) > limits.SHEET_CELLS:
                    raise InputError(
                        f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, past the "
                        f"limit of {limits.SHEET_CELLS:,} cells. Delete the stray cells."
                    )


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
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
    """The first and last row and column of each merged range, placed as in `_cells`."""
    if content.startswith(ZIP):
        # Few workbooks have any, and looking is much cheaper than reading the sheet again.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            if not any(b"mergeCell" in archive.read(name) for name in sheets):
                return []
    try:
        read = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(sheet)
    except CalamineError as error:
        raise InputError(f"it cannot be read: {error}. Is it whole?") from None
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


def _first_table(
    book: fastexcel.ExcelReader, sheets: list[str], names: set[str]
) -> tuple[str, pl.DataFrame]:
    """Passes over a cover sheet: one of a single column, or without any of the expected names."""
    first = None
    for sheet in sheets:
        if not (cells := _cells(book, sheet)).is_empty():
            first = first or (sheet, cells)
            rows = (filled(row).values() for row in cells.head(HEAD_ROWS).rows())
            if any(names & set(map(folded, row)) if names else len(row) > 1 for row in rows):
                return sheet, cells
    if first is None:
        raise InputError("it is empty.")
    return first


def open_workbook(content: bytes, source: Source, expected: Collection[str]) -> Raw:
    if content.startswith(ZIP):
        _check_size(content)
    book = fastexcel.read_excel(content)
    sheets = book.sheet_names
    chosen = [s for s in sheets if source.sheet is None or folded(s) == folded(source.sheet)]
    if not chosen:
        raise InputError(f"it has no sheet '{source.sheet}'. {suggest(source.sheet or '', sheets)}")
    sheet, cells = _first_table(book, chosen, {folded(name) for name in expected})
    others = ", ".join(f"'{name}'" for name in sheets if name != sheet)
    notes = [f"Sheet '{sheet}' is read" + (f", and not {others}." if others else ".")]
    header, names = find_header(cells.head(HEAD_ROWS).rows(), source.header_row, expected, notes)
    cells = _unmerged(cells, _merges(content, sheet), header + 1, notes)
    cells = pl.DataFrame(cells.to_series(p).alias(name) for p, name in names.items())[header + 1 :]
    footer = footer_length(cells.tail(FOOTER_ROWS).rows(), len(names), notes)
    block = Block.numbered(cells.head(cells.height - footer), header + 2)
    used = block.cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
    used = used.fill_null(False)
    if not used.all():
        notes.append(f"Empty rows are left out: {(~used).sum():,}.")
    return Raw.whole(Block(block.cells.filter(used), block.rows.filter(used)), notes)
