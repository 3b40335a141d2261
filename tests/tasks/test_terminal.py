import polars as pl
import pytest
from rich.text import Text

from obligor.models.exhibits import Table
from obligor.tasks.report.terminal import show


@pytest.mark.parametrize("width", [40, 80, 200])
def test_a_wide_table_keeps_every_name_and_figure_whole(width, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", str(width))
    figures = {f"Validation measure {n}": [f"0.0147{n}", f"-12.5{n}%"] for n in range(10)}
    reasons = {"Why": ["a long reason that has to be wrapped between its words " * 2, None]}
    frame = pl.DataFrame({"Specification": ["scorecard", "dynamic_probit"]} | figures | reasons)
    show([Table("Comparison", frame)], simulated=False)
    lines = Text.from_ansi(capsys.readouterr().err).plain.splitlines()
    assert max(map(len, lines)) <= width
    words = set(" ".join(lines).split())
    assert words >= {cell for column in figures.values() for cell in column}
    assert words >= {"Specification", "dynamic_probit", "Validation", "wrapped"}
