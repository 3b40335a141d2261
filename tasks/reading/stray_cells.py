"""Keep a sheet within memory. It is held as a full rectangle, however few cells are filled."""

import io
import re
import zipfile

import numpy as np
import polars as pl

from ...conf import limits
from ...conf.errors import InputError
from .sheet_markup import column_number, sheet_part
from .unpacking import ZIP

_FILLED = r"<(?:\w+:)?c [^>]*[^/>]>\s*<[^/]"
_SMALL_SHEET = 2_000_000
"""A rectangle of so many cells costs little, and is read as it is."""
_GAP, _MOST_STRAYS = 100, 100
"""Cells are strays if they are this few, and lie beyond this many empty rows or columns."""
_SPARSE_SHEET, _SPARSENESS = 20_000_000, 100
"""A rectangle of so many cells is refused if only one in a hundred is filled."""


def _table_end(places: np.ndarray) -> int:
    """Return the last row or column that comes before the strays."""
    last = np.sort(places)[-_MOST_STRAYS - 1 :]
    gaps = np.flatnonzero(np.diff(last) > _GAP)
    return int(last[gaps[0] if len(gaps) else -1])


def without_strays(content: bytes, sheet: str) -> tuple[bytes, list[str]]:
    """Return a workbook without the few cells far from this sheet's table, and their addresses."""
    if not content.startswith(ZIP):
        return content, []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        part = sheet_part(archive, sheet)
        markup = archive.read(part) if part else b""
        tags = pl.Series([markup.decode(errors="replace")]).str.extract_all(_FILLED)[0]
        cells = tags.str.extract(r"""\sr=["']([A-Z]{1,3}\d{1,9})["']""").drop_nulls()
        if cells.is_empty():
            return content, []
        letters = cells.str.strip_chars_end("0123456789")
        columns = letters.replace_strict({a: column_number(a) for a in letters.unique()}).to_numpy()
        rows = cells.str.extract(r"(\d+)").cast(pl.Int64).to_numpy()
        if rows.max() * columns.max() <= _SMALL_SHEET:
            return content, []
        kept = (rows <= _table_end(rows)) & (columns <= _table_end(columns))
        area = rows[kept].max(initial=0) * columns[kept].max(initial=0)
        if area > min(limits.SHEET_CELLS, max(_SPARSE_SHEET, _SPARSENESS * len(cells))):
            raise InputError(
                f"sheet '{sheet}' reaches to cell {letters[int(columns.argmax())]}{rows.max()}, "
                "which is too large to hold. Delete the stray cells, or save it as CSV."
            )
        if not (strays := cells.filter(~kept).to_list()):
            return content, []
        stray = rb"""<(?:\w+:)?c [^>]*\br=["'](?:%b)["'].*?</(?:\w+:)?c>"""
        markup = re.sub(stray % "|".join(strays).encode(), b"", markup, flags=re.S)
        with zipfile.ZipFile(mended := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, markup if name == part else archive.read(name))
    return mended.getvalue(), strays
