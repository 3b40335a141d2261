"""A report as one HTML file that loads nothing and runs nothing."""

import base64
from pathlib import Path

import jinja2

from ...models.exhibits import Chart, Notice
from ..storage.files import write_text
from .charts import png
from .document import Report, cells, is_numeric, without_empty_notes


def write_page(report: Report, path: Path) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["notice"] = lambda exhibit: isinstance(exhibit, Notice)
    environment.tests["chart"] = lambda exhibit: isinstance(exhibit, Chart)
    html = environment.get_template("page.html").render(
        report=report,
        cells=cells,
        without_empty_notes=without_empty_notes,
        is_numeric=is_numeric,
        image=lambda chart: base64.b64encode(png(chart)).decode(),
    )
    return write_text(path, html)
