"""A verdict as Markdown, for the pages of Prefect and MLflow."""

import re
from collections.abc import Sequence

from ...models.exhibits import Notice, Table
from .document import cells, is_numeric, without_empty_notes


def escaped(text: str) -> str:
    """Escape text so that it makes no emphasis, link, image, HTML or end of a cell."""
    # An underscore inside a word is no markup, and some pages show the source.
    return re.sub(r"([\\`*\[\]<>#|~&]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))


def _block(exhibit: Notice | Table) -> str:
    if isinstance(exhibit, Notice):
        flag = f"**{exhibit.level.title()}:** " if exhibit.level in ("amber", "red") else ""
        return flag + escaped(exhibit.text)
    table = without_empty_notes(exhibit)
    header = [escaped(name) for name in table.frame.columns]
    rule = ["---:" if numeric else ":---" for numeric in is_numeric(table)]
    rows = [header, rule, *([escaped(cell) for cell in row] for row in cells(table))]
    return f"### {escaped(table.title)}\n\n" + "\n".join(f"| {' | '.join(r)} |" for r in rows)


def markdown(verdict: Sequence[Notice | Table], simulated: bool) -> str:
    blocks = ["**These results are on simulated data.**"] if simulated else []
    return "\n\n".join([*blocks, *map(_block, verdict)])
