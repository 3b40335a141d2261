"""Sources that share a file's name: queries, sheets, and files in different folders."""

import json
import sqlite3

import numpy as np
import polars as pl
import pytest
import xlsxwriter
import yaml

from obligor.conf.source import Source
from obligor.models.recipe import fit_model
from obligor.tasks.reading.identity import fingerprints_of
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.reading.study import load_study
from obligor.tasks.scoring.scores import score_file
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.lineage import datasets
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor

YEARS = np.arange(2010, 2020)
RANDOM = np.random.default_rng(0)
SERIES = {n: pl.DataFrame({"year": YEARS, n: RANDOM.normal(size=10)}) for n in ("gdp", "rates")}
FIRMS = pl.DataFrame(
    {"firm": np.arange(3000), "year": np.tile(YEARS, 300), "debt": RANDOM.normal(size=3000)}
).with_columns(bad=(pl.col("debt") + RANDOM.logistic(size=3000) > 2.5).cast(pl.Int8))


def study_file(folder, data, macro):
    study = {
        "name": "shared",
        "data": data | {"id": "firm", "time": "year"},
        "macro": [source | {"time": "year"} for source in macro],
        "outcome": {"flag": "bad"},
        "features": ["debt", *list(SERIES)[: len(macro)]],
        "specifications": {"plain": {"model": "logit", "screening": {"min_iv": 0}}},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def execute(folder, statement, rows=((),)):
    connection = sqlite3.connect(folder / "risk.db")
    with connection:
        connection.executemany(statement, rows)
    connection.close()


def one_database(folder):
    tables = {"firms": FIRMS, "macro": SERIES["gdp"]}
    for name, frame in tables.items():
        execute(folder, f"CREATE TABLE {name} ({', '.join(frame.columns)})")
        execute(folder, f"INSERT INTO {name} VALUES ({','.join('?' * frame.width)})", frame.rows())
    data, macro = ({"path": "risk.db", "query": f"SELECT * FROM {name}"} for name in tables)
    return study_file(folder, data, [macro])


def change_flags(folder):
    execute(folder, "UPDATE firms SET bad = 1 WHERE firm % 7 = 0")


def test_a_change_in_either_query_changes_its_own_fingerprint_alone(tmp_path):
    study = load_study(str(one_database(tmp_path)))
    before = read_portfolio(study)
    change_flags(tmp_path)
    after = read_portfolio(study).fingerprints
    changed = {name: digest != after[name] for name, digest in before.fingerprints.items()}
    assert changed == {"risk.db (query 1)": True, "risk.db (query 2)": False}
    logged = {used.dataset.name: used.dataset.digest[:16] for used in datasets(before)}
    assert logged == {name: digest[:16] for name, digest in before.fingerprints.items()}


def test_every_source_has_a_name_of_its_own(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        FIRMS.head().write_excel(book, "a")
        FIRMS.tail().write_excel(book, "b")
    sources = [Source(path=str(tmp_path / "book.xlsx"), sheet=s) for s in ("a", "b", "a", None)]
    for path in ("old/data.csv", "new/data.csv", "new/macro.csv"):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(path)
        sources.append(Source(path=str(tmp_path / path)))
    assert list(fingerprints_of(sources)) == [
        *("book.xlsx (a)", "book.xlsx (b)", "book.xlsx (a, table 3)", "book.xlsx (table 4)"),
        *("old/data.csv", "new/data.csv", "macro.csv"),
    ]


def test_scoring_joins_each_of_the_files_that_share_a_name(tmp_path):
    for folder, frame in ({"firms": FIRMS} | SERIES).items():
        (tmp_path / folder).mkdir()
        frame.write_csv(tmp_path / folder / "data.csv")
    macro = [{"path": f"{name}/data.csv"} for name in SERIES]
    study = load_study(str(study_file(tmp_path, {"path": "firms/data.csv"}, macro)))
    model = fit_model("plain", read_portfolio(study).holdout("plain").training).model
    assert [entry.source.path for entry in model.inputs.macro] == [m["path"] for m in macro]
    # The first file gains a series that the model reads from the second.
    SERIES["gdp"].with_columns(rates=9.0).write_csv(tmp_path / "gdp" / "data.csv")
    score_file(model, Source(path=study.data.path), tmp_path / "pds.csv")
    whole = FIRMS.join(pl.concat(SERIES.values(), how="align"), "year", maintain_order="left")
    expected = model.score(whole)["pd"].to_list()
    assert pl.read_csv(tmp_path / "pds.csv")["pd"].to_list() == pytest.approx(expected)


@pytest.mark.slow
def test_changed_rows_of_a_database_are_fitted_again(tmp_path, prefect_server, new_workspace):
    study, place = one_database(tmp_path), new_workspace()
    client = Tracker(Workspace.at(place)).client

    def recalibrate():
        done = obligor("recalibrate", study, "--as-of", "2020", "--workspace", place, "--json")
        return done.json["models"]["shared"]

    first = recalibrate()
    # A release whose studies had other keys left another hash.
    client.set_model_version_tag("shared", "1", "recalibration_sha256", "of an earlier release")
    assert recalibrate()["reason"] == first["reason"]
    change_flags(tmp_path)
    changed = recalibrate()
    assert changed["reason"] != first["reason"]
    parent = client.get_run(changed["run_id"]).data.tags["mlflow.parentRunId"]
    client.download_artifacts(parent, "provenance.json", str(tmp_path))
    assert len(json.loads((tmp_path / "provenance.json").read_text())["sha256"]) == 2
