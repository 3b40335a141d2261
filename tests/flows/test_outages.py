"""A tracking server that drops, a disk that fills, and a workspace that moves."""

import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.reading.model import read_model
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import free_port, obligor, wait_for
from tests.processes import command, runs_in, started
from tests.studies import write_study

pytestmark = pytest.mark.server

FIRMS = simulate_portfolio(600, 12, seed=6, level=0.7).firms
ONE = {"first": {"model": "logit"}}


class Relay:
    """Passes requests on to a local port, but hangs up on those whose number `drops` picks."""

    def __init__(self, port):
        self.target, self.count, self.drops = port, 0, lambda number: False
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                client = self.listener.accept()[0]
                server = socket.create_connection(("127.0.0.1", self.target))
                for ends in ((client, server), (server, client)):
                    threading.Thread(target=self.copy, args=ends, daemon=True).start()

    def copy(self, source, sink):
        with source, suppress(OSError):
            while data := source.recv(65536):
                if data.startswith((b"GET /", b"POST /", b"PUT /")):
                    self.count += 1
                    if self.drops(self.count):
                        break
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def mlflow_port(new_workspace):
    folder, port = new_workspace(), free_port()
    server = [sys.executable, "-m", "mlflow", "server", "--port", port, "--workers", 1]
    store = ["--backend-store-uri", "sqlite:///mlflow.db", "--allowed-hosts", "127.0.0.1:*"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    Tracker(Workspace.at(folder))  # It copies a blank store, where the server would build one.
    with started([*server, *store], cwd=folder, **quiet) as process:
        wait_for(f"http://127.0.0.1:{port}/health", process)
        yield port


@pytest.fixture
def relay(prefect_server, mlflow_port, monkeypatch):
    relay = Relay(mlflow_port)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", relay.url)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_JITTER", "0")
    with relay.listener:
        yield relay


def test_a_tracking_server_that_drops_briefly_is_retried(relay, tmp_path):
    relay.drops = lambda number: number % 10 in (7, 8, 9)
    study = write_study(tmp_path, FIRMS, specifications=ONE)
    done = obligor("develop", study, "--workspace", tmp_path / "workspace")
    assert done.code == 0, done.err
    assert relay.count > 30
    assert {run.info.status for run in runs_in(tmp_path / "workspace")[-2:]} == {"FINISHED"}
    versions = Tracker(Workspace.at(tmp_path / "workspace")).client.search_model_versions()
    assert len(versions) == 1


def test_a_tracking_server_that_stays_down_is_named_and_the_rerun_resumes(relay, tmp_path):
    workspace = tmp_path / "workspace"
    relay.drops = lambda number: any(workspace.glob("reports/*/*/first.json"))
    study = write_study(tmp_path, FIRMS, specifications=ONE)
    done = obligor("develop", study, "--workspace", workspace)
    assert done.code == 1
    assert f"The MLflow server at {relay.url} does not answer" in done.err
    assert not list(workspace.rglob("*.html"))
    assert read_model(next(workspace.rglob("first.json"))).converged

    relay.drops = lambda number: False
    assert "first: unchanged" in obligor("develop", study, "--workspace", workspace).err
    assert "RUNNING" not in {run.info.status for run in runs_in(workspace)}


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot limit the size of a process's files")
def test_a_disk_with_no_room_for_the_report_leaves_no_part_of_it(relay, tmp_path):
    workspace = tmp_path / "workspace"
    study = write_study(tmp_path, FIRMS, specifications=ONE)
    # The room runs out once the report is opened: a logged model's code is larger.
    limit = (
        "import resource, sys; sys.addaudithook(lambda event, given: event == 'open' "
        "and str(given[0]).endswith('report.html') "
        "and resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)))"
    )
    develop = command("develop", study, "--workspace", workspace, before=limit)
    done = subprocess.run(develop, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Could not write" in done.stderr
    assert "report.html" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(workspace.rglob("*report.html"))
    assert read_model(next(workspace.rglob("first.json"))).converged


def test_a_moved_workspace_still_loads_its_models_and_takes_new_runs(
    prefect_server, new_workspace, tmp_path
):
    old, new = new_workspace(), tmp_path / "restored copy"
    study = write_study(tmp_path, FIRMS, specifications=ONE)
    model = obligor("develop", study, "--workspace", old, "--json").json["specifications"]["first"]
    expected = read_model(Path(model["model"])).score(FIRMS)["pd"]
    shutil.move(old, new)
    out = tmp_path / "scores.parquet"
    arguments = ("simulated@champion", tmp_path / "firms.csv", "--out", out, "--workspace", new)
    assert obligor("score", *arguments).code == 0
    assert pl.read_parquet(out)["pd"].equals(expected)
    assert obligor("develop", study, "--workspace", new).code == 0
    assert not old.exists()
