"""A champion whose names are hostile: in the report, in MLflow, served, and as a workbook."""

import json
import os
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import openpyxl
import polars as pl
import psutil
import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.loading import load_model
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import free_port, obligor, wait_for
from tests.documents import chapters_of, exported_document
from tests.studies import write_study

pytestmark = pytest.mark.server

NAME = """=1+<script>alert("x's")</script> 5% $a_{$ [/b]"""
CATEGORY = "=cmd|<script>$\\frac$ 100%s"
FIRMS = (
    simulate_portfolio(600, 12, level=1)
    .firms.with_columns(pl.col("industry").replace("Construction", CATEGORY))
    .rename({"leverage": NAME})
)
ROW = {NAME: 1, "roa": 0, "coverage": None, "industry": CATEGORY}


@pytest.fixture(scope="module")
def developed(prefect_server, new_workspace, tmp_path_factory):
    workspace = new_workspace()
    binning = {"variables": {NAME: {"max_bins": 5}}}
    spec = {"model": "logit", "encoding": "woe", "screening": {"min_iv": 0}, "binning": binning}
    folder = tmp_path_factory.mktemp("study")
    study = write_study(folder, FIRMS, features=list(ROW), specifications={"card": spec})
    done = obligor("develop", study, "--workspace", workspace, "--json")
    assert done.code == 0, done.err
    return done.json, workspace


def test_names_stay_text_in_the_report_and_in_mlflow(developed, tmp_path):
    summary, workspace = developed
    page = Path(summary["report"]).read_text(encoding="utf-8")
    assert "&lt;script&gt;alert" in page and "<script>alert" not in page
    assert "<script>$" not in page
    client, run_id = (
        Tracker(Workspace.at(workspace)).client,
        summary["specifications"]["card"]["run_id"],
    )
    assert "<script>alert" in client.get_run(run_id).data.params["variables_used"]
    folder = Path(client.download_artifacts(run_id, "tables", str(tmp_path)))
    tables = [pl.read_csv(p, has_header=False, infer_schema=False) for p in folder.iterdir()]
    cells = {cell for table in tables for row in table.rows() for cell in row if cell}
    assert f"'{NAME}" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


@pytest.mark.parametrize("name", ["../outside", "/tmp/outside", "a\\..\\b", "C:x"])
def test_a_name_cannot_leave_the_workspace(tmp_path, name):
    for changes in ({"name": name}, {"specifications": {name: {"model": "logit"}}}):
        study = write_study(tmp_path, FIRMS.head(5), **changes)
        done = obligor("develop", study, "--workspace", tmp_path / "inner" / "workspace")
        assert (done.code, "also names files" in done.err) == (2, True)
        assert not (tmp_path / "inner").exists()


def test_the_workbook_has_validation_results_by_file_and_by_name(developed, tmp_path):
    summary, workspace = developed
    card, out = summary["specifications"]["card"], tmp_path / "card.xlsx"
    for model in (card["model"], "simulated@champion"):
        done = obligor("export", model, "--format", "xlsx", "--out", out, "--workspace", workspace)
        assert done.code == 0, done.err
        book = openpyxl.load_workbook(out)
        auc = next(row for row in book["Validation"].values if row[0] == "auc")
        assert auc[3] == pytest.approx(card["metrics"]["test_auc"], rel=1e-12)
        assert any("Status" in row for row in book["Validation"].values)
        assert (book["Points"]["A4"].value, book["Points"]["A4"].data_type) == (NAME, "s")


def test_the_document_has_the_data_and_the_figures_by_file_and_by_name(developed, tmp_path):
    summary, workspace = developed
    models = {"file": summary["specifications"]["card"]["model"], "name": "simulated@champion"}
    by_file, by_name = (
        exported_document(model, tmp_path / f"{way}.docx", "--workspace", workspace)
        for way, model in models.items()
    )
    chapters = chapters_of(by_name)
    assert chapters | {"Provenance": ""} == chapters_of(by_file) | {"Provenance": ""}
    assert "Exclusions" in chapters["4"] and f"{NAME}|" in chapters["4"]
    assert "|simulated@1" in chapters["Provenance"]
    assert len(by_name.inline_shapes) > 4


@pytest.fixture(scope="module")
def endpoint(developed, tmp_path_factory):
    port = free_port()
    command = ["models", "serve", "-m", "models:/simulated@champion", "--env-manager", "local"]
    environment = os.environ | {
        "MLFLOW_TRACKING_URI": f"sqlite:///{(developed[1] / 'mlflow.db').as_posix()}",
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    folder = tmp_path_factory.mktemp("serving")
    with (folder / "server.log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "mlflow", *command, "--host", "127.0.0.1", "--port", str(port)],
            env=environment,
            cwd=folder,
            stdout=log,
            stderr=log,
        )
    try:
        wait_for(f"http://127.0.0.1:{port}/ping", server)
        yield f"http://127.0.0.1:{port}/invocations"
    finally:
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(server.pid).children(recursive=True):
                child.kill()
        server.kill()
        server.wait(60)


def post(url, body):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    headers = {"Content-Type": "application/json"}
    with opener.open(urllib.request.Request(url, json.dumps(body).encode(), headers)) as answer:
        return json.load(answer)["predictions"]


def test_mlflow_serves_the_champion_with_ordinary_json(developed, endpoint):
    model = load_model(developed[0]["specifications"]["card"]["model"])
    other = {NAME: 0.25, "roa": None, "coverage": 3, "industry": None}
    one, two = (model.score(pl.DataFrame(rows)).to_dicts() for rows in ([ROW], [ROW, other]))
    assert two[0] != two[1]
    for body, expected in [
        ({"dataframe_records": [ROW]}, one),
        ({"dataframe_split": {"columns": list(ROW), "data": [list(ROW.values())]}}, one),
        ({"inputs": ROW}, one),
        ({"dataframe_records": [ROW, other | {"coverage": "3", "note": [1]}]}, two),
        ({"instances": [ROW, other]}, two),
        ({"inputs": [ROW, other]}, two),
        ({"inputs": {name: [ROW[name], other[name]] for name in ROW}}, two),
    ]:
        assert post(endpoint, body) == expected, body


def test_mlflow_serves_the_champion_with_csv(endpoint):
    rows = [ROW, ROW | {"roa": None}]
    body, headers = pl.DataFrame(rows).write_csv().encode(), {"Content-Type": "text/csv"}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(urllib.request.Request(endpoint, body, headers)) as answer:
        assert json.load(answer)["predictions"] == post(endpoint, {"dataframe_records": rows})


def test_a_bad_request_is_told_why(endpoint):
    with pytest.raises(urllib.error.HTTPError) as refusal:
        post(endpoint, {"dataframe_records": [ROW | {"roa": "high"}]})
    assert refusal.value.code == 400
    assert "Column 'roa' should hold a number" in refusal.value.read().decode()
