"""`validate --by` and `--benchmark`, and sub-ranges in a study."""

import numpy as np
import polars as pl
import pytest

import obligor
from benchmarks.subranges import failed_groups, grouped_book
from obligor.conf.errors import InputError
from obligor.models.values.agency_scales import MOODYS, STANDARD
from tests.conftest import obligor as command
from tests.ratings import rating_study, simulate_ratings

ROLES = {"id": "firm", "time": "year", "by": "sector"}
SECOND = pl.col("sector") == "S1"


def failed(result):
    return {t["name"] for t in result.tests if t["status"] in ("amber", "red") and "=" in t["name"]}


def pairs(rows=900, seed=0):
    """Two noisy ratings of the same simulated firms, in two agencies' spellings."""
    random = np.random.default_rng(seed)
    true = random.integers(3, 16, rows)
    own, other = (true + random.integers(-1, 2, rows) for _ in range(2))
    return pl.DataFrame(
        {
            "own": np.array(STANDARD)[own],
            "moodys": np.array(MOODYS)[other],
            "own_notch": own + 1,
            "moodys_notch": other + 1,
            "sector": random.choice(["S0", "S1", "S2"], rows),
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pd", "aspect"),
    [
        (pl.col("pd") / 3, "Level"),
        (pl.col("pd") * 3, "Level"),
        (pl.col("pd").shuffle(0), "Ranking"),
    ],
)
def test_the_group_that_fails_is_named_in_the_verdict(pd, aspect):
    book = grouped_book(np.random.default_rng(0), 6000, 3, 5, correlation=0)
    wrong = book.with_columns(pd=pl.when(SECOND).then(pd.clip(0, 0.9)).otherwise("pd"))
    result = obligor.validate(wrong, philosophy="pit", **ROLES)
    name = f"{aspect} against defaults, sector = S1"
    assert failed(result) == {name}
    assert name in " ".join(result.tables["Verdict / The PDs of 2000 to 2002"]["Note"])


def test_right_groups_are_green_only_if_they_are_large_enough():
    book = grouped_book(np.random.default_rng(1), 6000, 3, 3, correlation=0)
    small = book.with_columns(pl.when(pl.col("firm") >= 10).then("sector").fill_null("tiny"))
    result = obligor.validate(small, philosophy="pit", **ROLES)
    table = result.tables["Groups against defaults / Groups against defaults"]
    assert table["Status"].to_list() == ["green"] * 6 + ["not evaluated"] * 2
    with pytest.raises(InputError, match="Put them in classes"):
        obligor.validate(small, by=["sector", "pd"])


@pytest.mark.slow
def test_a_cycle_seldom_fails_any_of_many_right_groups():
    random = np.random.default_rng(2)
    books = (grouped_book(random, 1500, 8, 10, correlation=0.08) for _ in range(8))
    assert sum(bool(failed_groups(book, "ttc")) for book in books) <= 1


def test_a_table_of_counts_is_tested_by_group():
    counts = pl.DataFrame(
        {
            "sector": ["S0", "S0", "S1", "S1"],
            "pd": [0.01, 0.1, 0.01, 0.1],
            "n": [5000, 1000, 4000, 1100],
            "d": [51, 98, 120, 330],
        }
    )
    result = obligor.validate(counts, obligors="n", defaults="d", by="sector")
    assert failed(result) == {"Level against defaults, sector = S1"}


def test_a_benchmark_needs_no_defaults_and_reads_any_spelling():
    frame = pairs()
    metrics = obligor.validate(frame, grade="own", benchmark="moodys").metrics
    gaps = (frame["own_notch"] - frame["moodys_notch"]).abs()
    assert metrics["test_exact"] == pytest.approx((gaps == 0).mean())
    assert metrics["test_mean_notches"] == pytest.approx(gaps.mean())
    numbered = obligor.validate(frame, grade="own_notch", benchmark="moodys_notch")
    assert numbered.metrics == pytest.approx(metrics)
    assert {test["status"] for test in numbered.tests} == {"green"}


def test_a_benchmark_joins_the_tests_of_the_pds():
    frame = pairs().with_columns(pd=pl.col("own_notch") / 200, default=pl.int_range(900) % 20 == 0)
    metrics = obligor.validate(frame, grade="own", benchmark="moodys").metrics
    assert {"test_auc", "test_kappa"} <= metrics.keys()


def test_the_command_names_a_group_that_is_rated_too_well(tmp_path):
    lenient = pl.when(SECOND).then(pl.col("own_notch") - 2).otherwise("own_notch")
    pairs().with_columns(own_notch=lenient).write_csv(tmp_path / "ratings.csv")
    flags = ["--grade", "own_notch", "--benchmark", "moodys_notch", "--by", "sector", "--json"]
    finished = command("validate", tmp_path / "ratings.csv", *flags, "--out", tmp_path / "r.html")
    assert finished.code == 0, finished.err
    assert "Level against ratings, sector = S1" in (tmp_path / "r.html").read_text()
    assert "sector = S0" not in finished.err


def test_a_benchmark_without_pds_has_a_data_check():
    def checks(frame, **keys):
        result = obligor.validate(frame, grade="own", benchmark="moodys", **keys)
        return [finding["check"] for finding in result.data["findings"]]

    firms = pairs()["own", "moodys"].with_row_index("firm")
    years = firms.join(pl.DataFrame({"year": range(2015, 2020)}), how="cross")
    assert checks(firms) == checks(years, id="firm") == []
    assert checks(years) == ["panel"]
    assert checks(firms.with_columns(pl.when(pl.col("firm") < 300).then("moodys"))) == ["rows-lost"]


def test_few_obligors_are_not_green():
    result = obligor.validate(pairs(8), grade="own", benchmark="moodys")
    assert {test["status"] for test in result.tests} == {"not evaluated"}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"benchmark": "moodys"}, "name that with grade="),
        ({"grade": "own", "benchmark": "moody"}, "no column 'moody'"),
        ({"grade": "own", "benchmark": "moodys_notch"}, "List all grades in grades="),
        ({"grade": "own", "benchmark": "moodys", "by": "sectr"}, "no column 'sectr'"),
        ({"grade": "own", "benchmark": "moodys", "pd": "p", "outcome": "d"}, "no column 'p'"),
    ],
)
def test_wrong_arguments_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        obligor.validate(pairs(), **keys)


@pytest.mark.slow
def test_a_study_names_the_group_that_its_model_gets_wrong():
    book = grouped_book(np.random.default_rng(3), 12_000, 2, 4, correlation=0)
    risky = pl.col("default") | (SECOND & (pl.col("firm") % 11 == 0))
    study = {
        "name": "groups",
        "data": {"id": "firm", "time": "year"},
        "outcome": {"flag": "default"},
        "features": {"odds": "ln(pd)"},
        "subranges": ["sector"],
        "specifications": {"logit": {"model": "logit"}},
    }
    verdict = repr(obligor.fit(book.with_columns(default=risky), study))
    assert "sector = S1" in " ".join(verdict.split())
    limits = {"max_notch_bias": 0.2}
    keys = rating_study(
        features=["leverage", "roa", "size"], subranges=["sector"], thresholds=limits
    )
    verdict = " ".join(repr(obligor.fit(simulate_ratings(6000, 1), keys)).split())
    assert "sector = Retail" in verdict
