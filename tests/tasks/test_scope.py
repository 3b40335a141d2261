"""`score` counts the rows that are unlike those that a model was developed on."""

import json
from functools import cache

import polars as pl

from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import obligor
from tests.studies import fit_first, study_of

FIRMS = simulate_portfolio(600, 12, level=1).firms.with_columns(
    assets=pl.col("size").exp(), size=pl.lit(-1.0), staff=pl.int_range(pl.len()) % 50 + 0.5
)
FILTERS = ["size > 3", "industry <> 'trade'", "staff >= 5"]


@cache
def fitted():
    """`size` is a feature that the model does not use, and `staff` a column that it never reads."""
    features = {"leverage": "leverage", "coverage": "coverage", "size": "ln(assets)"}
    binning = {"variables": {"coverage": {"special": [-999]}}}
    spec = {"model": "logit", "features": ["leverage", "coverage"], "binning": binning}
    firms = FIRMS.with_columns(
        pl.when(pl.col("staff") == 9.5).then(-999).otherwise("coverage").alias("coverage")
    )
    study = study_of(
        spec | {"screening": {"min_iv": 0}}, features=features, population={"filters": FILTERS}
    )
    return fit_first(firms, study)[0]


def scored(table, folder, text=None, *options, **csv):
    (folder / "model.json").write_text(text or fitted().model.to_json())
    table.write_csv(folder / "firms.csv", **csv)
    out = folder / "pd.csv"
    done = obligor("score", folder / "model.json", folder / "firms.csv", "--out", out, *options)
    assert done.code == 0, done.err
    assert pl.read_csv(out)["pd"].count() == table.height
    return done.err


def test_rows_outside_the_population_are_counted_by_condition_and_scored(tmp_path):
    fails = [pl.col("assets").log() <= 3, pl.col("industry") == "Trade", pl.col("staff") < 5]
    fails = [condition.fill_null(True) for condition in fails]
    total = FIRMS.filter(pl.any_horizontal(fails)).height
    for said in (
        scored(FIRMS, tmp_path),
        scored(FIRMS, tmp_path, None, "--keep", "staff"),
        scored(FIRMS, tmp_path, separator=";", decimal_comma=True),
    ):
        assert f"{total:,} of {FIRMS.height:,} rows were scored although they are outside" in said
        for text, condition in zip(FILTERS, fails, strict=True):
            assert f"{text} ({FIRMS.filter(condition).height:,})" in said
        assert "could not be checked" not in said


def test_a_condition_that_the_file_cannot_answer_is_recalled(tmp_path):
    spoilt = pl.col("staff").cast(pl.String).replace("40.5", "many")
    assert "only where: staff >= 5. That could not" in scored(FIRMS.drop("staff"), tmp_path)
    assert "staff >= 5. That could not be checked" in scored(FIRMS.with_columns(spoilt), tmp_path)
    # In format 1, `size` might as well be the file's column of that name.
    document = json.loads(fitted().model.to_json()) | {"format": 1}
    del document["scope"], document["checksum"]
    assert "only where: size > 3; industry" in scored(FIRMS, tmp_path, json.dumps(document))


def test_values_beyond_the_training_range_are_counted_but_not_special_codes(tmp_path):
    rows = fitted().train.rows
    low, high = rows["coverage"].filter(rows["coverage"] != -999).min(), rows["leverage"].max()
    assert rows["coverage"].min() == -999
    table = FIRMS.head(5).with_columns(
        leverage=pl.Series([high, high + 1, high + 1, None, high]),
        coverage=pl.Series([low, low - 1, low, -999, low - 1]),
    )
    said = scored(table, tmp_path)
    assert "3 of 5 rows have a value beyond the training range: " in said
    assert "leverage (2)" in said and "coverage (2)" in said
    assert "training range:" not in scored(table[[0, 3]], tmp_path)
