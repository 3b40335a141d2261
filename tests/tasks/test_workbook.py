"""An exported workbook loses no text."""

import openpyxl
import polars as pl
import pytest

from obligor.models.exhibits import Table
from obligor.tasks.export.workbook import write_workbook


@pytest.mark.parametrize(
    "text", [", ".join(map(str, range(12_000))), "\U0001f3e6" * 20_000], ids=["codes", "wide"]
)
def test_a_text_too_long_for_a_cell_continues_on_another_sheet(text, tmp_path):
    table = Table("Bins", pl.DataFrame({"Bin": ["short", text]}))
    write_workbook({"Bins": [table]}, tmp_path / "model.xlsx")
    book = openpyxl.load_workbook(tmp_path / "model.xlsx")
    assert book["Bins"]["A3"].value == "short"
    assert book["Bins"]["A4"].value.startswith("[In full in row 1 of 'Long texts']")
    (pieces,) = book["Long texts"].values
    assert "".join(pieces) == text
    assert max(len(piece.encode("utf-16-le")) for piece in pieces) <= 2 * 32_767
