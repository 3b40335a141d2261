"""The user's key and what it protects: kept results, Prefect's blocks and its temporary server."""

import json
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import httpx
import pytest
from cryptography.fernet import Fernet

from obligor.tasks.execution.block_key import block_key_settings
from obligor.tasks.execution.checkpoints import read_checkpoint, write_checkpoint
from obligor.tasks.machine.user_key import key_file, key_for
from obligor.tasks.storage.workspace import Workspace
from tests.conftest import without_servers
from tests.processes import started


@pytest.fixture(autouse=True)
def user(tmp_path, monkeypatch):
    """Return a call that switches to another user's configuration folder."""

    def become(name):
        monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / name))

    become("first")
    return become


def kept(folder, key="fit", result=0.06):
    before = set(folder.glob("*"))
    write_checkpoint(folder, key, result)
    [file] = set(folder.glob("*")) - before
    return file


def test_a_changed_swapped_or_unsigned_result_is_not_loaded(tmp_path):
    folder = tmp_path / "results"
    file, other = kept(folder), kept(folder, "another fit", 0.02)
    assert read_checkpoint(folder, "fit") == 0.06
    signature, unsigned = file.read_bytes().partition(b"\n")[0], pickle.dumps(0.02)
    for content in (signature + b"\n" + unsigned, other.read_bytes(), unsigned, b""):
        file.write_bytes(content)
        assert read_checkpoint(folder, "fit") is None


def test_results_are_shared_by_copying_the_key(tmp_path, user):
    kept(folder := tmp_path / "results")
    user("stranger")
    assert read_checkpoint(folder, "fit") is None
    shutil.copytree(tmp_path / "first", tmp_path / "worker")
    user("worker")
    assert read_checkpoint(folder, "fit") == 0.06


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_the_key_is_its_owners_alone(tmp_path, user, capsys):
    assert key_for("blocks") != key_for("checkpoints")
    assert [p.stat().st_mode & 0o777 for p in (key_file(), key_file().parent)] == [0o600, 0o700]
    shutil.copytree(tmp_path / "first", tmp_path / "careless")
    user("careless")
    key_file().chmod(0o644)
    assert key_for("blocks") is None
    assert "chmod 600" in capsys.readouterr().err


def test_without_a_folder_for_the_key_nothing_is_kept_and_that_is_said_once(tmp_path, user, capsys):
    kept(folder := tmp_path / "results")
    (tmp_path / "a file").touch()
    user("a file")
    write_checkpoint(folder, "another fit", 0.02)
    assert (read_checkpoint(folder, "fit"), len(list(folder.iterdir()))) == (None, 1)
    assert capsys.readouterr().err.count("set XDG_CONFIG_HOME") == 1


@pytest.fixture
def blocks(tmp_path, monkeypatch):
    """Return a workspace whose database holds its key, a user's block and an alert's address."""
    workspace, key = Workspace.at(tmp_path / "workspace"), Fernet.generate_key()
    (home := workspace.root / "prefect").mkdir(parents=True)
    monkeypatch.setenv("PREFECT_HOME", str(home))
    token = json.dumps(Fernet(key).encrypt(b"a password").decode())
    with closing(sqlite3.connect(home / "prefect.db")) as database, database:
        database.execute("CREATE TABLE configuration (key, value)")
        database.execute("CREATE TABLE block_document (id, name, data)")
        stored = json.dumps({"fernet_key": key.decode()})
        database.execute("INSERT INTO configuration VALUES ('ENCRYPTION_KEY', ?)", [stored])
        rows = [(1, "own", token), (2, "obligor-alerts-retired-1", token)]
        database.executemany("INSERT INTO block_document VALUES (?, ?, ?)", rows)
    return workspace, home / "prefect.db", key


def test_the_blocks_key_leaves_the_database_and_a_backup_needs_the_users(blocks, user, capsys):
    workspace, store, old = blocks
    [key] = block_key_settings(workspace).values()
    assert old not in store.read_bytes() and key.encode() not in store.read_bytes()
    user("stranger")
    block_key_settings(workspace)
    assert "cannot open its blocks own" in capsys.readouterr().err
    with closing(sqlite3.connect(store)) as database:
        [(data,)] = database.execute("SELECT data FROM block_document")
    assert Fernet(key).decrypt(json.loads(data)) == b"a password"


@pytest.mark.parametrize("setting", ["PREFECT_HOME", "PREFECT_SERVER_ENCRYPTION_KEY"])
def test_a_database_or_key_of_the_users_choice_is_left_alone(blocks, setting, monkeypatch):
    workspace, store, old = blocks
    monkeypatch.setenv(setting, "chosen")
    assert block_key_settings(workspace) == {}
    assert old in store.read_bytes()


TEMPORARY = """
import os, sys
from obligor.tasks.execution.temporary_server import await_server, start_server
from obligor.tasks.storage.workspace import Workspace

(workspace := Workspace.at(sys.argv[1])).activate()
start_server(workspace)
await_server()
print(os.environ["PREFECT_API_URL"], os.environ["PREFECT_API_AUTH_STRING"], flush=True)
sys.stdin.read()
"""


@pytest.mark.server
def test_the_temporary_server_needs_its_login_allows_no_origin_and_stores_no_key(tmp_path):
    program = [sys.executable, "-c", TEMPORARY, tmp_path / "workspace"]
    with started(program, env=without_servers(), stdin=subprocess.PIPE) as command:
        url, login = command.stdout.readline().split()
        page = {"Origin": "https://page.invalid"}
        with httpx.Client(base_url=url, headers=page, trust_env=False, timeout=60) as api:
            assert api.post("block_documents/filter").status_code == 401
            api.auth = tuple(login.split(":"))
            answer = api.post("block_types/", json={"name": "Own", "slug": "own"})
            assert "access-control-allow-origin" not in answer.headers
            block = {"block_type_id": answer.raise_for_status().json()["id"]}
            block["block_schema_id"] = api.post("block_schemas/", json=block).json()["id"]
            api.post("block_documents/", json=block | {"name": "own"}).raise_for_status()
        command.communicate()
    files = list(tmp_path.glob("workspace/prefect/prefect.db*"))
    assert files and not any(b"fernet_key" in file.read_bytes() for file in files)
