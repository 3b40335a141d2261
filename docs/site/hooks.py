"""Give the site the pages that lie outside docs/ or are not Markdown, and lead the links to them.

The manual's links are written for the repository. In the site the README is the home page, the
notebook is a page, and each source file that the manual links to is a page under source/.
"""

import posixpath
import re
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory

import nbclient
import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbformat import NotebookNode

ROOT = Path(__file__).parents[2]
_RELATIVE_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=[)#])")
_HOME, _NOTEBOOK = "README.md", "docs/notebook.ipynb"
_PAGES = {_HOME: "index.md", _NOTEBOOK: "notebook.md"}


def _target(link: str, page: str) -> str:
    """Return the path, from the repository's root, to which a link on a page of the site leads."""
    folder = "" if page == _PAGES[_HOME] else posixpath.join("docs", posixpath.dirname(page))
    return posixpath.normpath(posixpath.join(folder, link))


def _in_site(path: str) -> str:
    """Return where a file or folder of the repository lies in the site."""
    if path in _PAGES:
        return _PAGES[path]
    if path.startswith("docs/") and not path.endswith((".py", ".yml")):
        return path.removeprefix("docs/")
    return f"source/{path.lstrip('.')}.md"


def _output(output: NotebookNode) -> str:
    """Return a cell's output as a block of HTML, which the search leaves out."""
    shown = output.get("data", {"text/plain": output.get("text", "")})
    html = shown.get("text/html") or f"<pre>{escape(shown['text/plain'])}</pre>"
    return f'<div class="output" data-search-exclude>{html}</div>'


def notebook_page(notebook: NotebookNode) -> str:
    """Return a notebook as Markdown, with whatever outputs its cells have."""
    parts = []
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        parts += map(_output, cell.get("outputs", []))
    return "\n\n".join([*parts, f"To run this page, open `{_NOTEBOOK}` in Jupyter."])


def _notebook(*, run: bool) -> NotebookNode:
    """Return the notebook, which is stored without outputs. It gets them if it is run."""
    notebook = nbformat.read(ROOT / _NOTEBOOK, as_version=4)
    if run:
        with TemporaryDirectory() as folder:
            nbclient.execute(notebook, cwd=folder, kernel_name="python3")
    return notebook


def _source_page(path: str) -> str:
    """Return a page that shows a source file or lists a folder, and that the search leaves out."""
    source = ROOT / path
    if source.is_dir():
        text = "\n".join(sorted(entry.name for entry in source.glob("[!_.]*")))
    else:
        text = source.read_text(encoding="utf-8")
    language = source.suffix.lstrip(".") or "text"
    return f"---\nsearch: {{exclude: true}}\n---\n# `{path}`\n\n````{language}\n{text}\n````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the home page, the notebook and the linked source files to the site."""
    home = (ROOT / _HOME).read_text(encoding="utf-8")
    files.append(File.generated(config, _PAGES[_HOME], content=home))
    notebook = notebook_page(_notebook(run=config.extra["run_notebook"]))
    files.append(File.generated(config, _PAGES[_NOTEBOOK], content=notebook))
    linked = {
        _target(link, page.src_uri)
        for page in files.documentation_pages()
        for link in _RELATIVE_LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        # A missing file gets no page, so that the build reports the link to it.
        if _in_site(path).startswith("source/") and (ROOT / path).exists():
            files.append(File.generated(config, _in_site(path), content=_source_page(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Return a page's text with its links rewritten from the repository's layout to the site's."""
    here = page.file.src_uri
    if here.startswith("source/"):
        return markdown

    def relinked(link: re.Match[str]) -> str:
        return posixpath.relpath(_in_site(_target(link[0], here)), posixpath.dirname(here) or ".")

    return _RELATIVE_LINK.sub(relinked, markdown)
