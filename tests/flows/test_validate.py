"""`obligor validate` on files from another system."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import obligor


def validate(folder, frame, *options):
    frame.write_csv(folder / "pds.csv")
    return obligor("validate", folder / "pds.csv", "--workspace", folder, "--json", *options)


def by_name(done):
    return {test["name"]: test for test in done.json["tests"]}


def test_counts_by_grade_give_the_reference_values(tmp_path):
    counts = pl.DataFrame(
        {
            "rating": ["<b>C", "<b>C", "B", "B", "A", "A"],
            "pd": [5.0, 5, 2, 2, 0.5, 0.5],
            "default": ["yes", "no"] * 3,
            "n": [19, 281, 14, 886, 2, 398],
        }
    )
    (tmp_path / "limits.yaml").write_text("{amber_p: 0.1, red_p: 0.02}")
    options = ["--grade", "rating", "--weight", "n", "--percent", "--development-auc", 0.8]
    done = validate(tmp_path, counts, *options, "--thresholds", tmp_path / "limits.yaml")
    tests, metrics = by_name(done), done.json["metrics"]
    assert metrics["test_auc"] == pytest.approx(0.71633957)
    assert metrics["test_mean_pd"] == pytest.approx(35 / 1600)
    assert tests["AUC against development"]["p_value"] == pytest.approx(0.01806457)
    assert tests["AUC against development"]["status"] == "red"
    assert tests["PSI of the score"]["status"] == "not evaluated"
    page = Path(done.json["report"]).read_text(encoding="utf-8")
    assert "&lt;b&gt;C" in page
    assert "<b>C" not in page


def test_a_panel_against_its_development_sample(tmp_path):
    firms = simulate_portfolio(2500, 6, seed=4, cycle=0).firms
    firms.filter(pl.col("year") < "2013").write_csv(tmp_path / "development.csv")
    now = firms.filter(pl.col("year") >= "2013").with_columns(
        pl.when(pl.col("year") < "2015").then("defaulted").alias("defaulted"),
        true_pd=pl.when(pl.int_range(pl.len()) >= 3).then(pl.col("true_pd") / 2),
        size=pl.col("size") + 2,
    )
    options = ["--pd", "true_pd", "--outcome", "defaulted", "--id", "firm", "--time", "year"]
    options += ["--input", "size", "--input", "industry"]
    done = validate(tmp_path, now, *options, "--development", tmp_path / "development.csv")
    status = {name: test["status"] for name, test in by_name(done).items()}
    red = ("Jeffreys, portfolio", "Hosmer-Lemeshow", "PSI of size", "PSI of the score")
    assert [status[name] for name in red] == ["red"] * 4
    green = ("AUC against development", "PSI of industry", "Migration z-tests")
    assert [status[name] for name in green] == ["green"] * 3
    assert done.json["metrics"]["test_rows"] == 4997
    assert 0.3 < done.json["metrics"]["mobility"] < 1
    assert "3 rows left out: PD missing" in done.err


@pytest.mark.parametrize("outcome", [0, None])
def test_without_defaults_ranking_is_not_evaluated(tmp_path, outcome):
    frame = pl.DataFrame({"pd": np.linspace(0, 0.01, 30), "default": [outcome] * 30})
    tests = by_name(validate(tmp_path, frame, "--development-auc", 0.8))
    assert tests["AUC against development"]["status"] == "not evaluated"
    assert tests["Jeffreys, portfolio"]["status"] == "not evaluated"
    assert (tests["Jeffreys, portfolio"]["p_value"] is None) == (outcome is None)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"pd": [0.5, 2.5]}, [], "add --percent"),
        ({"pd": [-0.1, 0.2]}, [], "holds -0.1 in row 2"),
        ({"default": [0, 2]}, [], "'default'"),
        ({}, ["--outcome", "defalt"], "Did you mean 'default'"),
        ({"g": ["A", "B"]}, ["--grade", "g", "--grades", "A,C"], "lacks 'B'"),
        ({"pd": [1.0, None]}, [], "No row is left"),
        ({"n": [5, 0]}, ["--obligors", "n", "--defaults", "default"], "1 defaults among 0"),
        ({}, ["--defaults", "default"], "needs both"),
        ({}, ["--out", "pds.csv"], "ends in .html"),
    ],
)
def test_bad_input(tmp_path, columns, options, message):
    frame = pl.DataFrame({"pd": [0.1, 0.2], "default": [0, 1]} | columns)
    done = validate(tmp_path, frame, *options)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


COUNTED = ["--grade", "grade", "--obligors", "obligors", "--defaults", "defaults"]


def test_counts_by_grade_and_year_give_the_tests_of_their_rows(tmp_path):
    defaults = [1, 7, 15, 0, 3, 9, 4, 12, 21]
    counts = pl.DataFrame(
        {"year": np.repeat([2018, 2019, 2020], 3), "grade": ["A", "B", "C"] * 3}
        | {"pd": [0.002, 0.011, 0.06] * 3, "obligors": [900, 500, 200] * 3, "defaults": defaults}
    )
    rows = counts.with_columns(at=pl.int_ranges("obligors")).explode("at")
    rows = rows.select("year", "grade", "pd", default=pl.col("at") < pl.col("defaults"))
    options = ["--time", "year", "--philosophy", "ttc"]
    counted = validate(tmp_path, counts, *COUNTED, *options)
    listed = validate(tmp_path, rows, "--grade", "grade", *options)
    assert counted.json["metrics"] == pytest.approx(listed.json["metrics"])
    assert counted.json["tests"] == [pytest.approx(test) for test in listed.json["tests"]]
    tests = by_name(counted)
    assert tests["One-factor binomial, portfolio"]["status"] == "green"
    assert tests["Jeffreys, portfolio"]["status"] == "for information"
    assert "taken as 0.12" in " ".join(counted.err.split())
