"""Under `outcome.default_date`, an obligor that a file shows to be in default gets no PD."""

import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor.conf.source import Source
from obligor.models.export.sql.dialects import DIALECTS
from obligor.models.export.sql.query import model_sql
from obligor.models.model.model import Model
from obligor.tasks.scoring.forecasts import forecast_file, read_obligors
from obligor.tasks.scoring.scores import score_file
from obligor.tasks.tracking.packaging import _signature
from obligor.tasks.tracking.pyfunc import Scorer
from tests.studies import draft_first, study_of

BOOK = pl.DataFrame(
    [
        ("in default", "2021-03-01", None),
        ("never", None, None),
        ("cured", "2020-03-01", "2021-06-30"),
        ("cured later", "2020-03-01", "2023-02-01"),
        ("defaults later", "2023-01-01", None),
        ("on the last day", "2022-12-31", None),
        ("again", "2022-05-01", "2021-06-30"),
        ("placeholder", "1900-01-01", None),
    ],
    ["firm", "since", "cured"],
    orient="row",
).with_columns(year=2022, debt=0.5)
IN_DEFAULT = [True, False, False, True, False, True, True, False]


@pytest.fixture(scope="module")
def model():
    """A model of simulated firms, with lifetime and capital PDs."""
    random = np.random.default_rng(0)
    debt = random.normal(size=1500)
    fails = 2011 + random.geometric(1 / (1 + np.exp(3.5 - debt)))
    since = [date(year, 6, 1) if year <= 2023 else None for year in fails]
    firms = pl.DataFrame({"firm": range(1500), "debt": debt, "since": since})
    firms = firms.join(pl.DataFrame({"year": range(2011, 2023)}), how="cross")
    outcome = {"default_date": "since", "cure_date": "cured"}
    spec = {"model": "logit", "lifetime": {"months": 24}}
    study = study_of(spec, outcome=outcome, features=["debt"], capital={})
    fitted = draft_first(firms.with_columns(cured=pl.lit(None, pl.Date)), study)[0].model
    return Model.from_json(fitted.to_json())


def test_a_frame_has_no_pd_of_any_kind_for_those_in_default(model, caplog):
    dated = BOOK.with_columns(pl.col("since", "cured").str.to_date())
    for scores in (model.score(BOOK, lifetime=True), model.score(dated.to_pandas(), lifetime=True)):
        for name in ("pd", "grade", "capital_pd", "cumulative_pd_24m"):
            assert scores[name].is_null().to_list() == IN_DEFAULT
    assert "4 rows are in default or withdrawn, and have no PD." in caplog.text
    assert Scorer(model).predict(BOOK.to_pandas())["pd"].isna().tolist() == IN_DEFAULT
    assert {"since", "cured"} <= set(_signature(model, None).inputs.optional_input_names())


def test_a_date_on_any_of_an_obligors_rows_counts_from_its_day(model):
    rows = {
        "firm": "a",
        "year": [2020, 2021, 2022],
        "debt": 0.0,
        "since": [None, "2021-03-01", None],
    }
    assert model.score(pl.DataFrame(rows))["pd"].is_null().to_list() == [False, True, True]
    undated = BOOK.drop("firm", "year")[[0, 1, 2, 7]]
    assert model.score(undated)["pd"].is_null().to_list() == [True, False, False, False]


def test_files_are_scored_and_forecast_without_those_in_default(model, tmp_path):
    day_first = pl.col("since", "cured").str.to_date().dt.strftime("%d.%m.%Y")
    BOOK.with_columns(day_first).rename({"since": "Since"}).write_csv(tmp_path / "book.csv")
    source, out = Source(path=str(tmp_path / "book.csv")), tmp_path / "out.csv"
    done = score_file(model, source, out)
    assert pl.read_csv(out)["pd"].is_null().to_list() == IN_DEFAULT
    assert (done.rows, done.unscored) == (4, 0)
    performing = set(BOOK["firm"].filter(~pl.Series(IN_DEFAULT)))
    assert set(read_obligors(model, source).keys["firm"]) == performing
    assert any("4 rows are in default" in note for note in forecast_file(model, source, out))
    assert set(pl.read_csv(out)["firm"]) == performing


def test_a_default_since_the_last_row_leaves_no_curve(model, tmp_path):
    last_rows = pl.when(pl.col("firm") == "never").then(2022).otherwise(2019)
    BOOK.with_columns(year=last_rows).write_csv(tmp_path / "book.csv")
    notes = forecast_file(model, Source(path=str(tmp_path / "book.csv")), tmp_path / "out.csv")
    performing = set(BOOK["firm"].filter(~pl.Series(IN_DEFAULT)))
    assert set(pl.read_csv(tmp_path / "out.csv")["firm"]) == performing
    assert any(note.startswith("4 obligors have defaulted since") for note in notes)
    assert any(note.startswith("1 obligors default after") for note in notes)


def test_a_file_without_the_dates_is_scored_whole(model, tmp_path):
    for book in (BOOK.drop("since", "cured"), BOOK.with_columns(since=None, cured=None)):
        book.write_csv(tmp_path / "book.csv")
        assert (
            score_file(model, Source(path=str(tmp_path / "book.csv")), tmp_path / "o.csv").rows == 8
        )
        assert model.score(book.to_pandas())["pd"].count() == 8


def test_a_model_that_does_not_know_the_column_says_so(model, tmp_path):
    inputs = model.inputs.model_copy(update={"default_dates": None})
    older = model.model_copy(update={"inputs": inputs})
    BOOK.rename({"since": "Defaulted On"}).write_csv(tmp_path / "book.csv")
    done = score_file(older, Source(path=str(tmp_path / "book.csv")), tmp_path / "out.csv")
    assert done.rows == 8
    assert any("does not read 'defaulted_on'" in note for note in done.notes)


@pytest.mark.parametrize("period", [2022, "2022Q4", "2022-12", "2022-12-31 00:00:00"])
def test_the_sql_reads_the_dates_that_it_keeps(model, period):
    def nulls(book, keep):
        with closing(sqlite3.connect(":memory:")) as connection:
            book.with_columns(year=pl.lit(period)).to_pandas().to_sql("book", connection)
            rows = connection.execute(model_sql(model, "sqlite", "book", keep))
            return [row[-1] is None for row in rows]

    assert nulls(BOOK, ["since"]) == IN_DEFAULT
    assert not any(nulls(BOOK.drop("since", "cured"), []))
    assert all(nulls(BOOK.with_columns(since=pl.lit("01/03/2030")), ["since"]))


@pytest.mark.slow
def test_the_sql_of_the_dates_can_be_written_in_every_dialect(model):
    assert all("in default" in model_sql(model, dialect, "t", ["since"]) for dialect in DIALECTS)
