"""What differs on Windows, as far as another system can show it."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from obligor.conf.errors import InputError, RunError
from obligor.tasks import files
from obligor.tasks.reading.database import read_only_uri
from obligor.tasks.workspace import Workspace


def held_open(monkeypatch, times):
    """Refuse to replace a file so many times, as Windows does while it is open."""
    refusals, replace = iter(range(times)), Path.replace

    def refusing(self, target):
        if next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)


def test_a_file_that_is_open_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    held_open(monkeypatch, 2)
    assert files.write_text(tmp_path / "scores.csv", "new").read_text() == "new"


def test_a_file_that_stays_open_is_kept_and_the_error_says_to_close_it(tmp_path, monkeypatch):
    path = files.write_text(tmp_path / "scores.csv", "old")
    held_open(monkeypatch, 100)
    with pytest.raises(RunError, match="close it"):
        files.write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"C:\My data\book.db", "file:///C:/My%20data/book.db?mode=ro"),
        (r"\\server\risk\book.db", "file:////server/risk/book.db?mode=ro"),
    ],
)
def test_sqlite_files_on_drives_and_shares_have_a_uri_without_a_host(path, uri):
    assert read_only_uri(PureWindowsPath(path)) == uri


def test_a_sqlite_file_with_an_odd_name_is_opened_for_reading_only(tmp_path):
    path = tmp_path / "50%20 #1.db"
    sqlite3.connect(path).close()
    with (
        closing(sqlite3.connect(read_only_uri(path), uri=True)) as database,
        pytest.raises(sqlite3.OperationalError, match="readonly"),
    ):
        database.execute("CREATE TABLE t (x)")


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, check=True, env=os.environ | environment)


def test_a_path_is_printed_under_a_code_page_that_lacks_its_letters():
    code = (
        "from obligor.flows.commands import obligor, print_summary; obligor(); "
        r"print_summary(lambda: {'report': '\u0141\xf3d\u017a'}, False)"
    )
    assert python(code, PYTHONIOENCODING="cp1252").stdout.strip() == b"Report: \\u0141\xf3d\\u017a"


@pytest.mark.parametrize("name", ["Risk%20Models", "why?"])
def test_a_workspace_that_a_database_url_would_misname_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="another meaning"):
        Workspace.at(tmp_path / name).activate()
    assert not list(tmp_path.iterdir())
