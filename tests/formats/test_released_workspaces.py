"""A workspace that each release's own code made, taken from git, serves today's code."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import fastexcel
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.quarters import simulate_history
from obligor.conf import InputError
from obligor.tasks.tracking.loading import load_model, load_with_results
from tests.conftest import obligor, python_path
from tests.documents import chapters_of, exported_document
from tests.formats.release import RELEASES, unpack_release
from tests.histories import HISTORY
from tests.studies import write_study

pytestmark = pytest.mark.server

CHAMPION = "simulated@champion"
FIRMS = simulate_history(500, 7, seed=0, first_year=2011)
MODEL_FOLDERS = {1: "artifacts/*/*/artifacts/model", 2: "artifacts/*/models/*/artifacts"}

# Runs under a release. It reports where its modules came from, and what its deployments store.
PROGRAM = """
import json, sys
from obligor.flows.cli import main

for command in json.loads(sys.argv[1]):
    try:
        main(command)
    except SystemExit as stop:
        if stop.code:
            raise

from datetime import UTC, datetime
from prefect.runner import Runner
from obligor.flows import deployments
from obligor.tasks.serving.studies import Reference
from obligor.tasks.workspace import Workspace

stored = {}

class Recording(Runner):
    def add_deployment(self, deployment):
        stored[deployment.flow_name] = [deployment.entrypoint, deployment.parameters]

reference = Reference("study.yaml", "", "")
study = reference.load()
# Only a study of a default rate deploys all four flows.
rate = type(study.outcome)(rate="rate")
study = study.model_copy(update={"outcome": rate})
deployments.deploy(Recording(), study, reference, Workspace.at("workspace"), datetime.now(UTC))
files = [m.__file__ for name, m in sys.modules.items() if name.startswith("obligor.")]
with open("facts.json", "w") as out:
    json.dump({"files": files, "deployments": stored}, out)
