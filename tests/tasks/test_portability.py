"""What differs on Windows, as far as another system can show it."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from obligor.conf.errors import InputError, RunError
from obligor.tasks.execution.temporary_server import unused_profile
from obligor.tasks.machine.windows import check_paths
from obligor.tasks.reading.database import read_only_uri
from obligor.tasks.storage import files
from obligor.tasks.storage.workspace import Workspace
from tests.studies import study_of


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


@pytest.mark.parametrize("name", ["aux", "CON", "nul.2024", "com1"])
def test_windows_refuses_the_name_of_a_device(name):
    for study in (
        study_of(name=name),
        study_of().replace(specifications={name: {"model": "logit"}}),
    ):
        with pytest.raises(InputError, match="for a device"):
            check_paths(PureWindowsPath("C:/risk"), study)
    check_paths(PureWindowsPath("C:/risk"), study_of(name=f"my {name}"))


def test_windows_refuses_paths_that_would_grow_too_long():
    home = PureWindowsPath("C:/Users/modeller/Documents/obligor-workspace")
    check_paths(home, study_of(name="corporates"))
    with pytest.raises(InputError, match="260 characters"):
        check_paths(home, study_of(name="c" * 80))


@pytest.mark.skipif(os.name == "nt", reason="another signal stands in for Ctrl-Break")
def test_a_child_that_is_sent_a_break_gets_to_tidy_up():
    stand_in = "import signal; signal.SIGBREAK = signal.CTRL_BREAK_EVENT = signal.SIGUSR1\n"
    stand_in += "from obligor.tasks.serving import children\n"
    runner = stand_in + (
        "import sys, time; children.stop_on_break()\n"
        "signal.signal(signal.SIGTERM, lambda *_: sys.exit(7)); print(flush=True); time.sleep(30)"
    )
    tether = stand_in + (
        "import subprocess, sys\n"
        f"child = subprocess.Popen([sys.executable, '-c', {runner!r}], stdout=subprocess.PIPE)\n"
        "child.terminate = child.kill\n"
        "child.stdout.readline(); children._ask_to_stop(child); print(child.wait())"
    )
    assert python(tether).stdout.strip() == b"7"


def test_a_users_own_prefect_profile_is_said_to_be_unused(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    assert unused_profile() is None
    profile = 'active = "team"\n[profiles.team]\nPREFECT_API_URL = "http://me:secret@risk/api"'
    files.write_text(tmp_path / ".prefect" / "profiles.toml", profile)
    assert unused_profile().endswith(
        "'team' is not used: set PREFECT_API_URL to run on http://risk/api"
    )
