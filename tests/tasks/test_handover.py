"""`score` and `export` from a model file, which need no server."""

import json
import math
from functools import cache

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

from obligor.conf.errors import InputError
from obligor.models.data.sample import sample_to_score
from obligor.models.exhibits import Table
from obligor.models.export.results import Results
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.export.results import write_results
from obligor.tasks.reading import decoding, raw
from obligor.tasks.reading.model import read_model
from tests.conftest import obligor
from tests.studies import fit_first, study_of

pytestmark = pytest.mark.slow

FORMULA = '=HYPERLINK("x")'
SPECS = {
    "scorecard": {"model": "logit", "encoding": "woe", "undersampling": {"ratio": 5}},
    "logit": {"model": "logit"},
    "regimes": {"model": "smooth_transition", "transition": "leverage"},
    "trees": {"model": "xgboost"},
    "segments": {"model": "logit", "encoding": "woe", "segment_by": "industry"},
}


@cache
def firms():
    table = simulate_portfolio(700, 12, level=1).firms
    return table.with_columns(pl.col("industry").replace("Construction", FORMULA))


@cache
def fitted(name):
    spec = SPECS[name] | {"screening": {"min_iv": 0}}
    return fit_first(firms(), study_of(spec, scale={"floor": 0.02}))[0].model


def saved(folder, model):
    (folder / "model.json").write_text(model.to_json())
    return folder / "model.json"


def score(folder, model, table, *options, out="pd.csv"):
    table.write_csv(folder / "firms.csv")
    data = folder / "firms.csv"
    done = obligor("score", saved(folder, model), data, "--out", folder / out, *options)
    assert done.code == 0, done.err
    if out.endswith(".parquet"):
        return pl.read_parquet(folder / out)
    return pl.read_csv(folder / out, schema_overrides={"year": pl.String, "grade": pl.String})


@pytest.mark.parametrize("out", ["pd.csv", "pd.parquet"])
def test_streaming_gives_the_scores_of_the_whole_frame(tmp_path, monkeypatch, out):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 50_000)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    model = fitted("scorecard")
    assert_frame_equal(score(tmp_path, model, firms(), out=out), model.score(firms()))


def test_a_model_that_looks_back_reads_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 50_000)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    study = study_of({"model": "logit"}, features={"before": {"lag": "leverage"}})
    model = fit_first(firms(), study)[0].model
    assert_frame_equal(score(tmp_path, model, firms()), model.score(firms()))


def test_a_late_fault_leaves_the_old_scores(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 50_000)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    table = firms().with_columns(firms()["roa"].cast(pl.String).scatter(8000, "oops"))
    table.write_csv(data := tmp_path / "firms.csv")
    (out := tmp_path / "pd.csv").write_text("old")
    done = obligor("score", saved(tmp_path, fitted("logit")), data, "--out", out)
    assert (done.code, out.read_text(), len(list(tmp_path.iterdir()))) == (2, "old", 3)
    assert "'roa' should hold a number, but row 8002 holds 'oops'" in done.err


def test_letter_case_and_an_empty_column_do_not_change_types(tmp_path):
    model, table = fitted("scorecard"), firms().head(50).with_columns(coverage=None)
    shouted = table.with_columns(pl.col("industry").str.to_uppercase()).rename(str.upper)
    assert_frame_equal(score(tmp_path, model, shouted), model.score(table))


def test_an_id_is_never_a_formula(tmp_path):
    table = firms().head(3).with_columns(firm=pl.Series([FORMULA, "007", "-5"]))
    assert score(tmp_path, fitted("logit"), table)["firm"].to_list() == [f"'{FORMULA}", "007", "-5"]


@pytest.mark.parametrize("name", ["scorecard", "trees"])
def test_points_are_the_scaled_odds_before_the_floor(tmp_path, name):
    scores = score(tmp_path, fitted(name), firms().head(500), "--points")
    pd = 1 / (1 + 50 * 2 ** ((scores["points"].to_numpy() - 600) / 20))
    assert pd.min() < 0.02
    np.testing.assert_allclose(np.maximum(pd, 0.02), scores["pd"], rtol=1e-9)
    if name == "scorecard":
        parts = scores.select(pl.sum_horizontal("^points_.*$")).to_series()
        np.testing.assert_allclose(parts, scores["points"])


@pytest.mark.parametrize("name", SPECS)
def test_the_first_reason_is_what_was_made_worse(tmp_path, name):
    usual = firms().select(
        pl.col(pl.Float64).median(), firm=pl.lit("a"), industry=pl.lit("Services")
    )
    table = pl.concat([usual.with_columns(leverage=1.2), usual.with_columns(roa=-0.3)])
    scores = score(tmp_path, fitted(name), table, "--reasons", 7)
    assert scores["reason_1"].to_list() == ["leverage", "roa"]
    assert scores["reason_7"].null_count() == 2


@pytest.mark.parametrize("name", ["logit", "regimes"])
def test_contributions_add_up_to_the_index(name):
    model = fitted(name)
    rows = sample_to_score(firms().head(300), model.inputs).rows
    rest = model.predictor.index(rows) - sum(model.predictor.contributions(rows).values())
    assert np.ptp(rest) < 1e-9


def exported(folder, model):
    path = folder / "model.json"
    path.write_text(model.to_json())
    done = obligor("export", path, "--format", "xlsx", "--out", folder / "model.xlsx")
    assert done.code == 0, done.err
    return openpyxl.load_workbook(folder / "model.xlsx")


