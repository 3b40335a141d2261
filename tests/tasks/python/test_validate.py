"""`obligor.validate` on simulated frames."""

import inspect

import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import obligor as command
from tests.test_docs import real_commands

FIRMS = simulate_portfolio(500, level=0.5).firms.with_columns(
    grade=pl.format("G{}", 5 * (pl.col("true_pd").rank("ordinal") - 1) // pl.len())
)
ROLES = {"pd": "true_pd", "outcome": "defaulted"}


def test_the_figures_are_those_of_the_command(tmp_path):
    FIRMS.write_csv(tmp_path / "pds.csv")
    flags = ROLES | {"grade": "grade", "id": "firm", "time": "year", "input": "roa"}
    words = [word for key, value in flags.items() for word in (f"--{key}", value)]
    done = command("validate", tmp_path / "pds.csv", *words, "--out", tmp_path / "a.html", "--json")
    result = obligor.validate(FIRMS.to_pandas(), **flags, out=tmp_path / "b.html")
    assert result.metrics == pytest.approx(done.json["metrics"])
    assert [test["status"] for test in result.tests] == [t["status"] for t in done.json["tests"]]
    assert (tmp_path / "b.html").exists() and "data:image/png" in result._repr_html_()


def test_the_auc_is_scikit_learns_and_a_development_frame_is_the_reference():
    result = obligor.validate(FIRMS, **ROLES, development=FIRMS.head(3000))
    assert result.metrics["test_auc"] == pytest.approx(
        roc_auc_score(*FIRMS["defaulted", "true_pd"])
    )
    assert "development file is the reference" in repr(result)


def test_every_flag_that_concerns_a_frame_is_a_keyword():
    flags = {p.opts[0][2:].replace("-", "_") for p in real_commands()["validate"].params[1:]}
    keywords = set(inspect.signature(obligor.validate).parameters)
    assert flags - keywords == {"sheet", "workspace", "json"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"pd": "size"}, "add percent="),
        ({"final_grade": "grade"}, "final_grade= is set against"),
        ({"philosophy": "both"}, "pit or ttc"),
        ({"thresholds": {"ambre": 0.1}}, "unknown key"),
    ],
)
def test_bad_input_is_refused_in_the_words_of_python(keywords, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.validate(FIRMS, **ROLES | keywords)
