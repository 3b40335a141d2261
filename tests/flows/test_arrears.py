"""Panel models through develop, score, forecast, backtest and recalibrate."""

from pathlib import Path

import polars as pl
import pytest
import yaml

from obligor.models.simulation.register import simulate_register
from tests.conftest import obligor
from tests.registers import REGISTER, SIX


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, simulated = tmp_path_factory.mktemp("register"), simulate_register(700, 13)
    simulated.arrears.write_csv(folder / "register.csv")
    simulated.accounts.write_csv(folder / "accounts.csv")
    two = {
        "tobit": SIX["dynamic_panel_tobit"] | {"calibration": "platt"},
        "pd": SIX["dynamic_transition_pd"],
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(REGISTER | {"specifications": two}))
    return folder


@pytest.fixture(scope="module")
def workspace(prefect_server, new_workspace):
    return "--workspace", new_workspace()


@pytest.fixture(scope="module")
def developed(folder, workspace):
    done = obligor("develop", folder / "study.yaml", *workspace, "--json")
    assert done.code == 0, done.err
    return done.json


def test_the_report_describes_arrears_and_compares_new_defaults(developed):
    page = Path(developed["report"]).read_text(encoding="utf-8")
    for title in (
        "Overdue classes over time",
        "Rises, falls and defaults by overdue class",
        "New defaults, test rows",
        "Days past due, test rows",
        "Risk classes by expected days",
        "Coefficients side by side",
        "Forecasts further ahead",
        "Quadrature check",
        "SHA-256 of accounts.csv",
    ):
        assert title in page
    tobit, pd = (developed["specifications"][name]["metrics"] for name in ("tobit", "pd"))
    assert tobit["test_state_auc"] == tobit["test_auc"] > tobit["test_new_auc"] > 0.7
    assert pd["test_new_auc"] == pd["test_auc"] and pd["test_rows"] < tobit["test_rows"]


def test_score_and_forecast_agree(developed, folder, workspace):
    data, scores, ahead = (folder / name for name in ("register.csv", "pd.csv", "ahead.csv"))
    assert obligor("score", "register@champion", data, "--out", scores, *workspace).code == 0
    assert obligor("forecast", "register@champion", data, "--out", ahead, *workspace).code == 0
    scores, ahead = pl.read_csv(scores), pl.read_csv(ahead)
    assert scores["firm", "quarter"].equals(pl.read_csv(data)["firm", "quarter"])
    assert ahead["months_ahead"].to_list() == [3, 6, 9, 12] * 700
    first = ahead.filter(months_ahead=3).join(scores.unique(), on=["firm", "quarter"])
    assert first.height == 700
    assert first["pd"].to_list() == pytest.approx(first["pd_right"], abs=1e-8)
    out = ("--out", folder / "no.csv")
    refused = obligor("forecast", "register-transition@champion", data, *out, *workspace)
    assert refused.code == 2 and "panel_tobit" in refused.err


def test_the_backtest_refits_at_each_origin(folder, workspace):
    one = {"specifications": {"probit": SIX["dynamic_panel_probit"]}}
    (folder / "one.yaml").write_text(yaml.safe_dump(REGISTER | one))
    done = obligor("backtest", folder / "one.yaml", "--end", "2020Q2", *workspace, "--json")
    assert done.code == 0, done.err
    first, second = (p["metrics"] for p in done.json["specifications"]["probit"]["periods"])
    assert first["test_brier"] == first["frozen_brier"]
    assert second["test_brier"] != second["frozen_brier"] and second["test_new_auc"] > 0.7


def test_recalibration_judges_the_champion(developed, folder, workspace):
    done = obligor("recalibrate", folder / "study.yaml", "--as-of", "2020Q4", *workspace, "--json")
    assert done.code == 0, done.err
    assert done.json["action"] in ("keep", "recalibrate")
