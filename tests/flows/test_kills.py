"""Commands that are killed, interrupted or run side by side."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.execution.checkpoints import digest_of
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor, python_path, without_servers
from tests.processes import children, command, eventually, has_ended, read_until, runs_in, started
from tests.studies import fit_first, study_of, write_study

pytestmark = pytest.mark.server

FIRMS = simulate_portfolio(600, 12, seed=6, level=0.7).firms
TWO = {"first": {"model": "logit"}, "second": {"model": "logit", "encoding": "woe"}}
ONE = {"first": TWO["first"]}


def coefficients(summary, name):
    model = json.loads(Path(summary["specifications"][name]["model"]).read_bytes())
    return model["predictor"]["coefficients"]


def undisturbed(name, firms=FIRMS):
    return pytest.approx(fit_first(firms, study_of(TWO[name]))[0].model.predictor.coefficients)


def flow_states(workspace):
    with closing(sqlite3.connect(workspace / "prefect" / "prefect.db")) as database:
        return [row[0] for row in database.execute("SELECT state_type FROM flow_run ORDER BY 1")]


def test_two_commands_at_once_then_a_kill_and_its_resumption(tmp_path):
    """With no server to start by hand, and none left behind."""
    workspace, embedded = tmp_path / "new workspace", {"env": without_servers()}
    study = write_study(tmp_path, FIRMS, specifications=ONE)
    develop = command("develop", study, "--workspace", workspace, "--json")
    with started(develop, **embedded) as one, started(develop, **embedded) as other:
        read_until(one, "first: ")
        servers = children(one)
        for process in (one, other):
            out, err = process.communicate()
            assert process.returncode == 0, err
            assert coefficients(json.loads(out), "first") == undisturbed("first")
    assert servers
    assert all(map(has_ended, servers))
    assert flow_states(workspace) == ["COMPLETED"] * 2

    shutil.rmtree(workspace / "results")
    write_study(tmp_path, FIRMS, specifications=TWO)
    with started(develop, **embedded) as killed:
        read_until(killed, "second: fitting")
        servers = children(killed)
        killed.kill()
    eventually(lambda: all(map(has_ended, servers)))
    assert [run.info.status for run in runs_in(workspace)[4:]] == ["RUNNING", "FINISHED", "RUNNING"]

    done = subprocess.run(develop, capture_output=True, text=True, check=True, **embedded)
    assert "first: unchanged" in done.stderr
    assert "first: fitting" not in done.stderr
    for name in TWO:
        assert coefficients(json.loads(done.stdout), name) == undisturbed(name)
    statuses = [run.info.status for run in runs_in(workspace)[4:]]
    assert statuses == ["KILLED", "FINISHED", "KILLED", *["FINISHED"] * 3]
    assert flow_states(workspace) == [*["COMPLETED"] * 3, "CRASHED"]
    assert not list((workspace / "checkpoints").iterdir())


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
def test_a_backtest_resumes_after_a_kill_and_after_ctrl_c(prefect_server, new_workspace, tmp_path):
    workspace = new_workspace()
    study = write_study(tmp_path, FIRMS, specifications=ONE)
    arguments = ["backtest", study, "--start", 2018, "--workspace", workspace, "--json"]
    # A shell that runs the tests in the background tells its children to ignore Ctrl-C.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    for text, how, code in [
        ("fitting for 2019", signal.SIGKILL, -9),
        ("2018: resumed", signal.SIGINT, 130),
    ]:
        with started(command(*arguments, before=listen)) as stopped:
            read_until(stopped, text)
            stopped.send_signal(how)
            assert "Traceback" not in stopped.communicate()[1]
            assert stopped.returncode == code
    resumed, fresh = obligor(*arguments), obligor(*arguments)
    assert "2018: resumed" in resumed.err
    assert "resumed" not in fresh.err
    periods = [done.json["specifications"]["first"]["periods"] for done in (resumed, fresh)]
    assert periods[0] == periods[1]
    runs = runs_in(workspace)
    commands = [run.info.status for run in runs if "mlflow.parentRunId" not in run.data.tags]
    assert commands == ["KILLED", "KILLED", "FINISHED", "FINISHED"]
    assert "RUNNING" not in {run.info.status for run in runs}


def test_only_what_is_unchanged_is_reused(prefect_server, new_workspace, tmp_path):
    workspace = new_workspace()

    def develop(firms, specifications, **changes):
        study = write_study(tmp_path, firms, specifications=specifications, **changes)
        return obligor("develop", study, "--workspace", workspace, "--json")

    def reused(done):
        return [name for name, own in done.json["specifications"].items() if own["reused"]]

    assert reused(develop(FIRMS, ONE | {"second": {"model": "probit"}})) == []
    edited = develop(FIRMS, TWO)
    assert reused(edited) == ["first"]
    assert "first: fitting" not in edited.err
    assert [run.data.tags["reused"] for run in runs_in(workspace)[-2:]] == ["true", "false"]
    for name in TWO:
        assert coefficients(edited.json, name) == undisturbed(name)
    assert reused(develop(FIRMS, ONE, scale={"floor": 0.01})) == []
    changed = FIRMS.with_columns(pl.col("roa").reverse())
    assert coefficients(develop(changed, ONE).json, "first") == undisturbed("first", changed)


def test_changed_code_never_gets_a_stale_result(tmp_path):
    for package in ("conf", "models", "tasks"):
        shutil.copytree(Path(__file__).parents[2] / package, tmp_path / "obligor" / package)
    study = write_study(tmp_path, FIRMS)
    program = (
        "import sys; from obligor.tasks.execution.checkpoints import digest_of;"
        "from obligor.tasks.reading.study import load_study;"
        "print(digest_of(load_study(sys.argv[1]), {}))"
    )

    def digest():
        environment = os.environ | {"PYTHONPATH": python_path(tmp_path)}
        arguments = [sys.executable, "-c", program, study]
        return subprocess.check_output(arguments, env=environment, text=True).strip()

    before = digest_of(load_study(study), {})
    assert digest() == before
    with (tmp_path / "obligor" / "models" / "model" / "scale.py").open("a") as source:
        source.write("SMOOTHING = 1\n")
    assert digest() != before
