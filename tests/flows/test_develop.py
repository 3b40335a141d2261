"""`develop` and `score` against real Prefect and MLflow."""

import html
import re
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.studies import write_study

FIRMS = simulate_portfolio(1200, 13, seed=3).firms
SPECIFICATIONS = {
    "weak": {"model": "logit", "features": ["size"], "screening": {"min_iv": 0}},
    "scorecard": {"model": "logit", "encoding": "woe", "undersampling": {"ratio": 5, "draws": 2}},
}


@pytest.fixture(scope="module")
def developed(prefect_server, new_workspace, tmp_path_factory):
    folder, workspace = tmp_path_factory.mktemp("study"), new_workspace()
    study = write_study(folder, FIRMS, specifications=SPECIFICATIONS, scale={"floor": 0})
    done = obligor("develop", study, "--workspace", workspace, "--json")
    assert done.code == 0, done.err
    return done.json, folder, workspace


def report_table(path, title):
    page = Path(path).read_text(encoding="utf-8")
    body = re.findall(rf'<table data-title="{title}">(.*?)</table>', page, re.S)[-1]
    rows = re.findall("<tr>(.*?)</tr>", body)[1:]
    return [
        [html.unescape(cell) for cell in re.findall("<td[^>]*>(.*?)</td>", row)] for row in rows
    ]


def test_mlflow_holds_one_child_run_for_each_specification(developed):
    summary, _, workspace = developed
    client = Tracker(Workspace.at(workspace)).client
    runs = client.search_runs([client.get_experiment_by_name("simulated").experiment_id])
    by_name = {run.info.run_name.split()[0]: run for run in runs}
    assert set(by_name) == {"develop", "weak", "scorecard"}
    assert {run.info.status for run in runs} == {"FINISHED"}
    parent, child = by_name["develop"], by_name["scorecard"]
    assert child.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert child.data.tags["data"] == "simulated"
    assert child.data.params["undersampling.ratio"] == "5.0"
    assert child.data.metrics == pytest.approx(summary["specifications"]["scorecard"]["metrics"])
    assert len(parent.data.tags["data_sha256"]) == 64

    def listed(run, folder=None):
        return {entry.path for entry in client.list_artifacts(run.info.run_id, folder)}

    assert listed(parent) >= {"report.html", "study.yaml", "provenance.json"}
    assert listed(child, "tables") >= {"tables/bins.csv", "tables/coefficients.csv"}
    plots = {"plots/roc-and-calibration.png", "plots/weights-of-evidence.png"}
    assert listed(child, "plots") >= plots


def test_runs_are_tagged_with_a_completed_prefect_run(developed):
    from prefect import get_client

    summary, _, workspace = developed
    run_id = summary["specifications"]["weak"]["run_id"]
    tags = Tracker(Workspace.at(workspace)).client.get_run(run_id).data.tags
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(tags["prefect.flow_run_id"]).state.is_completed()


def test_the_best_on_validation_becomes_candidate_and_first_champion(developed):
    summary, _, workspace = developed
    client = Tracker(Workspace.at(workspace)).client
    for alias in ("candidate", "champion"):
        version = client.get_model_version_by_alias("simulated", alias)
        assert version.run_id == summary["specifications"]["scorecard"]["run_id"]


def test_json_registry_mlflow_and_report_give_the_same_pds(developed, tmp_path, monkeypatch):
    summary, folder, workspace = developed
    data, model = folder / "firms.csv", summary["specifications"]["scorecard"]["model"]
    assert obligor("score", model, data, "--out", tmp_path / "a.csv").code == 0
    scores = pl.read_csv(tmp_path / "a.csv")
    assert scores.columns == ["firm", "year", "pd", "grade"]
    assert scores.select("firm", "year").equals(pl.read_csv(data).select("firm", "year"))

    out = tmp_path / "b.parquet"
    obligor("score", "simulated@champion", data, "--out", out, "--workspace", workspace)
    np.testing.assert_array_equal(pl.read_parquet(out)["pd"], scores["pd"])

    monkeypatch.setenv("MLFLOW_TRACKING_URI", Workspace.at(workspace).tracking().tracking_uri)
    served = mlflow.pyfunc.load_model("models:/simulated@champion").predict(pd.read_csv(data))
    np.testing.assert_allclose(served["pd"], scores["pd"], rtol=1e-12)

    # Score by hand from the printed points, as a validator would.
    card = report_table(summary["report"], "Scorecard points")

    def holds(label, value):
        if value is None or label == "Missing":
            return value is None and label == "Missing"
        if isinstance(value, str):
            return value in label.split(", ")
        low, high = map(float, label[1:-1].split(", "))
        return low <= value < high

    points = np.array(
        [
            sum(float(p) for name, label, p in card if holds(label, row[name]))
            for row in FIRMS.head(500).iter_rows(named=True)
        ]
    )
    by_hand = special.expit(-(points - 600) * np.log(2) / 20 - np.log(50))
    np.testing.assert_allclose(by_hand, scores["pd"][:500], rtol=2e-3)


def test_a_failed_specification_leaves_the_others_and_the_champion(developed, tmp_path):
    _, _, workspace = developed
    broken = {"model": "logit", "screening": {"min_iv": 99}}
    specifications = {"broken": broken, "weak": SPECIFICATIONS["weak"]}
    study = write_study(tmp_path, FIRMS, specifications=specifications)
    done = obligor("develop", study, "--workspace", workspace, "--json")
    assert done.code == 2
    assert "No variable passes screening" in done.json["specifications"]["broken"]["error"]
    assert done.json["specifications"]["weak"]["metrics"]["test_auc"] > 0.5
    aliases = Tracker(Workspace.at(workspace)).client.get_registered_model("simulated").aliases
    assert {alias: int(number) for alias, number in aliases.items()} == {
        "champion": 1,
        "candidate": 2,
    }
