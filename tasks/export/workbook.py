"""Write notices and tables to an Excel workbook. Text is never a formula or a link."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from ...models.exhibits import Notice, Table
from ..storage.files import replacing

_FILLS = {"green": "#C6EFCE", "amber": "#FFEB9C", "red": "#FFC7CE"}
_WIDTHS = (11, 45)
_CELL = 32_767
"""What a cell holds, in UTF-16 units. A character takes one or two."""
_PIECE = _CELL // 2
_OVERFLOW = "Long texts"


def _number_format(python: str) -> str:
    """Translate a format such as ",.0f" or ".2%" to Excel's. The cell keeps every digit."""
    match = re.fullmatch(r"\+?(,?)\.(\d+)([f%])", python)
    if match is None:
        return "General"
    decimals = f".{'0' * int(match[2])}".rstrip(".")
    return f"{'#,##0' if match[1] else '0'}{decimals}{match[3].strip('f')}"


class _SheetWriter:
    def __init__(self, book: Workbook) -> None:
        self.style = cache(lambda **settings: book.add_format(settings))
        self.long_texts: list[str] = []

    def cell(self, sheet: Worksheet, row: int, column: int, value: Any, style: Format) -> None:
        if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
            sheet.write_number(row, column, value, style)
        elif value is not None and value == value:
            text = str(value)
            if len(text.encode("utf-16-le", "surrogatepass")) >= 2 * _CELL:
                self.long_texts.append(text)
                text = f"[In full in row {len(self.long_texts)} of '{_OVERFLOW}'] {text[:1000]}"
            # XlsxWriter would pass on text of this shape as its own markup.
            rich = text.startswith("<r>") and text.endswith("</r>")
            sheet.write_string(row, column, f"{text} " if rich else text, style)

    def table(self, sheet: Worksheet, row: int, table: Table, widths: dict[int, int]) -> int:
        self.cell(sheet, row, 0, table.title, self.style(bold=True, font_size=13))
        if table.note:
            row += 1
            self.cell(sheet, row, 0, table.note, self.style(italic=True))
        for column, values in enumerate(table.frame):
            numeric = values.dtype.is_numeric()
            align = "right" if numeric else "left"
            header = self.style(bold=True, bottom=1, align=align)
            self.cell(sheet, row + 1, column, values.name, header)
            digits = _number_format(table.formats.get(values.name, "")) if numeric else "@"
            for offset, value in enumerate(values.to_list(), start=row + 2):
                status = values.name == "Status" and value in _FILLS
                fill = {"bg_color": _FILLS[value]} if status else {}
                self.cell(sheet, offset, column, value, self.style(num_format=digits, **fill))
            longest = 0 if numeric else max((len(str(value)) for value in values), default=0)
            widths[column] = max(widths.get(column, 0), longest + 2, len(values.name) + 2)
        return row + table.frame.height + 3

    def sheet(self, sheet: Worksheet, exhibits: Sequence[Notice | Table]) -> None:
        row, widths = 0, {}
        for exhibit in exhibits:
            if isinstance(exhibit, Table):
                row = self.table(sheet, row, exhibit, widths)
            else:
                fill = {"bg_color": _FILLS[exhibit.level]} if exhibit.level in _FILLS else {}
                self.cell(sheet, row, 0, exhibit.text, self.style(**fill))
                row += 2
        for column, width in widths.items():
            sheet.set_column(column, column, min(max(width, _WIDTHS[0]), _WIDTHS[1]))

    def overflow(self, sheet: Worksheet) -> None:
        """Write a row for each text that no cell can hold, in pieces from left to right."""
        for row, text in enumerate(self.long_texts):
            for column, start in enumerate(range(0, len(text), _PIECE)):
                self.cell(sheet, row, column, text[start : start + _PIECE], self.style())


def write_workbook(sheets: Mapping[str, Sequence[Notice | Table]], path: Path) -> None:
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        writer = _SheetWriter(book)
        for name, exhibits in sheets.items():
            writer.sheet(book.add_worksheet(name), exhibits)
        if writer.long_texts:
            writer.overflow(book.add_worksheet(_OVERFLOW))
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())
