import sqlite3
from contextlib import closing

import pytest

from obligor.tasks.execution.blank_stores import from_blank


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "obligor"


def opened(store):
    """Whether the store had to be built, and the rows that it held before one was added."""
    with from_blank("mlflow", store), closing(sqlite3.connect(store)) as database:
        built = not database.execute("SELECT * FROM sqlite_master").fetchall()
        database.execute("CREATE TABLE IF NOT EXISTS runs (name)")
    with closing(sqlite3.connect(store)) as database, database:
        rows = database.execute("SELECT count(*) FROM runs").fetchone()[0]
        database.execute("INSERT INTO runs VALUES ('a run')")
    return built, rows


def test_only_the_first_store_is_built_and_no_run_reaches_another(cache, tmp_path):
    found = [opened(tmp_path / name) for name in ("a.db", "a.db", "b.db", "c.db")]
    assert found == [(True, 0), (False, 1), (False, 0), (False, 0)]


def test_a_damaged_blank_is_built_again(cache, tmp_path):
    opened(tmp_path / "a.db")
    (blank,) = cache.iterdir()
    blank.write_bytes(blank.read_bytes()[:200])
    assert [opened(tmp_path / name) for name in ("b.db", "c.db")] == [(True, 0), (False, 0)]


def test_a_cache_that_cannot_be_written_is_done_without(cache, tmp_path):
    cache.parent.write_text("a file")
    assert [opened(tmp_path / name) for name in ("a.db", "b.db")] == [(True, 0)] * 2
