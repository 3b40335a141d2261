"""`init` writes a study that runs, and the schema describes the studies that obligor accepts."""

import json
import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import jsonschema
import polars as pl
import pytest
import yaml

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor
from tests.studies import SIMULATED, write_study

FIRMS = simulate_portfolio(400, 10, level=1).firms.drop("true_pd")


def init(folder, table, *options):
    table.write_csv(folder / "my firms.csv")
    done = obligor("init", folder / "my firms.csv", "--out", folder / "study.yaml", *options)
    assert done.code == 0, done.err
    study = load_study(folder / "study.yaml")
    return study, load_portfolio(study).holdout(next(iter(study.specifications))), done.err


def test_roles_are_guessed_and_the_latest_periods_are_tested(tmp_path):
    study, holdout, shown = init(tmp_path, FIRMS)
    assert (study.data.id, study.data.time, study.outcome.flag) == ("firm", "year", "defaulted")
    assert (study.split.test_from, holdout.rows.height) == ("2018", 800)
    assert "4,000 rows and 9 columns" in shown and "Warning" not in shown
    assert "path: my firms.csv" in (tmp_path / "study.yaml").read_text()


@pytest.mark.parametrize("words", [(1, 0), ("yes", "no"), ("Failed", "alive")])
def test_a_label_that_never_changes_is_not_taken_for_a_flag(tmp_path, words):
    ever = pl.when(pl.max("defaulted").over("firm") == 1)
    label = ever.then(pl.lit(words[0])).otherwise(pl.lit(words[1]))
    _, holdout, shown = init(tmp_path, FIRMS.with_columns(defaulted=label))
    assert "have it on all their rows" in shown
    assert holdout.sample.rows["__y"].sum() == FIRMS["defaulted"].sum()


def test_unusable_columns_are_left_out_and_odd_names_survive(tmp_path):
    odd = 'a: "b" #[c], %'
    table = FIRMS.rename({"roa": odd}).with_columns(
        name="n" + pl.col("firm"), one=1, default_reason=pl.col("defaulted").cast(pl.Boolean)
    )
    study, _, shown = init(tmp_path, pl.concat([table, table.head(3)]), "--outcome", "DEFAULTED")
    assert set(table.columns) - set(study.features) == {
        *("firm", "year", "defaulted", "name", "one", "default_reason")
    }
    assert "3 rows repeat an obligor and period" in shown


def test_reading_settings_reach_the_study(tmp_path):
    table = FIRMS.with_columns(year="01/02/" + pl.col("year"))
    study, _, _ = init(tmp_path, table, "--read", "dates=day_first", "--read", "not_missing=NA")
    assert (study.data.dates, study.data.not_missing) == ("day_first", ["NA"])
    assert study.data.time == "year"


def test_days_past_due_make_an_arrears_study(tmp_path):
    days = 30 * (pl.col("leverage") * 5).floor().clip(0, 6)
    study, holdout, _ = init(tmp_path, FIRMS.drop("defaulted").with_columns(DPD=days))
    assert study.outcome.days_past_due == "DPD"
    assert 0 < holdout.rows["__y"].mean() < 1


def test_a_study_reads_a_database_beside_it(tmp_path):
    with closing(sqlite3.connect(tmp_path / "bank.db")) as connection:
        FIRMS.to_pandas().to_sql("firms", connection, index=False)
    url, out = f"sqlite:///{tmp_path / 'bank.db'}", tmp_path / "study.yaml"
    assert obligor("init", url, "--read", "query=SELECT * FROM firms", "--out", out).code == 0
    sample = load_portfolio(load_study(out)).samples["scorecard"]
    assert (sample.rows.height, sample.rows["__y"].sum()) == (4000, FIRMS["defaulted"].sum())


def test_init_overwrites_nothing_and_asks_for_an_outcome_it_cannot_find(tmp_path):
    FIRMS.drop("defaulted").write_csv(data := tmp_path / "firms.csv")
    done = obligor("init", data, "--out", tmp_path / "study.yaml")
    assert (done.code, "--outcome" in done.err, "leverage" in done.err) == (2, True, True)
    done = obligor("init", data, "--out", data)
    assert (done.code, "would be lost" in done.err) == (2, True)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(obligor("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_accepts_every_study_that_ships(validator):
    folders = (files("obligor.conf") / "studies", files("obligor.tasks") / "demos")
    studies = [path for folder in folders for path in folder.iterdir() if path.suffix == ".yaml"]
    studies.remove(folders[1] / "provisions.yaml")  # It holds a bank's rules, and no study.
    assert len(studies) > 2
    for path in studies:
        # An editor reads a date as text.
        study = json.loads(json.dumps(yaml.safe_load(path.read_bytes()), default=str))
        assert [f"{path.name}: {fault.message}" for fault in validator.iter_errors(study)] == []


@pytest.mark.parametrize(
    ("spec", "valid"),
    [
        ({"model": "logit", "calibration": "platt"}, True),
        ({"model": "logit", "encodng": "woe"}, False),
        ({"model": "logit", "transition": "roa"}, False),
        ({"model": "smooth_transition", "transition": "roa"}, True),
        ({"model": "logistic"}, False),
    ],
)
def test_the_schema_knows_each_familys_keys(validator, spec, valid):
    assert validator.is_valid(SIMULATED | {"specifications": {"one": spec}}) == valid


def test_develop_exits_1_when_no_fit_converges(prefect_server, new_workspace, tmp_path):
    separated = FIRMS.with_columns(leverage=pl.col("defaulted") + pl.col("roa").fill_null(0) / 9)
    logit = {"logit": {"model": "logit", "features": ["leverage"]}}
    study = write_study(tmp_path, separated, specifications=logit, split={"test_share": 0.2})
    done = obligor("develop", study, "--workspace", new_workspace(), "--json")
    assert (done.code, "Nothing is registered as simulated" in done.err) == (1, True)
    assert Path(done.json["report"]).is_file()
