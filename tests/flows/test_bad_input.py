"""Bad input exits 2 with its cause. It creates no workspace, and leaves no server running."""

import subprocess
import sys

import polars as pl
import psutil
import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import obligor, without_servers
from tests.studies import write_study

FIRMS = simulate_portfolio(300, 12).firms
CASES = {
    "missing column": ({"features": ["leverge"]}, "no column 'leverge'. Did you mean 'leverage'?"),
    "missing id": ({"data": {"path": "firms.csv", "id": "name", "time": "year"}}, "'name'"),
    "missing file": ({"data": {"path": "gone.csv", "time": "year"}}, "There is no file"),
    "one class": ({"outcome": {"flag": "never"}}, "The outcome has one class"),
    "not a flag": ({"outcome": {"flag": "true_pd"}}, "'true_pd'"),
    "empty test": ({"split": {"test_from": 2040}}, "the test period from 2040 is empty"),
    "empty training": ({"split": {"test_from": 2010}}, "nothing is left to train on"),
    "broken expression": ({"features": {"x": "roa /* 2"}}, "features.x: cannot use"),
    "aggregate": ({"features": {"x": "roa - avg(roa)"}}, "not a function of a single row"),
    "the answer as a feature": ({"features": {"x": "defaulted * 2"}}, "defines the outcome"),
    "misspelt key": ({"splitt": {}}, "unknown key 'splitt'. Did you mean 'split'?"),
    "misspelt model": ({"specifications": {"a": {"model": "logitt"}}}, "Did you mean 'logit'?"),
    "misspelt setting": (
        {"specifications": {"a": {"model": "logit", "encodng": "woe"}}},
        "Did you mean 'encoding'?",
    ),
    "no cluster": ({"dask": "everywhere"}, "dask: expected local"),
}


@pytest.mark.parametrize(("changes", "message"), CASES.values(), ids=CASES)
def test_bad_input_is_named(tmp_path, changes, message):
    study = write_study(tmp_path, FIRMS.with_columns(never=pl.lit(0)), **changes)
    done = obligor("develop", study, "--workspace", tmp_path / "workspace")
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "workspace").exists()


@pytest.mark.server
def test_a_used_workspaces_early_server_ends_with_the_refused_command(tmp_path):
    study, workspace = write_study(tmp_path, FIRMS, features=["leverge"]), tmp_path / "workspace"
    (workspace / "prefect").mkdir(parents=True)
    command = [sys.executable, "-c", "from obligor.flows.cli import main; main()", "develop"]
    done = subprocess.run(
        [*command, study, "--workspace", workspace],
        env=without_servers(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "no column 'leverge'" in done.stderr
    assert (workspace / "prefect-server.log").exists()
    running = (process.info["cmdline"] or () for process in psutil.process_iter(["cmdline"]))
    assert not any(str(workspace) in words for words in running)
