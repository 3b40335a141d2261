"""Export a model document, and read it back."""

import docx
from docx.table import Table

from tests.conftest import obligor


def exported_document(model, out, *flags):
    done = obligor("export", model, "--format", "docx", "--out", out, *flags)
    assert done.code == 0, done.err
    return docx.Document(out)


def chapters_of(document):
    """Each chapter's text by its number or first word: a line for each paragraph and table row."""
    chapters, lines = {}, []
    styles = {style.style_id: style.name for style in document.styles}
    for item in document.iter_inner_content():
        if isinstance(item, Table):
            lines += ["|".join(cell.text for cell in row.cells) for row in item.rows]
        elif styles.get(item._p.style) == "Heading 1":
            lines = chapters[item.text.partition(".")[0]] = []
        else:
            lines.append(item.text)
    return {key: "\n".join(own) for key, own in chapters.items()}
