"""`obligor backtest` against real Prefect and MLflow."""

from pathlib import Path

import polars as pl
import pytest
from mlflow.artifacts import download_artifacts

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks import load_model
from obligor.tasks.steps import backtesting
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.graphs import chain, graph_of
from tests.studies import write_study

FIRMS = simulate_portfolio(800, 13, seed=3, level=0.7).firms.with_columns(
    pl.col("defaulted") * (pl.col("year") != "2021")
)
SPECIFICATIONS = {
    "small": {"model": "logit", "features": ["leverage"]},
    "broken": {"model": "logit", "screening": {"min_iv": 99}},
}


@pytest.fixture(scope="module")
def resumed(prefect_server, new_workspace, tmp_path_factory):
    """A run that fails at its last origin, and the run after it."""
    study = write_study(tmp_path_factory.mktemp("study"), FIRMS, specifications=SPECIFICATIONS)
    workspace, real, fitted = new_workspace(), backtesting.refit, []

    def refit(name, sample, study, origin, first):
        fitted.append((name, *origin))
        if fitted.count(("small", 2022)) == 1 and origin == (2022,) and name == "small":
            raise MemoryError("for the test")
        return real(name, sample, study, origin, first)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backtesting, "refit", refit)
        runs = [obligor("backtest", study, "--workspace", workspace, "--json") for _ in range(2)]
    return *runs, fitted, Tracker(Workspace.at(workspace)).client


def test_a_rerun_fits_only_what_is_left(resumed):
    failed, _, fitted, _ = resumed
    assert failed.code == 1
    assert "MemoryError" in failed.json["specifications"]["small"]["error"]
    assert [year for name, year in fitted if name == "small"] == [2020, 2021, 2022, 2022]


def test_a_specification_that_never_fits_leaves_the_other(resumed):
    done = resumed[1]
    assert done.code == 2
    assert "No origin could be fitted" in done.json["specifications"]["broken"]["error"]
    periods = done.json["specifications"]["small"]["periods"]
    assert [(p["period"], "test_auc" in p["metrics"], "not_evaluated" in p) for p in periods] == [
        ("2020", True, False),
        ("2021", False, True),
        ("2022", True, False),
    ]


def test_mlflow_holds_series_pooled_figures_and_plots(resumed):
    _, done, _, client = resumed
    small = done.json["specifications"]["small"]
    for key in ("auc", "mean_pd"):
        history = client.get_metric_history(small["run_id"], f"period_{key}")
        assert {point.step: point.value for point in history} == {
            int(p["period"]): p["metrics"][f"test_{key}"]
            for p in small["periods"]
            if f"test_{key}" in p["metrics"]
        }
    assert client.get_run(small["run_id"]).data.metrics.items() >= small["metrics"].items()
    assert {entry.path for entry in client.list_artifacts(small["run_id"], "plots")} == {
        "plots/backtest-by-period.png",
        "plots/roc-and-calibration.png",
        "plots/coefficient-paths.png",
    }
    assert client.search_registered_models() == []


def test_each_refit_is_a_logged_model_apart_from_the_study_s(resumed, tmp_path):
    _, done, _, client = resumed
    small = done.json["specifications"]["small"]
    run = client.get_run(small["run_id"])
    assert client.search_logged_models([run.info.experiment_id]) == []
    outputs = sorted(run.outputs.model_outputs, key=lambda output: output.step)
    for output, period in zip(outputs, small["periods"], strict=True):
        logged = client.get_logged_model(output.model_id)
        assert logged.name == f"small {period['period']}"
        folder = Path(download_artifacts(logged.artifact_location, dst_path=tmp_path / logged.name))
        assert (folder / "calibration.png").read_bytes().startswith(b"\x89PNG")
        rows = FIRMS.filter(pl.col("year") == period["period"])
        scored = load_model(folder / "data" / "model.json").score(rows)["pd"].mean()
        metrics = {metric.key: metric.value for metric in logged.metrics}
        assert metrics["period_mean_pd"] == pytest.approx(scored)


def test_a_bad_range_is_refused_before_anything_starts(tmp_path):
    study, workspace = write_study(tmp_path, FIRMS), tmp_path / "workspace"
    done = obligor("backtest", study, "--start", "2031", "--workspace", workspace)
    assert done.code == 2
    assert "firms.csv: The backtest from 2031" in done.err
    assert not workspace.exists()


def test_each_refit_follows_from_the_first_origin(resumed):
    _, done, _, client = resumed
    run = done.json["specifications"]["small"]["run_id"]
    graph = graph_of(client, run, "Log and report")
    first, refits = "Fit the first origin: small", {f"Refit small for {y}" for y in (2021, 2022)}
    assert graph.items() >= chain("Plan the origins: small", first).items()
    assert [graph[refit] for refit in refits] == [{first}] * 2
    assert graph["Pool the periods: small"] >= {first, *refits}
    assert graph["Log and report"] == {f"Pool the periods: {name}" for name in SPECIFICATIONS}
    tables = {artifact.path for artifact in client.list_artifacts(run, "tables")}
    assert {"tables/validation-tests.csv", "tables/calibration-by-grade.csv"} <= tables
