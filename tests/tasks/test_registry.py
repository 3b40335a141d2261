"""Logged models and registered versions, in a real MLflow store and without a flow."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import packages_distributions
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from mlflow.models import Model as Manifest
from mlflow.pyfunc import scoring_server

import obligor as library
from obligor.conf import InputError, RunError
from obligor.conf.settings import TrackingSettings
from obligor.models.export.results import Results
from obligor.tasks.export.results import write_results
from obligor.tasks.machine.faults import faults_explained
from obligor.tasks.machine.libraries import numerical_versions
from obligor.tasks.reading.model import read_model
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.descriptions import describe_version
from obligor.tasks.tracking.loading import load_model, load_with_results
from obligor.tasks.tracking.packaging import MODEL_FILE, write_package
from obligor.tasks.tracking.registry import Registry
from obligor.tasks.tracking.store import artifact_root
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.storages import firms, scorecard, stored_otherwise

pytestmark = pytest.mark.slow

FORMATS = Path(__file__).parents[1] / "formats"
METRICS = {"validation_auc": 0.8123, "test_auc": 0.79}

# Scores each model's example where obligor cannot be imported, and names the libraries it used.
WITHOUT_OBLIGOR = """
import builtins, json, sys
sys.meta_path[:] = [f for f in sys.meta_path if "obligor" not in str(f)]
sys.path_hooks[:] = [h for h in sys.path_hooks if "obligor" not in h.__module__]
sys.path[:] = [entry for entry in sys.path if "__editable__" not in entry]
sys.path_importer_cache.clear()
import mlflow.pyfunc

used, original = set(), builtins.__import__
def recording(name, globals=None, locals=None, fromlist=(), level=0):
    if not level and (globals or {}).get("__name__", "").startswith("obligor"):
        used.add(name.partition(".")[0])
    return original(name, globals, locals, fromlist, level)
builtins.__import__ = recording

answers = {}
for folder in sys.argv[1:]:
    model = mlflow.pyfunc.load_model(folder, suppress_warnings=True)
    answers[folder] = model.predict(model.input_example)["pd"].iloc[-1], sorted(used)