def test_the_workbook_alone_reproduces_a_score(tmp_path):
    model, row = fitted("scorecard"), firms().drop_nulls().row(0, named=True)
    total = 0
    for name, label, points in list(exported(tmp_path, model)["Points"].values)[3:]:
        if label.startswith("["):
            low, high = map(float, label[1:-1].split(", "))
            total += points * (low <= row[name] < high)
        else:
            total += points * (row[name] in label.split(", "))
    scored = score(tmp_path, model, pl.DataFrame([row]), "--points")
    assert math.isclose(total, scored["points"].item(), rel_tol=1e-12)


@pytest.mark.parametrize("name", SPECS)
def test_a_workbook_holds_its_sheets_and_no_formula(tmp_path, name):
    finding = Table(
        "Tests", pl.DataFrame({FORMULA: ["=1+1", "<r>&</r>"], "p": [math.nan, math.inf]})
    )
    write_results(tmp_path / "model.json", fitted(name), Results({"test_auc": 0.75}, [finding]))
    book = exported(tmp_path, fitted(name))
    assert book.sheetnames[1:] == ["Bins", "Points", "Coefficients", "Master scale", "Validation"]
    assert {c.data_type for sheet in book for row in sheet for c in row} == {"s", "n"}
    assert {("auc", None, None, 0.75), ("=1+1", None, None, None)} <= set(book["Validation"].values)
    assert [row[2] for row in book["Master scale"].values][3:] == fitted(name).scale.upper


def test_results_of_another_model_are_not_shown(tmp_path):
    write_results(tmp_path / "model.json", fitted("logit"), Results({"test_auc": 0.75}, []))
    assert "No validation results" in exported(tmp_path, fitted("trees"))["Validation"]["A1"].value


def _paths(node, path=()):
    """One path to each kind of field in a document."""
    yield path
    items = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node[:1])
        if type(node) is list
        else ()
    )
    for key, child in items:
        yield from _paths(child, (*path, key))


@pytest.mark.parametrize("name", ["scorecard", "logit"])
def test_no_damage_to_a_model_file_ends_in_a_traceback(tmp_path, name):
    text, refused, table = fitted(name).to_json(), 0, firms().head(5)
    # Its checksum would refuse every change before any is scored.
    text = json.dumps({key: part for key, part in json.loads(text).items() if key != "checksum"})
    for *parents, last in list(_paths(json.loads(text)))[1:]:
        for damage in ("remove", "text", None):
            node = document = json.loads(text)
            for key in parents:
                node = node[key]
            node[last] = damage
            if damage == "remove":
                del node[last]
            (tmp_path / "model.json").write_text(json.dumps(document))
            try:
                assert read_model(tmp_path / "model.json").score(table)["pd"].is_between(0, 1).all()
            except InputError:
                refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not a whole JSON file"),
        (lambda text: text.replace('"format": 3', '"format": 99'), "Upgrade obligor"),
        (lambda text: text.replace('"name": "roa"', '"name": "rao"'), "uses 'rao' without"),
        (lambda text: "[]", "not an obligor model"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(tmp_path, damage, message):
    (path := tmp_path / "model.json").write_text(damage(fitted("logit").to_json()))
    done = obligor("export", path, "--format", "sql", "--out", tmp_path / "model.sql")
    assert (done.code, message in done.err, "model.json" in done.err) == (2, True, True)


@pytest.mark.parametrize("out", ["pd.csv", "pd.parquet"])
def test_scores_with_the_outcome_kept_go_straight_into_validate(tmp_path, out):
    table = firms().with_columns(branch=pl.lit("007"), grade=pl.lit(FORMULA))
    names = ("DEFAULTED", "Leverage", "branch", "grade", "firm", "branch")
    options = [word for name in names for word in ("--keep", name)]
    scores = score(tmp_path, fitted("logit"), table, *options, out=out)
    assert scores.columns[4:] == ["DEFAULTED", "leverage", "branch", "kept_grade"]
    assert scores["leverage"].equals(table["leverage"])
    if out == "pd.csv":
        assert ",007,\"'=" in (tmp_path / out).read_text()
    roles = ("--outcome", "defaulted", "--id", "firm", "--time", "year", "--input", "leverage")
    done = obligor("validate", tmp_path / out, *roles, "--out", tmp_path / "v.html", "--json")
    auc = roc_auc_score(table["defaulted"], scores["pd"])
    assert [v for k, v in done.json["metrics"].items() if k in ("auc", "test_auc")] == [
        pytest.approx(auc)
    ]


def test_a_misspelt_column_to_keep_is_named_and_nothing_is_written(tmp_path):
    firms().write_csv(data := tmp_path / "firms.csv")
    model, out = saved(tmp_path, fitted("logit")), tmp_path / "pd.csv"
    done = obligor("score", model, data, "--out", out, "--keep", "defalted")
    assert (done.code, out.exists()) == (2, False) and "Did you mean 'defaulted'" in done.err


def test_kept_columns_of_a_parquet_file_keep_their_types(tmp_path):
    firms().write_parquet(data := tmp_path / "firms.parquet")
    model, out = saved(tmp_path, fitted("logit")), tmp_path / "pd.parquet"
    assert obligor("score", model, data, "--out", out, "--keep", "defaulted").code == 0
    assert pl.read_parquet(out)["defaulted"].equals(firms()["defaulted"], check_dtypes=True)


def test_an_outcome_in_words_is_validated_by_the_condition_that_the_message_offers(tmp_path):
    quality = pl.col("defaulted").replace_strict([0, 1], ["good", "bad"])
    score(tmp_path, fitted("logit"), firms().with_columns(quality=quality), "--keep", "quality")
    command = ("validate", tmp_path / "pd.csv", "--out", tmp_path / "v.html", "--json", "--outcome")
    assert "--outcome \"quality = 'bad'\"" in obligor(*command, "quality").err
    metrics = obligor(*command, "quality = 'bad'").json["metrics"]
    assert metrics["test_defaults"] == firms()["defaulted"].sum()
