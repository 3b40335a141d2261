"""Write a model document as a Word file. A user's text is never markup, a field or a link."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from datetime import UTC, datetime
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml.table import CT_Tc
from docx.shared import Pt
from docx.text.paragraph import Paragraph

from ...models.exhibits import Chart, Notice, Table
from ...models.export.document.blocks import (
    Absent,
    Blank,
    Block,
    Chapter,
    Form,
    ModelDocument,
    Subheading,
)
from ..report.charts import pngs_for_paper
from ..report.document import cells, is_numeric, without_empty_notes
from ..storage.files import replacing
from .word_styles import FILLS, TEXT_HEIGHT, TEXT_WIDTH, element, shading, styled_file
from .word_tables import GAP, column_groups, column_sizes, widths, wrapped_lines

BLANK = "[To be completed]"
SIMULATED = "Simulated data: no figure here describes real obligors."
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_UNBROKEN_LINES = 16
"""A table of up to this many lines stays on one page."""
_MOST_PROPERTY = 255


def _plain(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


def _field_mark(paragraph: Paragraph, kind: str) -> None:
    paragraph.add_run().element.append(element("fldChar", fldCharType=kind))


def _open_field(paragraph: Paragraph, code: str) -> None:
    _field_mark(paragraph, "begin")
    paragraph.add_run().element.append(element("instrText", code))
    _field_mark(paragraph, "separate")


def _field(paragraph: Paragraph, code: str, shown: str = "") -> None:
    _open_field(paragraph, code)
    paragraph.add_run(shown)
    _field_mark(paragraph, "end")


def _bookmark(number: int) -> str:
    return f"_Toc{number + 1:08}"


@lru_cache(maxsize=256)
def _empty_cell(
    points: float,
    style_id: str,
    fill: str | None,
    *,
    is_held: bool,
    is_right: bool,
    follows_right: bool,
) -> Any:
    """Return a table's cell that ends in an empty paragraph. Copying it beats building another."""
    cell: Any = CT_Tc.new()
    cell.width = Pt(points)
    paragraph = Paragraph(cell.p_lst[0], cell)
    paragraph._p.style = style_id
    if is_held:
        paragraph.paragraph_format.keep_with_next = True
    if is_right:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    elif follows_right:
        paragraph.paragraph_format.left_indent = Pt(GAP)
    if fill:
        cell.get_or_add_tcPr().append(shading(fill))
    return cell


