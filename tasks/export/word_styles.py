"""The page and the named styles of a Word file. A bank restyles it by editing these."""

from typing import Any

from docx import Document
from docx.document import Document as WordFile
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

TEXT_WIDTH, TEXT_HEIGHT = Mm(170), Mm(250)
CELL_POINTS, SMALL_POINTS, CELL_MARGIN = 8, 6.5, 3
FILLS = {"green": "C6EFCE", "amber": "FFE0B2", "red": "FFC7CE"}
_FONT, _INK, _GREY, _YELLOW = "Arial", "1F3864", "555555", "FFFF99"
# The elements that the schema wants after a paragraph's borders and shading.
_AFTER_SHADING = ("w:tabs", "w:spacing", "w:ind", "w:contextualSpacing", "w:jc", "w:outlineLvl")


def element(name: str, inner: str = "", /, **attributes: object) -> Any:
    """Return a WordprocessingML element. The arguments are markup, so never pass a user's text."""
    written = "".join(f' w:{key}="{value}"' for key, value in attributes.items())
    return parse_xml(f"<w:{name} {nsdecls('w')}{written}>{inner}</w:{name}>")


def shading(fill: str) -> Any:
    return element("shd", val="clear", color="auto", fill=fill)


def _style(
    file: WordFile,
    name: str,
    size: float,
    space: tuple[float, float],
    colour: str = "",
    *,
    bold: bool = False,
    fill: str = "",
) -> Any:
    styles: Any = file.styles
    if name not in styles:
        added = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name == "toc 1")
        added.base_style = styles["Normal"]
    style = styles[name]
    # The template's theme fonts would overrule the name.
    for themed in style.element.xpath("w:rPr/w:rFonts"):
        themed.getparent().remove(themed)
    font, paragraph = style.font, style.paragraph_format
    font.name, font.size, font.bold, font.italic = _FONT, Pt(size), bold, False
    if colour:
        font.color.rgb = RGBColor.from_string(colour)
    paragraph.space_before, paragraph.space_after = Pt(space[0]), Pt(space[1])
    if fill:
        style.element.pPr.insert_element_before(shading(fill), *_AFTER_SHADING)
    return style


def _table_styles(file: WordFile) -> None:
    for name, bold, fill in (("Text", False, ""), ("Head", True, ""), ("Blank", False, _YELLOW)):
        for ending, size in (("", CELL_POINTS), (" Small", SMALL_POINTS)):
            style = _style(file, f"Table {name}{ending}", size, (1.5, 1.5), bold=bold, fill=fill)
            style.paragraph_format.line_spacing = 1
    styles: Any = file.styles
    grid = styles.add_style("Exhibit", WD_STYLE_TYPE.TABLE).element
    rule = 'w:val="single" w:sz="4" w:space="0" w:color="BFBFBF"'
    rules = "".join(f"<w:{side} {rule}/>" for side in ("top", "bottom", "insideH"))
    margins = "".join(f'<w:{s} w:w="{CELL_MARGIN * 20}" w:type="dxa"/>' for s in ("left", "right"))
    inner = f"<w:tblBorders>{rules}</w:tblBorders><w:tblCellMar>{margins}</w:tblCellMar>"
    head = '<w:tcPr><w:shd w:val="clear" w:color="auto" w:fill="DCE3EE"/></w:tcPr>'
    grid.extend([element("tblPr", inner), element("tblStylePr", head, type="firstRow")])


def styled_file() -> WordFile:
    """Return an empty A4 document."""
    file = Document()
    page = file.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Mm(20)
    page.top_margin = page.bottom_margin = Mm(22)
    page.header_distance = page.footer_distance = Mm(11)
    _style(file, "Normal", 10, (0, 6)).paragraph_format.line_spacing = 1.1
    _style(file, "Title", 26, (30, 6), _INK, bold=True)
    _style(file, "Subtitle", 15, (0, 18), _GREY)
    _style(file, "Heading 1", 14, (20, 6), _INK, bold=True)
    _style(file, "Heading 2", 11.5, (14, 4), _INK, bold=True)
    _style(file, "TOC Heading", 14, (20, 6), _INK, bold=True)
    _style(file, "Caption", 9, (10, 3), _INK, bold=True).paragraph_format.keep_with_next = True
    _style(file, "Figure", 10, (0, 2))
    _style(file, "Note", 8, (3, 9), _GREY)
    _style(file, "Bank To Write", 10, (6, 6), fill=_YELLOW)
    _style(file, "Absent", 10, (6, 6), fill="E7E7E7")
    _style(file, "Simulated", 11, (6, 12), bold=True, fill="F3D9F5")
    for level, fill in FILLS.items():
        _style(file, f"Finding {level.title()}", 10, (6, 6), fill=fill)
    _style(file, "Header", 8, (0, 0), _GREY)
    _style(file, "Footer", 8, (0, 0), _GREY).paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    tabs = _style(file, "toc 1", 10, (0, 3)).paragraph_format.tab_stops
    tabs.add_tab_stop(TEXT_WIDTH, WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    _table_styles(file)
    # The template is that of an old Word, which would open it in compatibility mode.
    for setting in file.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
        setting.set(qn("w:val"), "15")
    return file
