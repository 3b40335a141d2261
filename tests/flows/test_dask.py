"""A real Dask scheduler and two worker processes on loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import free_port, obligor
from tests.processes import eventually, runs_in, started
from tests.studies import write_study

pytestmark = pytest.mark.server

FIRMS = simulate_portfolio(600, 12, seed=6, level=1).firms
SPECIFICATIONS = {
    "scorecard": {"model": "logit", "encoding": "woe", "undersampling": {"ratio": 3}},
    "regimes": {
        "model": "smooth_transition",
        "transition": "leverage",
        "features": ["roa", "liquidity"],
        "bootstrap": 120,
    },
}


@pytest.fixture(scope="module")
def cluster(prefect_server):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        stack.enter_context(started([*dask, "scheduler", "--port", port, *local], **quiet))
        worker = [*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local]
        workers = {
            name: stack.enter_context(started([*worker, "--name", name], **quiet)) for name in "ab"
        }
        client = stack.enter_context(Client(address, timeout=180, set_as_default=False))
        client.wait_for_workers(2, timeout=180)
        yield address, client, workers


def run(command, folder, workspace, *more, **changes):
    study = write_study(folder, FIRMS, **changes)
    done = obligor(command, study, "--workspace", workspace, "--json", *more)
    assert done.code == 0, done.err
    return done.json


def test_specifications_and_bootstrap_give_the_same_results(cluster, new_workspace, tmp_path):
    address, client, _ = cluster
    here, there = (
        run("develop", tmp_path, new_workspace(), specifications=SPECIFICATIONS, dask=dask)
        for dask in (None, address)
    )
    for name in SPECIFICATIONS:
        expected = here["specifications"][name]["metrics"]
        assert there["specifications"][name]["metrics"] == pytest.approx(expected, rel=1e-9)
    tables = [Path(s["report"]).read_text("utf-8").split("Provenance")[0] for s in (here, there)]
    assert "Bootstrap" in tables[0]
    assert tables[0].partition("Model: regimes</h2>")[2] == tables[1].partition("regimes</h2>")[2]
    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) >= 1
    assert sum(done.values()) > len(SPECIFICATIONS)


def test_a_backtest_completes_when_a_worker_is_killed(cluster, new_workspace, tmp_path):
    address, client, workers = cluster
    arguments = ("backtest", tmp_path, workspace := new_workspace(), "--start", 2017)
    expected = run(*arguments)["specifications"]["scorecard"]["periods"]

    def kill_a_busy_worker():
        def busy():
            names = client.run(lambda dask_worker: dask_worker.state.executing and dask_worker.name)
            return next(filter(None, names.values()), None)

        workers[eventually(busy)].kill()

    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_a_busy_worker)
        found = run(*arguments, dask=address)
        killing.result()
    assert len(client.nthreads()) == 1
    assert found["specifications"]["scorecard"]["periods"] == expected
    assert {run.info.status for run in runs_in(workspace)} == {"FINISHED"}