class _WordWriter:
    def __init__(self) -> None:
        self.file = styled_file()
        # Setting a style by its name searches all styles, which long tables cannot afford.
        self.styles = {style.name: style.style_id for style in self.file.styles}
        self.numbers: Counter[str] = Counter()

    def fill(self, paragraph: Any, text: str, style: str) -> Paragraph:
        paragraph._p.style = self.styles[style]
        if text:
            paragraph.add_run(_plain(text))
        return paragraph

    def paragraph(self, text: str, style: str = "Normal") -> Paragraph:
        return self.fill(self.file.add_paragraph(), text, style)

    def caption(self, kind: str, title: str, *, continued: bool = False) -> None:
        """Add a caption. A field numbers it, so that Word can count on after an edit."""
        if continued:
            self.paragraph(f"{title} (continued)", "Caption")
            return
        self.numbers[kind] += 1
        paragraph = self.paragraph(f"{kind} ", "Caption")
        _field(paragraph, f"SEQ {kind}", str(self.numbers[kind]))
        paragraph.add_run(_plain(f". {title}"))

    def grid(
        self,
        rows: Sequence[Sequence[str | None]],
        points: Sequence[float],
        right: Sequence[bool],
        *,
        small: bool = False,
    ) -> Any:
        """Add a table whose first row is its head, which each page repeats."""
        table = self.file.add_table(0, len(points), "Exhibit")
        table.autofit = False
        for column, width in zip(table.columns, points, strict=True):
            column.width = Pt(width)
        is_short = wrapped_lines(rows, points) <= _UNBROKEN_LINES
        for number, texts in enumerate(rows):
            row: Any = table._tbl.add_tr()
            marks = ["cantSplit"] if number else ["cantSplit", "tblHeader"]
            row.get_or_add_trPr().extend(map(element, marks))
            # Neither the head nor the last line stands alone on a page.
            is_held = is_short or number < 3 or number >= len(rows) - 2
            usual = f"Table {'Text' if number else 'Head'}{' Small' if small else ''}"
            for at, text in enumerate(texts):
                empty = _empty_cell(
                    points[at],
                    self.styles["Table Blank" if text is None else usual],
                    FILLS.get(text or "") if rows[0][at] == "Status" else None,
                    is_held=is_held,
                    is_right=right[at],
                    follows_right=at > 0 and right[at - 1],
                )
                row.append(cell := deepcopy(empty))
                if text != "":
                    cell[-1].add_r().text = BLANK if text is None else _plain(text)
        return table

    def table(self, whole: Table) -> None:
        table = without_empty_notes(whole)
        head, body, numeric = table.frame.columns, cells(table), is_numeric(table)
        if not head or not body:
            self.paragraph(f"{table.title}: no rows. {table.note}".strip())
            return
        sizes, small = column_sizes(head, body, numeric)
        labels = sum(1 for _ in takewhile(lambda is_number: not is_number, numeric[:2]))
        groups = column_groups([least for least, _ in sizes], max(labels, 1))
        for group in groups:
            self.caption("Table", table.title, continued=group is not groups[0])
            rows = [[row[at] for at in group] for row in (head, *body)]
            points = widths([sizes[at] for at in group])
            self.grid(rows, points, [numeric[at] for at in group], small=small)
            self.paragraph(table.note if group is groups[-1] else "", "Note")

    def form(self, form: Form) -> None:
        if form.title:
            self.caption("Table", form.title)
        count = len(form.columns)
        points = [TEXT_WIDTH.pt / count] * count
        table = self.grid([form.columns, *form.rows], points, [False] * count)
        for row, texts in zip(table.rows[1:], form.rows, strict=True):
            if "" in texts:
                row.height = Pt(32)
        self.paragraph("", "Note")

    def chart(self, chart: Chart) -> None:
        pictures = pngs_for_paper(chart)
        for number, picture in enumerate(pictures):
            self.caption("Figure", chart.title, continued=number > 0)
            paragraph = self.paragraph("", "Figure")
            shape: Any = paragraph.add_run().add_picture(io.BytesIO(picture), TEXT_WIDTH)
            if (share := 0.9 * TEXT_HEIGHT / shape.height) < 1:
                shape.width, shape.height = int(shape.width * share), int(shape.height * share)
            shape._inline.docPr.set("descr", _plain(chart.title))
            if chart.note and number == len(pictures) - 1:
                paragraph.paragraph_format.keep_with_next = True
                self.paragraph(chart.note, "Note")

    def block(self, block: Block) -> None:
        match block:
            case Notice(text, "info"):
                self.paragraph(text)
            case Notice(text, level):
                self.paragraph(f"{level.title()}: {text}", f"Finding {level.title()}")
            case Table():
                self.table(block)
            case Chart():
                self.chart(block)
            case Form():
                self.form(block)
            case Subheading(text):
                self.paragraph(text, "Heading 2")
            case Absent(text):
                self.paragraph(text, "Absent")
            case Blank(prompt):
                self.paragraph(f"[To be written by the bank. {prompt}]", "Bank To Write")

    def chapter(self, number: int, chapter: Chapter) -> None:
        heading: Any = self.paragraph(chapter.title, "Heading 1")
        heading.paragraph_format.page_break_before = chapter.new_page or None
        start = element("bookmarkStart", id=number, name=_bookmark(number))
        heading.runs[0].element.addprevious(start)
        heading._p.append(element("bookmarkEnd", id=number))
        for block in chapter.blocks:
            self.block(block)

    def contents(self, chapters: Sequence[Chapter]) -> None:
        """Add the table of contents. Word adds the page numbers when it updates the field."""
        self.paragraph("Contents", "TOC Heading")
        for number, chapter in enumerate(chapters):
            line: Any = self.paragraph("", "toc 1")
            if not number:
                _open_field(line, r'TOC \o "1-1" \h')
            link = element("hyperlink", anchor=_bookmark(number))
            link.append(line.add_run(chapter.title).element)
            line._p.append(link)
            if number == len(chapters) - 1:
                _field_mark(line, "end")
        self.paragraph("To add page numbers in Word, right-click the list and update it.", "Note")

    def front(self, document: ModelDocument) -> None:
        name = f"{document.title}: {document.subtitle}"
        properties, page = self.file.core_properties, self.file.sections[0]
        properties.title = _plain(name)[:_MOST_PROPERTY]
        properties.author = properties.last_modified_by = "obligor"
        properties.comments = SIMULATED if document.simulated else ""
        properties.created = properties.modified = datetime.now(UTC)
        running = f"{name}. {SIMULATED}" if document.simulated else name
        self.fill(page.header.paragraphs[0], running, "Header")
        _field(self.fill(page.footer.paragraphs[0], "Page ", "Footer"), "PAGE")
        self.paragraph(document.title, "Title")
        self.paragraph(document.subtitle, "Subtitle")
        if document.simulated:
            self.paragraph(SIMULATED, "Simulated")
        for text in document.preface:
            self.paragraph(text)
        self.contents(document.chapters)


def write_word(document: ModelDocument, path: Path) -> None:
    writer = _WordWriter()
    writer.front(document)
    for number, chapter in enumerate(document.chapters):
        writer.chapter(number, chapter)
    with replacing(path) as scratch:
        writer.file.save(str(scratch))