print(json.dumps([sys.modules["obligor"].__file__, answers]))
"""


def collect_garbage(workspace):
    """`mlflow gc`, as a user runs it."""
    from mlflow.cli import gc

    uri, before = Workspace.at(workspace).tracking().tracking_uri, mlflow.get_tracking_uri()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", uri)
        done = CliRunner().invoke(gc, ["--backend-store-uri", uri])
    assert mlflow.get_tracking_uri() == before
    assert done.exit_code == 0 and "permanently deleted" in done.output, done.output


@pytest.fixture
def registry(new_workspace, tmp_path):
    registry = Registry(Tracker(Workspace.at(new_workspace())))
    run_id = registry.client.create_run(registry.tracker.experiment("bank")).info.run_id
    results = write_results(tmp_path / "card.json", scorecard(), Results(METRICS, []))
    registry.log_model(run_id, scorecard(), METRICS, results=results)
    registry.register("bank", run_id, scorecard(), {"origin": "develop"})
    return registry


def packaged(path, folder):
    (folder / MODEL_FILE).parent.mkdir(parents=True)
    shutil.copyfile(path, folder / MODEL_FILE)
    write_package(folder, read_model(path), Manifest())
    return str(folder)


def test_a_version_is_a_logged_model_with_metrics_and_a_description(registry):
    version = registry.require("bank", "champion")
    run = registry.client.get_run(version.run_id)
    (output,) = run.outputs.model_outputs
    logged = registry.client.get_logged_model(output.model_id)
    assert (str(logged.status), logged.artifact_location) == ("READY", version.source)
    assert {metric.key: metric.value for metric in logged.metrics} == run.data.metrics == METRICS
    assert version.description.startswith("Developed")
    assert "validation AUC 0.812" in version.description
    assert "leverage (number)" in version.description


def test_a_users_words_are_no_markup_in_a_description():
    model = scorecard().model_copy(update={"specification": "![x](y) <b> _a_ b_c"})
    assert r"!\[x\](y) \<b\> \_a\_ b_c" in describe_version(model, {}, {})


@pytest.mark.parametrize("what", ["run", "experiment"])
def test_the_champion_outlives_its_run(registry, what):
    version, client = registry.require("bank", "champion"), registry.client
    root = registry.tracker.workspace.root
    if what == "run":
        client.delete_run(version.run_id)
    else:
        client.delete_experiment(registry.tracker.experiment("bank"))
    collect_garbage(root)
    model, results = load_with_results("bank@champion", root)
    assert model.score(firms()).equals(scorecard().score(firms()))
    assert results.metrics == METRICS


def test_a_version_without_a_run_loads_and_one_without_files_says_so(registry):
    source, root = registry.require("bank", "1").source, registry.tracker.workspace.root
    registry.client.create_model_version("bank", source)
    assert load_model("bank@2", root).to_json() == load_model("bank@1", root).to_json()
    registry.client.delete_logged_model(registry.require("bank", "1").tags["logged_model"])
    collect_garbage(root)
    for version in "12":
        with pytest.raises(InputError, match=f"files of bank version {version} are gone"):
            load_model(f"bank@{version}", root)


def test_the_signature_takes_ordinary_data(registry):
    model = mlflow.pyfunc.load_model(registry.require("bank", "1").source, suppress_warnings=True)
    schema = model.metadata.get_input_schema()
    assert set(schema.required_input_names()) == set(scorecard().inputs.columns)
    assert model.metadata.get_output_schema().input_names() == list(
        model.predict(model.input_example)
    )
    table = firms().head(40).with_columns(pl.col("coverage").round().cast(pl.Int64))
    expected = scorecard().score(table)["pd"].to_list()
    plain = table.to_pandas()
    others = [stored_otherwise(table, seed).to_pandas() for seed in range(4)]
    for frame in (plain, plain.convert_dtypes(), plain.to_dict("records"), *others):
        assert model.predict(frame)["pd"].tolist() == expected

    odd = (
        table.head(2)
        .drop("defaulted")
        .with_columns(region=None, coverage=pl.lit(3), audited=pl.lit("N"))
    )
    rows, expected = odd.to_dicts(), scorecard().score(odd)["pd"].to_list()
    assert model.predict(pd.DataFrame(rows))["pd"].tolist() == expected
    bodies = [{"dataframe_records": rows}, {"inputs": odd.to_dict(as_series=False)}]
    for body in (*bodies, {"instances": rows}, {"inputs": rows[0]}):
        answer = scoring_server.invocations(json.dumps(body), "application/json", model, schema)
        pds = [row["pd"] for row in json.loads(answer.response)["predictions"]]
        assert pds == expected[: len(pds)] and pds, body


def test_every_family_scores_its_example_with_only_its_own_requirements(tmp_path):
    by_kind = {read_model(path).predictor.kind: path for path in sorted(FORMATS.glob("2/*/*.json"))}
    # A panel needs more libraries, and so comes last: one process loads them all.
    panel = by_kind.pop("panel")
    paths = [*by_kind.values(), FORMATS / "1/flag/history.json", panel]
    folders = [packaged(path, tmp_path / str(place)) for place, path in enumerate(paths)]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_OBLIGOR, *folders],
        capture_output=True,
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert done.returncode == 0, done.stderr.decode()
    code, answers = json.loads(done.stdout)
    assert "obligor.zip" in code
    providers = packages_distributions()
    for path, folder in zip(paths, folders, strict=True):
        probability, used = answers[folder]
        example = json.loads(Path(folder, "input_example.json").read_text())
        rows = pl.DataFrame(example["data"], example["columns"], orient="row")
        np.testing.assert_allclose(probability, read_model(path).score(rows)["pd"][-1])
        lines = Path(folder, "requirements.txt").read_text().split()
        required = {line.partition("==")[0] for line in lines}
        for module in set(used) - sys.stdlib_module_names - {"pydantic_core"}:
            assert required & {name.lower() for name in providers[module]}, (path, module)


def with_older_schema(workspace):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    command.downgrade(_get_alembic_config(f"sqlite:///{workspace / 'mlflow.db'}"), "-1")


def revision_of(store):
    with closing(sqlite3.connect(store)) as database:
        return database.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def test_the_store_of_an_earlier_mlflow_is_backed_up_and_upgraded(registry, tmp_path):
    # Under another path, as MLflow remembers the stores that it has checked.
    old = Path(shutil.copytree(registry.tracker.workspace.root, tmp_path / "old"))
    latest = revision_of(old / "mlflow.db")
    with_older_schema(old)
    earlier = revision_of(old / "mlflow.db")
    shared = Path(shutil.copyfile(old / "mlflow.db", tmp_path / "shared.db"))
    assert load_model("bank@champion", old).predictor == scorecard().predictor
    assert revision_of(old / "mlflow.db") == latest != earlier
    assert revision_of(old / f"mlflow.db.{earlier}.bak") == earlier

    with pytest.raises(RunError, match="mlflow db upgrade"), faults_explained():
        Tracker(Workspace.at(old), TrackingSettings(tracking_uri=f"sqlite:///{shared}"))
    assert revision_of(shared) == earlier


def test_the_store_of_a_later_mlflow_is_left_alone(registry, tmp_path):
    store = Path(shutil.copy(registry.tracker.workspace.root / "mlflow.db", tmp_path))
    with closing(sqlite3.connect(store)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'ffffffffffff'")
    with pytest.raises(RunError, match="written by a later MLflow"):
        Tracker(Workspace.at(store.parent))
    assert [path.name for path in store.parent.glob("*mlflow.db*")] == ["mlflow.db"]
    assert revision_of(store) == "ffffffffffff"


@pytest.mark.parametrize(("status", "said"), [(401, "asks for a login"), (403, "does not permit")])
def test_a_server_that_refuses_is_named(status, said, tmp_path, monkeypatch):
    from prefect.client.orchestration import SyncPrefectClient

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        done = obligor("promote", "bank", "1", "--reason", "x", "--workspace", tmp_path)
        with pytest.raises(RunError, match=f"Prefect server {said}"), faults_explained():
            SyncPrefectClient(f"{url}/api").hello()
        server.shutdown()
    assert done.code == 1
    assert f"The MLflow server {said}" in done.err


def test_artifacts_go_where_the_store_can_keep_them(tmp_path, monkeypatch):
    workspace = Workspace.at(tmp_path)
    for uri in ("databricks", "databricks://bank", "https://mlflow.example"):
        assert artifact_root(workspace, TrackingSettings(tracking_uri=uri)) is None
    assert artifact_root(workspace, workspace.tracking()) == (tmp_path / "artifacts").as_uri()
    monkeypatch.setitem(sys.modules, "boto3", None)
    with pytest.raises(InputError, match="pip install boto3"):
        Tracker(workspace, workspace.tracking().replace(artifact_root="s3://bucket/models"))


def test_the_version_of_xgboost_is_known_under_either_name():
    import xgboost

    assert numerical_versions()["xgboost"] == xgboost.__version__


def test_csv_reaches_a_served_model_as_it_was_written(tmp_path):
    rng = np.random.default_rng(0)
    codes = rng.choice(["NA", "01.1", "1.10", None], 2000).tolist()
    risk = np.array([{"NA": 0.4, "01.1": 0.2, "1.10": 0.1, None: 0.03}[code] for code in codes])
    table = pl.DataFrame(
        {"code": codes, "x": rng.normal(size=2000), "bad": rng.random(2000) < risk}
    )
    data = {"not_missing": ["NA"], "categorical": ["code"]}
    study = {"name": "csv", "data": data, "outcome": {"flag": "bad"}}
    fitted = library.fit(table, study | {"specifications": {"a": {"model": "logit"}}}).models["a"]
    (tmp_path / "model.json").write_text(fitted.to_json())
    model = mlflow.pyfunc.load_model(str(packaged(tmp_path / "model.json", tmp_path / "served")))
    rows, schema = table.unique("code", maintain_order=True), model.metadata.get_input_schema()
    answer = scoring_server.invocations(rows.write_csv(), "text/csv", model, schema)
    pds = [row["pd"] for row in json.loads(answer.response)["predictions"]]
    assert pds == fitted.score(rows)["pd"].to_list() and len(set(pds)) == 4
