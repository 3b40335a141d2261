"""Lifetime PDs come out alike from the command, Python, the MLflow model and the workbook."""

import numpy as np
import polars as pl
import pytest
from scipy import special

from obligor.models.export.sheets import model_sheets
from obligor.models.model.calibration import Affine, log_odds
from obligor.tasks.tracking.pyfunc import Scorer
from tests.conftest import obligor
from tests.reverting import annual, firms, fitted

BOOK = annual(firms()).filter(pl.col("date").dt.year() >= 2013, pl.col("firm") % 20 == 0)
LATEST = BOOK.filter(pl.col("date") == pl.max("date").over("firm"))
LATEST = LATEST.remove(pl.col("default_date") <= pl.max("date"))


@pytest.fixture(scope="module")
def model():
    step = Affine(purpose="recalibration", intercept=0.2, slope=0.9)
    return fitted("competing")[0].model.model_copy(update={"calibration": [step]})


def forecast(folder, model, book, *options):
    (folder / "model.json").write_text(model.to_json())
    book.write_csv(folder / "book.csv")
    files = folder / "model.json", folder / "book.csv", "--out", folder / "ahead.csv"
    done = obligor("forecast", *files, *options)
    return done, None if done.code else pl.read_csv(folder / "ahead.csv")


def test_the_command_python_and_mlflow_agree(model, tmp_path):
    done, ahead = forecast(tmp_path, model, BOOK)
    assert "have no row for 2014" in done.err
    assert ahead["firm"][::5].to_list() == LATEST["firm"].to_list()
    assert ahead["months_ahead"].to_list() == [12, 24, 36, 48, 60] * LATEST.height
    cumulative, marginal = (
        ahead[f"{k}_pd"].to_numpy().reshape(-1, 5) for k in ("cumulative", "marginal")
    )
    assert marginal.cumsum(axis=1) == pytest.approx(cumulative)
    served = Scorer(model).predict(LATEST.to_pandas())
    assert served[model.lifetime_columns].to_numpy() == pytest.approx(cumulative)
    assert served["pd"].to_numpy() == pytest.approx(cumulative[:, 0])
    assert model.score(LATEST).columns == ["firm", "date", "pd", "grade"]


def test_a_file_without_id_or_time_and_fewer_steps(model, tmp_path):
    _, ahead = forecast(tmp_path, model, BOOK["risk", "noise"][:2], "--steps", 2)
    assert ahead["row", "months_ahead"].rows() == [(1, 12), (1, 24), (2, 12), (2, 24)]


def test_a_forecast_beyond_the_model_is_refused(model, tmp_path):
    done, _ = forecast(tmp_path, model, BOOK, "--steps", 6)
    assert done.code == 2 and "lifetime.months" in done.err
    done, _ = forecast(tmp_path, model.model_copy(update={"lifetime": None}), BOOK)
    assert done.code == 2 and "looks only 12 months" in done.err


def test_the_workbooks_equations_give_an_obligors_hazards(model):
    tables = {e.title: e.frame for e in model_sheets(model, None)["Lifetime"][1:]}
    assert tables["Cumulative PD"]["Month 12"].to_numpy() == pytest.approx(
        model.scale.typical_pds()
    )
    holdout, equation = fitted()[1], tables["Log-odds of the conditional PD"]
    row = holdout.rows[:1]
    values = row.row(0, named=True) | {"score": log_odds(model.predictor.predict(row, None))[0]}
    index = equation["Month 36"][0]
    for (name,), effect in equation.drop_nulls("At").group_by("Variable"):
        index += np.interp(values[name], effect["At"], effect["Month 36"])
    assert special.expit(0.2 + 0.9 * index) == pytest.approx(
        model.curves(row, holdout.sample).hazards[0, 2]
    )
