"""Tables and small plots as HTML for a notebook. Whatever came from a user is escaped."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from .exhibits import Notice, Table

_WIDTH, _LABELS, _LINE, _TOP = 380, 120, 17, 24
_LETTERS = 20
_COLOURS = {"green": "#1e8a4c", "amber": "#d18b00", "red": "#c62f2f"}


def _marked(level: object) -> str:
    """Return the style of a bar in a traffic light's colour, which suits light and dark themes."""
    colour = _COLOURS.get(str(level))
    return f";border-left:4px solid {colour};padding-left:.6em" if colour else ""


def _cell(value: object, shape: str | None, is_status: bool) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "<td></td>"
    if isinstance(value, float):
        return f"<td>{value:{shape or '.4g'}}</td>"
    return f'<td style="text-align:left{_marked(is_status and value)}">{escape(str(value))}</td>'


def exhibit_html(exhibit: Notice | Table) -> str:
    if isinstance(exhibit, Notice):
        return f'<p style="margin:.4em 0{_marked(exhibit.level)}">{escape(exhibit.text)}</p>'
    columns = exhibit.frame.get_columns()
    head = "".join(
        f'<th style="text-align:{"right" if column.dtype.is_float() else "left"}">'
        f"{escape(column.name)}</th>"
        for column in columns
    )
    shapes = [exhibit.formats.get(column.name) for column in columns]
    lights = [column.name == "Status" for column in columns]
    lines = ("".join(map(_cell, row, shapes, lights)) for row in exhibit.frame.rows())
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    note = f"<p><small>{escape(exhibit.note)}</small></p>" if exhibit.note else ""
    return (
        f"<details{'' if exhibit.folded else ' open'}><summary><b>{escape(exhibit.title)}</b>"
        f"</summary><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{note}"
        "</details>"
    )


def _cut_short(text: str, letters: int) -> str:
    return escape(text if len(text) <= letters else f"{text[: letters - 1]}…")


def woe_plot(
    title: str, labels: Sequence[str], woe: Sequence[float], shares: Sequence[float], reach: float
) -> str:
    """Return an SVG of one bar for each bin, on an axis from -`reach` to `reach`."""
    half, height = (_WIDTH - _LABELS - 110) / 2, _TOP + _LINE * len(labels) + 8
    zero = _LABELS + 36 + half
    marks = [f'<text x="4" y="14" font-weight="bold">{_cut_short(title, 52)}</text>']
    for line, (label, value, share) in enumerate(zip(labels, woe, shares, strict=True)):
        top, length = _TOP + _LINE * line, half * abs(value) / (reach or 1)
        left, colour = (zero, "#0072B2") if value >= 0 else (zero - length, "#D55E00")
        at, anchor = (zero + length + 3, "start") if value >= 0 else (left - 3, "end")
        marks.append(
            f"<g><title>{escape(label)}</title>"
            f'<text x="{_LABELS}" y="{top + 11}" text-anchor="end">{_cut_short(label, _LETTERS)}'
            f'</text><rect x="{left:.1f}" y="{top}" width="{length:.1f}" height="{_LINE - 3}" '
            f'fill="{colour}"/><text x="{at:.1f}" y="{top + 11}" text-anchor="{anchor}">'
            f'{value:.2f}</text><text x="{_WIDTH - 10}" y="{top + 11}" text-anchor="end" '
            f'opacity="0.6">{share:.0%}</text></g>'
        )
    marks.append(f'<path d="M{zero} {_TOP - 2}V{height - 9}" stroke="currentColor"/>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{_WIDTH}" height="{height}" '
        f'font-size="11" fill="currentColor" style="vertical-align:top">{"".join(marks)}</svg>'
    )


def page(title: str, parts: Iterable[str]) -> str:
    # The classes keep a notebook from typesetting what stands between two dollar signs.
    opening = f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
    return f"{opening}{''.join(parts)}</div>"