"""


@pytest.fixture(scope="module", params=RELEASES, ids="release {}".format)
def old(request, tmp_path_factory):
    release = request.param
    code, folder = tmp_path_factory.mktemp("release"), tmp_path_factory.mktemp("bank")
    try:
        unpack_release(release, code)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"release {release} is not in this copy's git history")
    request.getfixturevalue("prefect_server")
    early = FIRMS.filter(pl.col("quarter") < "2017")
    study = write_study(folder, early, **HISTORY | {"split": {"test_from": 2014}})
    early.tail(200).write_csv(folder / "new.csv")
    place = ["--workspace", str(folder / "workspace")]
    commands = [
        ["develop", "study.yaml", *place],
        ["score", CHAMPION, "new.csv", "--out", "then.csv", *place],
    ]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, json.dumps(commands)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": python_path(code)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    scores = pl.read_csv(folder / "then.csv")
    assert scores["pd"].n_unique() > 2
    facts = json.loads((folder / "facts.json").read_text())
    facts["untouched"] = shutil.copytree(folder / "workspace", code / "workspace")
    facts["release"] = release
    return SimpleNamespace(
        code=code, folder=folder, study=study, place=place, scores=scores, **facts
    )


def test_the_release_made_the_workspace(old):
    assert len(old.files) > 100
    assert [file for file in old.files if not Path(file).is_relative_to(old.code)] == []
    models = list((old.folder / "workspace").rglob("scorecard.json"))
    assert {json.loads(model.read_bytes())["format"] for model in models} == {old.release}


def test_its_first_champion_is_on_record_and_its_file_is_checked_once_it_was_used(old, tmp_path):
    copy = shutil.copytree(old.untouched, tmp_path / "copy")
    status = obligor("status", "--json", "--workspace", copy).json["models"]["simulated"]
    assert ([p["version"] for p in status["promotions"]], status["findings"]) == ([1], [])
    for file in copy.rglob("model.json"):
        file.write_bytes(file.read_bytes() + b" ")
    with pytest.raises(InputError, match="has changed since it was registered"):
        load_model(CHAMPION, copy)


def test_its_champion_scores_alike(old, tmp_path):
    out = tmp_path / "now.csv"
    done = obligor("score", CHAMPION, old.folder / "new.csv", "--out", out, *old.place)
    assert done.code == 0, done.err
    assert_frame_equal(pl.read_csv(out), old.scores, rel_tol=1e-9, abs_tol=0)


def test_its_champion_is_exported(old, tmp_path):
    query, book = tmp_path / "model.sql", tmp_path / "model.xlsx"
    sql = ["--format", "sql", "--dialect", "sqlite", "--table", "firms", "--out", query]
    for options in (sql, ["--format", "xlsx", "--out", book]):
        done = obligor("export", CHAMPION, *options, *old.place)
        assert done.code == 0, done.err
    with closing(sqlite3.connect(":memory:")) as database:
        pl.read_csv(old.folder / "new.csv").to_pandas().to_sql("firms", database, index=False)
        scores = pl.read_database(query.read_text(), database)
    assert scores["pd"].to_list() == pytest.approx(old.scores["pd"].to_list(), rel=1e-9)
    sheets = fastexcel.read_excel(book)
    cells = "".join(sheets.load_sheet(name).to_polars().write_csv() for name in sheets.sheet_names)
    assert "leverage" in cells and "AUC" in cells
    chapters = chapters_of(exported_document(CHAMPION, tmp_path / "model.docx", *old.place))
    # Release 1 gave its exhibits no topic, so they are in an annex.
    figures = chapters["Annex B" if old.release == 1 else "9"]
    assert "leverage" in chapters["Annex A"] and "Brier score|" in figures


def test_its_mlflow_model_loads(old):
    import mlflow

    (folder,) = old.untouched.glob(MODEL_FOLDERS[old.release])
    model = mlflow.pyfunc.load_model(str(folder))
    assert model.metadata.flavors["python_function"]["loader_module"].startswith("obligor")
    scores = model.predict(pl.read_csv(old.folder / "new.csv").to_pandas())
    assert list(scores["pd"]) == pytest.approx(old.scores["pd"].to_list(), rel=1e-9)


@pytest.mark.parametrize("store", ["own", "shared"])
def test_its_champion_outlives_its_run_once_it_was_used(old, store, tmp_path, monkeypatch):
    import mlflow

    from obligor.tasks.storage.workspace import Workspace
    from obligor.tasks.tracking.relocation import follow_move
    from obligor.tasks.tracking.tracker import Tracker
    from tests.tasks.test_registry import collect_garbage

    copy = Workspace.at(shutil.copytree(old.untouched, tmp_path / "copy"))
    follow_move(copy.root / "mlflow.db")
    (stored,) = copy.root.glob(f"{MODEL_FOLDERS[old.release]}/data/model.json")
    content, place = stored.read_bytes(), copy
    if store == "shared":
        monkeypatch.setenv("MLFLOW_TRACKING_URI", copy.tracking().tracking_uri)
        load_model(CHAMPION, (place := Workspace.at(tmp_path / "other")).root)
    client = Tracker(place).client
    client.delete_run(client.get_model_version("simulated", "1").run_id)
    collect_garbage(copy.root)
    assert stored.exists() == (old.release > 1)
    assert [file.read_bytes() for file in copy.root.rglob("model.json")] == [content]

    firms, expected = pl.read_csv(old.folder / "new.csv"), old.scores["pd"].to_list()
    model, results = load_with_results(CHAMPION, place.root)
    assert model.score(firms)["pd"].to_list() == pytest.approx(expected, rel=1e-9)
    assert results.exhibits
    if store == "own":
        served = mlflow.pyfunc.load_model(client.get_model_version_download_uri("simulated", "1"))
        assert list(served.predict(firms.to_pandas())["pd"]) == pytest.approx(expected, rel=1e-9)


def test_its_champion_is_recalibrated(old, tmp_path):
    numbered = FIRMS.with_columns(pl.col("quarter").str.replace("Q", ""))
    numbered.write_csv(data := tmp_path / "later.csv")
    options = ["--data", data, "--as-of", "2017Q4", "--json", *old.place]
    done = obligor("recalibrate", old.study, *options)
    assert done.code == 0, done.err
    for verdict in (" ".join(done.err.split()), Path(done.json["report"]).read_text("utf-8")):
        assert "is read as the quarter 2011Q1" in verdict
    assert int(done.json["models"]["simulated"]["champion"]) == 1
    assert (
        done.json["action"] in ("keep", "recalibrate")
        and done.json["models"]["simulated"]["metrics"]
    )


def test_the_entry_points_of_its_deployments_resolve(old):
    from prefect.flows import load_flow_from_entrypoint

    assert set(old.deployments) == {"develop", "backtest", "recalibrate", "project"}
    for name, (entry_point, parameters) in old.deployments.items():
        flow = load_flow_from_entrypoint(entry_point, use_placeholder_flow=False)
        assert flow.name == name
        assert set(parameters) <= set(flow.parameters.properties)
        flow.validate_parameters(parameters)
