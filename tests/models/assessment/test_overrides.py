"""`validate --final-grade`, which needs no server."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import special
from sklearn.metrics import roc_auc_score

from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.validation.book import Findings
from obligor.models.assessment.validation.external import (
    Layout,
    books,
    rated_rows,
    with_final_grades,
)
from obligor.models.assessment.validation.overrides import _before_and_after, with_overrides
from tests.conftest import obligor

BEFORE, AFTER = [1, 1, 2, 2, 2, 3, 3, 3, 4, 4], [1, 1, 2, 3, 2, 3, 2, 4, 4, 4]
RATINGS = pl.DataFrame(
    {
        "grade": BEFORE,
        "final": AFTER,
        "pd": [grade / 10 for grade in BEFORE],
        "default": [0, 0, 0, 1, 0, 0, 0, 1, 0, 1],
    }
)
NAMED = ("--grade", "grade", "--final-grade", "final")


def validated(folder, table, *flags):
    table.write_csv(folder / "ratings.csv")
    return obligor("validate", folder / "ratings.csv", "--out", folder / "r.html", "--json", *flags)


def book_of(table, **columns):
    layout = Layout("pd", "default", "grade", final_grade="final", **columns)
    return with_final_grades(books([rated_rows(table, layout)], layout)[0], layout)


def overridden(table, **columns):
    book, notes = book_of(table, **columns)
    return with_overrides(Findings(), book, Thresholds()), notes


def test_rate_direction_size_and_ranking(tmp_path):
    # The development file has no overrides.
    RATINGS.drop("final").write_csv(earlier := tmp_path / "earlier.csv")
    done = validated(tmp_path, RATINGS, *NAMED, "--development", earlier)
    summary = json.loads(done.out)
    expected = {"override_rate": 0.3, "upgrade_rate": 0.1, "downgrade_rate": 0.2}
    expected |= {"override_notches": 1, "auc": 0.690476, "final_auc": 0.880952}
    measured = {key: summary["metrics"][f"test_{key}"] for key in expected}
    assert measured == pytest.approx(expected, abs=1e-6)
    assert measured["final_auc"] == pytest.approx(roc_auc_score(RATINGS["default"], AFTER))
    assert [t["status"] for t in summary["tests"] if "overrides" in t["name"]] == ["not evaluated"]
    assert "from 0.690 to 0.881" in (tmp_path / "r.html").read_text()


def test_the_overridden_obligors_defaults_stand_beside_both_pds():
    directions, sizes, by_grade, *_ = overridden(RATINGS)[0].parts["Overrides"]
    shown = directions.frame.select("Rows", "Defaults", "PD before", "PD after").to_numpy()
    expected = [
        [1, 0, 0.3, 0.2],
        [2, 2, 0.25, 0.35],
        [3, 2, 0.8 / 3, 0.3],
        [7, 1, 1.7 / 7, 1.7 / 7],
    ]
    assert shown == pytest.approx(np.array(expected))
    assert sizes.frame.select("Notches", "Rows").rows() == [(-1, 1), (1, 2)]
    assert by_grade.frame["Override rate"].to_list() == pytest.approx([0, 1 / 3, 2 / 3, 0])


def test_weights_count_as_rows_and_an_unknown_outcome_only_in_the_rate():
    open_row = pl.DataFrame({"grade": [4], "final": [1], "pd": [0.4], "default": [None]})
    table = pl.concat([RATINGS, open_row]).with_columns(n=pl.int_range(1, 12))
    repeated = table.select(pl.all().repeat_by("n").explode())
    metrics = overridden(table, weight="n")[0].metrics
    assert metrics == pytest.approx(overridden(repeated)[0].metrics)
    assert (metrics["override_rate"], metrics["override_notches"]) == pytest.approx(
        (30 / 66, 52 / 30)
    )


def test_an_empty_final_grade_is_no_override_and_spelling_is_none():
    letters = dict(enumerate("ABCD", start=1))
    final = [" a", None, "b", "c", None, "C", "B", "d", None, "D"]
    table = RATINGS.with_columns(pl.col("grade").replace_strict(letters), final=pl.Series(final))
    findings, notes = overridden(table)
    assert findings.metrics == overridden(RATINGS)[0].metrics
    assert notes[0] == "Rows without a final grade are taken as not overridden: 3."


def test_notches_follow_the_stated_scale():
    table = RATINGS.with_columns(pl.col("final").replace(4, 6))
    findings, notes = overridden(table, grades=tuple("123456"))
    assert (findings.metrics["override_notches"], notes) == (pytest.approx(9 / 5), [])
    # No row has the model's grade 6, so its PD is not known.
    assert findings.parts["Overrides"][0].frame["PD after"].to_list()[:2] == [0.2, None]


@pytest.mark.parametrize("change", [{"final": pl.col("grade")}, {"default": 0}, {"default": None}])
def test_without_overrides_or_defaults_the_ranking_is_not_tested(change):
    findings, _ = overridden(RATINGS.with_columns(**change))
    assert [test.status for test in findings.portfolio_tests] == ["not evaluated"]


@pytest.mark.parametrize(
    ("final", "flags", "said"),
    [
        (AFTER, NAMED[2:], "with --grade"),
        (AFTER, (*NAMED[:3], "grade"), "with --grade"),
        (AFTER, (*NAMED[:3], "finale"), "finale"),
        ([*AFTER[:-1], 9], NAMED, "List the whole scale"),
        ([None] * 10, NAMED, "is empty"),
    ],
)
def test_bad_input_is_refused(tmp_path, final, flags, said):
    done = validated(tmp_path, RATINGS.with_columns(final=pl.Series(final)), *flags)
    assert (done.code, said in done.err) == (2, True), done.err


def under_a_cycle(random, noise):
    """Simulated: 5 years of 600 firms. A fifth are regraded by a second look with this noise."""
    risk, year = np.tile(random.normal(size=600), 5), np.repeat(np.arange(5), 600)
    index = -1.9 + 0.6 * risk + 0.35 * random.normal(size=5)[year]
    seen = risk + 0.5 * random.normal(size=3000)
    again = np.where(random.random(3000) < 0.2, risk + noise * random.normal(size=3000), seen)
    grade, final = (np.digitize(view, [-1.5, -0.9, -0.3, 0.3, 0.9, 1.5]) for view in (seen, again))
    columns = {"grade": grade, "final": final, "pd": (grade + 1) / 100}
    table = pl.DataFrame(columns | {"default": random.random(3000) < special.ndtr(index)})
    return _before_and_after(book_of(table)[0], Thresholds()).portfolio_tests[0]


@pytest.mark.slow
def test_the_test_holds_its_size_and_sees_overrides_that_harm():
    random = np.random.default_rng(0)
    p_values = np.array([under_a_cycle(random, 0.5).p_value for _ in range(100)])
    assert (p_values < 0.05).mean() <= 0.1 < 0.35 <= (p_values < 0.5).mean()
    assert under_a_cycle(random, 5).status == "red"
