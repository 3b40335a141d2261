"""The commands give a value the same PD whatever file stored it."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from obligor.conf.source import Source
from obligor.models.model.model import Model
from obligor.tasks.reading.table import read_table
from obligor.tasks.tracking.pyfunc import Scorer
from tests.conftest import obligor
from tests.storages import firms, scorecard, stored_otherwise

RELEASED = Path(__file__).parents[1] / "formats" / "1"


def scored(folder, table, name="in.parquet", model=None):
    """The PDs that `obligor score` writes, and what it says."""
    (folder / "card.json").write_text((model or scorecard()).to_json(), encoding="utf-8")
    writers = {".parquet": table.write_parquet, ".csv": table.write_csv, ".xlsx": table.write_excel}
    writers[Path(name).suffix](folder / name)
    done = obligor("score", folder / "card.json", folder / name, "--out", folder / "pd.parquet")
    assert done.code == 0, done.err
    return pl.read_parquet(folder / "pd.parquet")["pd"].to_list(), done.err


def test_a_32_bit_value_on_a_cut_or_a_special_code_gets_its_bin(tmp_path):
    values = {"leverage": [0.7, 0.8, 0.6, 0.8], "coverage": [-999.99, -999.99, -999.99, -999.0]}
    table = firms().head(1).drop(*values).join(pl.DataFrame(values), how="cross")
    pds, _ = scored(tmp_path, table.cast({pl.Float64: pl.Float32}))
    assert pds == scored(tmp_path, table)[0]
    assert pds[0] == pds[1]
    assert len(set(pds[1:])) == 3


@pytest.mark.parametrize("seed", range(6))
def test_any_storage_scores_alike_from_files_and_through_mlflow(seed, tmp_path):
    table = firms().head(300)
    expected, stored = scorecard().score(table)["pd"].to_list(), stored_otherwise(table, seed)
    assert scored(tmp_path, stored)[0] == expected
    assert scored(tmp_path, stored, "in.csv")[0] == expected
    frame = stored.to_pandas()
    for given in (frame, frame.to_dict("records")):
        assert Scorer(scorecard()).predict(given)["pd"].tolist() == expected


def test_codes_that_excel_made_numbers_match_and_others_are_named(tmp_path):
    table = firms().head(4).with_columns(nace=pl.Series(["41.20", "01.10", "99.9", "99.9"]))
    pds, said = scored(tmp_path, table.cast({"nace": pl.Float64}), "in.xlsx")
    assert pds == scored(tmp_path, table)[0]
    assert "nace: matched by number, not by spelling: '1.1' as '01.10' (1), '41.2' as" in said
    assert "nace: not among the model's categories: '99.9' (2)." in said


def test_a_number_that_fits_two_codes_is_reported(tmp_path):
    model = Model.from_json(scorecard().to_json().replace('"47.11"', '"41.2"'))
    table = firms().head(2).with_columns(nace=pl.Series(["41.20", "41.2"]))
    pds, said = scored(tmp_path, table, model=model)
    assert "may be any" not in said
    as_numbers, said = scored(tmp_path, table.cast({"nace": pl.Float64}), model=model)
    assert as_numbers[0] != pds[0]
    assert "'41.2' may be any of the codes 41.20, 41.2. Store the column as text." in said


@pytest.mark.parametrize("name", ["logit", "probit", "gam", "xgboost", "segmented", "history"])
def test_a_released_model_scores_32_bit_floats_as_it_did_their_decimals(name, tmp_path):
    path = RELEASED / "flag" / f"{name}.json"
    table = pl.read_csv(path.with_name("data.csv")).cast({pl.Float64: pl.Float32})
    table = table.with_columns(pl.col("industry").str.to_lowercase().cast(pl.Categorical))
    pds, _ = scored(tmp_path, table, model=Model.from_json(path.read_bytes()))
    np.testing.assert_allclose(pds, pl.read_csv(path.with_suffix(".scores.csv"))["pd"], rtol=1e-9)


def test_a_model_without_stored_spellings_takes_those_of_its_bins(tmp_path):
    document = json.loads(scorecard().to_json())
    document["inputs"]["categories"] = {}
    table = firms().head(50)
    stored = table.with_columns(pl.col("region").str.to_uppercase(), pl.col("nace").cast(float))
    pds, _ = scored(tmp_path, stored, model=Model.from_json(json.dumps(document)))
    assert pds == scorecard().score(table)["pd"].to_list()


@pytest.mark.parametrize(
    ("words", "dtype"),
    [
        (["Y", "N", "T", "0"], pl.String),
        (["0", "1", "0", "0", "1", "T"], pl.String),
        (["yes", "no", "true"], pl.String),
        (["Y", "n", "y"], pl.Boolean),
        (["TRUE", "false"], pl.Boolean),
    ],
)
def test_a_column_is_a_flag_only_with_one_pair_of_spellings(words, dtype, tmp_path):
    pl.DataFrame({"facility": words, "x": 1.5}).write_csv(tmp_path / "in.csv")
    values = read_table(Source(path=str(tmp_path / "in.csv")))["facility"]
    assert values.dtype == dtype
    assert values.n_unique() == (len(set(words)) if dtype == pl.String else 2)


def test_a_flag_of_a_stored_model_may_mix_spellings_and_says_so(tmp_path):
    table = firms().head(4).with_columns(audited=pl.Series([True, False, True, False]))
    pds, said = scored(tmp_path, table.with_columns(audited=pl.Series(["Y", "N", "T", "0"])))
    assert pds == scorecard().score(table)["pd"].to_list()
    assert "'audited' is read as a flag, although it mixes 0, N, T, Y." in said


def test_validate_takes_grades_and_inputs_in_any_letter_case(tmp_path):
    rated = firms().hstack(scorecard().score(firms()).select("pd", "grade"))
    rated = rated.with_columns(grade="R" + pl.col("grade").cast(pl.String))
    late = pl.when(pl.col("year") > 2017)
    words = [late.then(pl.col(n).str.to_lowercase()).otherwise(n) for n in ("grade", "region")]

    def tests(table, development=None):
        table.write_parquet(tmp_path / "in.parquet")
        options = ["--outcome", "defaulted", "--id", "firm", "--time", "year", "--grade", "grade"]
        options += ["--input", "region", "--input", "leverage", "--out", tmp_path / "out.html"]
        if development is not None:
            development.write_parquet(tmp_path / "old.parquet")
            options += ["--development", tmp_path / "old.parquet"]
        done = obligor("validate", tmp_path / "in.parquet", *options, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out)["metrics"]

    other = rated.with_columns(*words, pl.col("leverage").cast(pl.Float32))
    assert tests(other) == pytest.approx(tests(rated), rel=1e-9)
    lower = rated.with_columns(pl.col("grade", "region").str.to_lowercase())
    assert tests(other, lower) == pytest.approx(tests(rated, rated), rel=1e-9)
