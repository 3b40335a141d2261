"""What a workbook knows of a sheet's cells beyond their values: formats, formulas, hidden rows.

The library that reads the values reports none of this, so it is taken from the markup of an
.xlsx file. Of an old .xls file only the date system is known.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from .unpacking import ZIP

_BUILT_IN_PERCENT = ("9", "10")
"""The numbers of Excel's own formats 0% and 0.00%."""
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
"""The parts of a number format in which a percent sign is mere text, and scales nothing."""
_OLD_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
"""The Date1904 record of an .xls file when it is set, and the start of the record after it."""
_CELL = re.compile(rb"<(?:\w+:)?c (?P<attributes>[^>]*)(?<!/)>(?P<content>.*?)</(?:\w+:)?c>", re.S)
_ROW = re.compile(rb"<(?:\w+:)?row ([^>]*hidden=[\"'](?:1|true)[^>]*)>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)")
_TRUE = ("1", "true")

RowsByColumn = dict[int, list[int]]
"""Some cells of a sheet. Columns count from 0, and rows from 1 as Excel shows them."""


@dataclass(frozen=True)
class Markup:
    days_from_1904: bool = False
    hidden_rows: list[int] = field(default_factory=list)
    percent: RowsByColumn = field(default_factory=dict)
    """The cells that show their number times 100, with a percent sign."""
    uncalculated: RowsByColumn = field(default_factory=dict)
    """The cells with a formula whose result was never stored."""


def _attribute(attributes: bytes, name: bytes) -> str:
    found = re.search(rb"(?:^|\s)%b=[\"']([^\"']*)" % name, attributes)
    return found[1].decode() if found else ""


def column_number(letters: str) -> int:
    """Return the number of a column such as AB, counted from 1."""
    return sum((ord(c) - 64) * 26**n for n, c in enumerate(reversed(letters)))


def _cells(sheet: bytes) -> Iterator[tuple[int, int, bytes, bytes]]:
    """Yield the column, row, attributes and content of each cell that is not empty."""
    for cell in _CELL.finditer(sheet):
        if place := re.fullmatch(r"([A-Z]+)(\d+)", _attribute(cell["attributes"], b"r")):
            yield column_number(place[1]) - 1, int(place[2]), cell["attributes"], cell["content"]


def _percent_cells(sheet: bytes, styles: ElementTree.Element) -> RowsByColumn:
    formats = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("*/{*}numFmt")}
    scaling = {key for key, code in formats.items() if "%" in _LITERAL.sub("", code)}
    used = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/*"))
    percent = {str(n) for n, key in enumerate(used) if key in (*scaling, *_BUILT_IN_PERCENT)}
    found: RowsByColumn = defaultdict(list)
    for column, row, attributes, _ in _cells(sheet) if percent else ():
        is_number = _attribute(attributes, b"t") in ("", "n")
        if is_number and (_attribute(attributes, b"s") or "0") in percent:
            found[column].append(row)
    return found


def _uncalculated(sheet: bytes, awaits_calculation: bool) -> RowsByColumn:
    """Find formulas without a result: libraries store none, or 0 and ask Excel to calculate."""
    results: dict[int, dict[int, bytes | None]] = defaultdict(dict)
    for column, row, attributes, content in _cells(sheet) if _FORMULA.search(sheet) else ():
        if _FORMULA.search(content):
            value, is_text = _VALUE.search(content), _attribute(attributes, b"t") == "str"
            results[column][row] = value[1] if value else b"" if is_text else None
    found = {}
    for column, stored in results.items():
        stand_ins = awaits_calculation and set(stored.values()) <= {b"0", None}
        found[column] = [row for row, value in stored.items() if stand_ins or value is None]
    return found


def _named(archive: zipfile.ZipFile, name: str) -> str | None:
    return next((part for part in archive.namelist() if part.lower() == name), None)


def _parsed(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(part) if (part := _named(archive, name)) else "<a/>")


def sheet_part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """Return the name of the archive's file that holds a sheet's cells."""
    book, links = (_parsed(archive, f"xl/{n}") for n in ("workbook.xml", "_rels/workbook.xml.rels"))
    entries = (entry for entry in book.iterfind("*/{*}sheet") if entry.get("name") == sheet)
    keys = {value for e in entries for name, value in e.items() if name.endswith("}id")}
    target = next((link.get("Target", "").lower() for link in links if link.get("Id") in keys), "")
    return _named(archive, target[1:] if target.startswith("/") else f"xl/{target}")


def read_markup(content: bytes, sheet: str, with_formats: bool) -> Markup:
    """Return what is known of a sheet's cells. Their formats cost time, and are optional."""
    if not content.startswith(ZIP):
        return Markup(days_from_1904=_OLD_1904 in content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        book, part = _parsed(archive, "xl/workbook.xml"), sheet_part(archive, sheet)
        cells = archive.read(part) if part else b""
        percent = _percent_cells(cells, _parsed(archive, "xl/styles.xml")) if with_formats else {}
    settings = {name for element in book for name, value in element.items() if value in _TRUE}
    hidden = [int(_attribute(row, b"r") or 0) for row in _ROW.findall(cells)]
    uncalculated = _uncalculated(cells, "fullCalcOnLoad" in settings)
    return Markup("date1904" in settings, hidden, percent, uncalculated)
