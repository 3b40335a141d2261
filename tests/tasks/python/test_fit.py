"""`obligor.fit` on simulated frames, and on the public US firms."""

import json
import subprocess
import sys
from unittest.mock import Mock, patch

import pandas as pd
import polars as pl
import pytest
import yaml

import obligor
from obligor.conf.study import Study
from obligor.models import recipe
from obligor.models.checks import running
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.macro import simulate_rates
from obligor.models.simulation.register import simulate_register
from obligor.tasks.reading import portfolio as reading
from obligor.tasks.reading.documents import read_section
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.reading.study import load_study, ready_studies
from tests.conftest import obligor as command
from tests.studies import SIMULATED, write_study

pytestmark = pytest.mark.slow

BOOK = simulate_portfolio(500, level=0.5)
FIRMS = BOOK.firms.drop("true_pd")
ROLES = {"outcome": "defaulted", "id": "firm", "time": "year"}
WITH_MACRO = SIMULATED | {"features": ["leverage", "roa", "unemployment"]}


def from_files(study):
    portfolio = read_portfolio(load_study(study))
    names = portfolio.study.specifications
    return {name: recipe.develop(name, portfolio.holdout(name)).model for name in names}


@pytest.fixture(scope="module")
def guessed():
    return obligor.fit(FIRMS, **ROLES)


@pytest.fixture(scope="module")
def with_macro():
    return obligor.fit(FIRMS, WITH_MACRO | {"macro": [{"path": BOOK.macro, "time": "year"}]})


def test_five_lines_take_the_us_file_to_a_scored_and_validated_model(public_data):
    firms = pd.read_csv(public_data / "american_bankruptcy.csv")
    result = obligor.fit(firms, outcome="status_label", id="company_name", time="year")
    scores = result.models[result.best].score(firms)
    assert result.metrics[result.best]["test_auc"] > 0.88
    assert result.metrics[result.best]["train_default_rate"] < 0.01
    assert scores.height == len(firms)


