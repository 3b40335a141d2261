"""The manual's notebook runs on a real kernel."""

from pathlib import Path
from runpy import run_path

import nbclient
import nbformat
import pytest

from obligor.tasks.reading.study import load_study

NOTEBOOK = Path(__file__).parents[1] / "docs" / "notebook.ipynb"


@pytest.mark.server
def test_the_notebook_runs_shows_its_results_and_leaves_a_study(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300, kernel_name="python3")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    assert any("best on validation" in page and "data:image/png" in page for page in pages)
    assert sum("best on validation" in page for page in pages) == 1
    assert any("Validation tests" in page for page in pages)
    assert load_study(tmp_path / "study.yaml").specifications
    site_page = run_path(str(NOTEBOOK.parent / "site" / "hooks.py"))["notebook_page"](notebook)
    assert site_page.count('<div class="output"') == len(outputs)
    assert "best on validation" in site_page
