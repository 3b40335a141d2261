"""Fixtures for all tests: one real Prefect server, the command line, and the public data."""

import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from dataclasses import dataclass
from pathlib import Path

import certifi
import pytest
from hypothesis import settings

from obligor.tasks.execution.blank_stores import from_blank
from obligor.tasks.execution.garbage import collect_rarely
from obligor.tasks.storage.workspace import stay_offline
from tests.remedies import follow_every_remedy

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_END_OF_CERTIFICATE = "-----END CERTIFICATE-----\n"
# Automations and the catalogue of blocks take over a third of a Prefect server's start.
LEAN = {
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(url, process, seconds=240):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and process.poll() is None:
        try:
            opener.open(url, timeout=5).close()
            return
        except OSError:
            time.sleep(0.3)
    raise RuntimeError(f"{url} did not come up")


def without_servers():
    """An environment in which a command must start whatever it needs."""
    ours = ("PREFECT_", "MLFLOW_", "OBLIGOR_")
    return {key: value for key, value in os.environ.items() if not key.startswith(ours)}


def python_path(first):
    """A PYTHONPATH that begins with `first`, for a process that a test starts."""
    return os.pathsep.join(map(str, filter(None, [first, Path(__file__).with_name("startup")])))


def pytest_configure(config):
    """Set before any test imports Prefect or MLflow, so that neither reaches a developer's own."""
    for name in set(os.environ) - set(without_servers()):
        del os.environ[name]
    stay_offline()
    follow_every_remedy()
    collect_rarely()
    # Idle BLAS threads spin, on the core that the other test process needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["PYTHONPATH"] = python_path(os.environ.get("PYTHONPATH"))
    home = config.cache.mkdir(f"prefect-{os.environ.get('PYTEST_XDIST_WORKER', 'main')}")
    os.environ["PREFECT_HOME"] = str(home)
    # The user's key and the blank databases stay out of the developer's home.
    os.environ["XDG_CONFIG_HOME"] = str(config.cache.mkdir("configuration"))
    os.environ["XDG_CACHE_HOME"] = str(config.cache.mkdir("caches"))
    # Each of a flow's many clients would read all the world's certificates, for plain HTTP.
    first = Path(certifi.where()).read_text("utf-8").partition(_END_OF_CERTIFICATE)[0]
    (home / "one.pem").write_text(first + _END_OF_CERTIFICATE, "utf-8")
    os.environ["PREFECT_API_SSL_CERT_FILE"] = str(home / "one.pem")
    os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{free_port()}/api"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what `make quick` leaves out by the fixtures that it uses, and order the files."""
    # The short files of `tasks` come last, so that both test processes end at about the same time.
    items.sort(key=lambda item: item.nodeid.startswith("tests/tasks/"))
    for item in items:
        parameters = re.findall(r"\w+", item.name.partition("[")[2])
        if {"prefect_server", "postgres", "mariadb"} & {*item.fixturenames, *parameters}:
            item.add_marker(pytest.mark.server)
        if "public_data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The server behind PREFECT_API_URL. Every test that runs a flow needs it."""
    url = os.environ["PREFECT_API_URL"]
    port = url.removesuffix("/api").rpartition(":")[2]
    home = tmp_path_factory.mktemp("prefect")
    command = ["prefect", "server", "start", "--port", port, "--no-ui"]
    # Each of these would poll the database throughout. Only `serve` needs any of them.
    services = ("SCHEDULER", "LATE_RUNS", "FOREMAN", "PAUSE_EXPIRATIONS", "CANCELLATION_CLEANUP")
    services += ("EVENT_PERSISTER", "DB_VACUUM", "REPOSSESSOR", "CLEANUP_RECONCILER")
    idle = [f"PREFECT_SERVER_SERVICES_{name}_ENABLED" for name in services]
    with from_blank("prefect", home / "prefect.db"), (home / "server.log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", *command],
            env=os.environ | {"PREFECT_HOME": str(home)} | LEAN | dict.fromkeys(idle, "false"),
            stdout=log,
            stderr=log,
        )
        wait_for(f"{url}/health", server)
    try:
        yield url
        from prefect.logging.handlers import APILogHandler

        APILogHandler().flush()
    finally:
        server.terminate()
        server.wait(60)


@pytest.fixture(scope="session")
def new_workspace(tmp_path_factory):
    return lambda: tmp_path_factory.mktemp("workspace")


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


def obligor(*arguments):
    """Run a command in this process, which spares importing the stack again."""
    import contextlib
    import io

    from obligor.flows.cli import main

    out, err, code = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = int(stop.code or 0)
    return Finished(code, out.getvalue(), err.getvalue())


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data files; docs/results.md says where to get them."""
    folder = Path(os.environ.get("PUBLIC_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "american_bankruptcy.csv").exists():
        pytest.skip(f"the public data files are not in {folder}; set PUBLIC_DATA")
    return folder