def test_neither_prefect_nor_mlflow_is_imported_and_nothing_is_written(tmp_path):
    program = """
import sys, obligor
assert not {"numpy", "polars", "pydantic"} & set(sys.modules)
from obligor.models.simulation.corporate import simulate_portfolio
firms = simulate_portfolio(300, level=1).firms
obligor.fit(firms.drop("true_pd"), outcome="defaulted")._repr_html_()
obligor.validate(firms, pd="true_pd", outcome="defaulted")
assert not {"prefect", "mlflow"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert b"The study is a guess" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_the_short_form_fits_the_study_that_init_writes(guessed, tmp_path):
    FIRMS.write_csv(tmp_path / "study.csv")
    assert command("init", tmp_path / "study.csv", "--out", tmp_path / "s.yaml").code == 0
    assert guessed.models == from_files(tmp_path / "s.yaml")
    assert "The study is a guess" in repr(guessed)


def test_the_short_form_builds_and_checks_its_sample_once():
    with (
        patch.object(reading, "build_sample", wraps=reading.build_sample) as built,
        patch.object(running, "_OF_THE_SAMPLE", [checked := Mock(return_value=[])]),
    ):
        obligor.fit(FIRMS, **ROLES)
    assert (built.call_count, checked.call_count) == (1, 1)


def test_the_models_and_metrics_are_those_of_develop(prefect_server, new_workspace, tmp_path):
    spec = {"model": "logit", "encoding": "woe", "lifetime": {}, "calibration": {"level": "auto"}}
    study = write_study(tmp_path, FIRMS, capital={}, specifications={"all": spec})
    developed = obligor.develop(study, workspace=new_workspace())["specifications"]["all"]
    result = obligor.fit(FIRMS.to_pandas(), study)
    assert result.models["all"] == obligor.load_model(developed["model"])
    assert result.metrics["all"] == developed["metrics"]


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: (
            frame.sample(frac=1, random_state=0).convert_dtypes().set_index(["firm", "year"])
        ),
        lambda frame: frame.astype({"industry": "category", "defaulted": bool}).assign(
            year=pd.PeriodIndex(frame.year, freq="Y")
        ),
        lambda frame: pl.from_pandas(frame.astype({"year": int})).lazy(),
    ],
)
def test_the_form_of_a_frame_changes_no_model(guessed, form):
    result = obligor.fit(form(FIRMS.to_pandas()), **ROLES)
    pds = [each.models["scorecard"].score(FIRMS)["pd"].to_numpy() for each in (result, guessed)]
    assert pds[0] == pytest.approx(pds[1], rel=1e-9)


def test_the_callers_frame_and_keys_are_left_as_they_were():
    frame, keys = FIRMS.reverse(), json.loads(json.dumps(SIMULATED))
    obligor.fit(frame, keys)
    assert frame.equals(FIRMS.reverse()) and keys == SIMULATED


def test_a_macro_frame_is_joined_for_the_fit_and_for_scoring(with_macro, tmp_path):
    study = write_study(tmp_path, FIRMS, **WITH_MACRO, macro=[{"path": "m.csv", "time": "year"}])
    named = obligor.fit(FIRMS, study, tables={"m.csv": BOOK.macro.to_pandas()})
    assert named.metrics == with_macro.metrics
    joined = FIRMS.join(BOOK.macro, on="year", maintain_order="left")
    assert with_macro.score(FIRMS).equals(with_macro.models["scorecard"].score(joined))


def test_arrears_with_a_frame_of_accounts_and_rates_with_frames_of_series():
    register, rates = simulate_register(400, 17), simulate_rates()
    study = {
        "data": {"id": "firm", "time": "quarter"},
        "outcome": {"days_past_due": "days_past_due"},
        "accounts": {"path": register.accounts.to_pandas(), "time": "year"},
        "features": ["leverage", "blocked_days"],
        "specifications": {"pd": {"model": "transition_pd", "dynamic": True}},
    }
    arrears = obligor.fit(register.arrears, study)
    assert arrears.metrics["pd"]["test_auc"] > 0.75
    macro = obligor.fit(rates.rates, outcome="defaults", macro=[rates.monthly, rates.quarterly])
    assert macro.metrics[macro.best]["test_rmse"] < 0.01


def test_a_saved_study_gives_the_same_models_and_overwrites_nothing(with_macro, guessed, tmp_path):
    for name, result in {"macro": with_macro, "guessed": guessed}.items():
        assert from_files(result.save_study(tmp_path / f"{name}.yaml")) == result.models
    with pytest.raises(obligor.InputError, match="would be lost"):
        guessed.save_study(tmp_path / "macro.yaml")
    FIRMS.head().write_parquet(tmp_path / "other.parquet")
    with pytest.raises(obligor.InputError, match="holds other data"):
        guessed.save_study(tmp_path / "other.yaml")
    assert pl.read_parquet(tmp_path / "other.parquet").height == 5


@pytest.mark.parametrize("path", ready_studies().values(), ids=ready_studies())
def test_a_study_is_the_same_after_it_is_written_out(path):
    study = read_section(path, Study)
    written = yaml.safe_dump(study.model_dump(mode="json", exclude_unset=True), sort_keys=False)
    assert Study.model_validate(yaml.safe_load(written)) == study


def test_saved_models_score_and_have_a_document(guessed, tmp_path):
    path = guessed.save_models(tmp_path)[guessed.best]
    assert obligor.load_model(path) == guessed.models[guessed.best]
    assert command("export", path, "--format", "docx", "--out", tmp_path / "m.docx").code == 0
    assert "Scorecard points" in guessed.save_report(tmp_path / "report.html").read_text("utf-8")
    assert guessed.tables["Model: scorecard / Coefficients"]["Term"].len() > 3


def test_a_notebook_shows_the_verdict_the_comparison_and_plots_with_names_as_text():
    firms = FIRMS.rename({"roa": "<b>roa"})
    shown = obligor.fit(firms, **ROLES)._repr_html_()
    assert "best on validation" in shown and "Comparison for study" in shown
    assert shown.count("data:image/png") >= 2
    assert "<b>roa" not in shown


def test_a_failed_specification_leaves_the_others():
    bad = {"model": "logit", "features": ["roa"], "binning": {"variables": {"none": {}}}}
    result = obligor.fit(
        FIRMS, SIMULATED | {"specifications": {"bad": bad, "ok": {"model": "logit"}}}
    )
    assert (result.best, list(result.errors)) == ("ok", ["bad"])
    with pytest.raises(obligor.InputError, match="No specification gave a model"):
        obligor.fit(FIRMS, SIMULATED | {"specifications": {"bad": bad}})


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (["firms.csv"], ROLES, "must be a pandas or polars frame; found str"),
        ([FIRMS], ROLES | {"id": "frim"}, "id: .*Did you mean 'firm'"),
        ([FIRMS, SIMULATED], ROLES, "either a study"),
        ([FIRMS, SIMULATED | {"split": {"test_form": 1}}], {}, "Did you mean 'test_from'"),
        ([FIRMS, SIMULATED], {"tables": {"m.csv": FIRMS}}, "the study has no 'm.csv'"),
        ([FIRMS.clear()], ROLES, "no rows"),
        ([FIRMS], {"outcome": "size"}, 'such as outcome="'),
    ],
)
def test_bad_input_is_refused_in_the_words_of_python(arguments, keywords, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.fit(*arguments, **keywords)


@pytest.mark.parametrize(("percent", "unit"), [([], 1), (["roa"], 100)])
def test_a_frame_with_percent_signs_is_scored_as_it_was_fitted(percent, unit):
    signed = FIRMS.with_columns(roa=pl.format("{}%", (100 * pl.col("roa")).round(2)))
    result = obligor.fit(signed, SIMULATED | {"data": SIMULATED["data"] | {"percent": percent}})
    plain = FIRMS.with_columns(roa=(unit * pl.col("roa")).round(4))
    assert result.score(signed).equals(result.score(plain))
