"""Long steps show a bar on a terminal, and leave nothing of it in a log."""

import io
import sys

import polars as pl
import pytest

from obligor.conf.source import Source
from obligor.tasks.reading.size import expected_rows
from obligor.tasks.report import progress_bar
from obligor.tasks.report.terminal import progress


def written(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress_bar, "_PATIENCE", 0)
    monkeypatch.setattr(progress_bar.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    for item in progress_bar.with_bar("abcd", 4, "[trials]"):
        assert list(progress_bar.with_bar("xyz", 3, "inner")) == ["x", "y", "z"]
        progress(f"item-{item}")
    assert progress_bar.bar_console() is None
    assert all(f"item-{item}" in stream.getvalue() for item in "abcd")
    return stream.getvalue()


def test_a_terminal_gets_one_bar_with_its_label_as_written(monkeypatch):
    text = written(monkeypatch, True)
    assert all(part in text for part in ("[trials]", "25%", "left"))
    assert "inner" not in text


def test_a_log_gets_only_the_lines(monkeypatch):
    assert len(written(monkeypatch, False).splitlines()) == 4


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_rows_of_a_file_are_foreseen(tmp_path, kind):
    path = tmp_path / f"firms.{kind}"
    getattr(pl.DataFrame({"x": range(10**6, 10**6 + 300_000)}), f"write_{kind}")(path)
    assert expected_rows(Source(path=str(path))) == pytest.approx(300_000, rel=0.001)
