"""What a release wrote still loads, and scores as it did then. `make.py` adds the files."""

import json
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from obligor.conf.families import schemas
from obligor.models.model.model import FORMAT
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor

HERE = Path(__file__).parent
MODELS = sorted(HERE.glob("*/*/*.json"))


def short(path):
    return path.relative_to(HERE).as_posix()


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*/study.yaml")), ids=short)
def test_a_stored_study_loads_and_has_its_models(path):
    stored = {model.stem for model in path.parent.glob("*.json")}
    assert set(load_study(path).specifications) == stored


@pytest.mark.parametrize("model", MODELS, ids=short)
def test_a_stored_model_scores_alike(model, tmp_path):
    finished = obligor("score", model, model.with_name("data.csv"), "--out", tmp_path / "pd.csv")
    assert finished.code == 0, finished.err
    expected = pl.read_csv(model.with_suffix(".scores.csv"))
    assert expected["pd"].n_unique() > 2
    assert_frame_equal(pl.read_csv(tmp_path / "pd.csv"), expected, rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("curves", sorted(HERE.glob("*/*/*.forecast.csv")), ids=short)
def test_a_stored_model_forecasts_alike(curves, tmp_path):
    model, out = curves.with_suffix("").with_suffix(".json"), tmp_path / "curves.csv"
    finished = obligor("forecast", model, model.with_name("data.csv"), "--out", out)
    assert finished.code == 0, finished.err
    assert_frame_equal(pl.read_csv(out), pl.read_csv(curves), rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("state", sorted(HERE.glob("*/provisions/state.npz")), ids=short)
def test_a_stored_quarter_of_provisions_gives_the_same_movement(state, tmp_path):
    folder = state.parent
    files = (folder / "loans.csv", "--curves", folder / "curves.csv")
    finished = obligor("provision", *files, "--previous", folder, "--out", tmp_path / "next")
    assert finished.code == 0, finished.err
    expected = pl.read_csv(folder / "movement.csv")
    assert expected["stage_2"][-1] > 0
    assert_frame_equal(pl.read_csv(tmp_path / "next" / "movement.csv"), expected, rel_tol=1e-9)


def test_the_current_format_has_every_family_calibration_and_feature_form():
    models = [json.loads(path.read_bytes()) for path in HERE.glob(f"{FORMAT}/*/*.json")]
    for part in ("ordered", "percent", "default_dates"):
        assert any(model["inputs"][part] for model in models)
    assert {model["family"] for model in models} == set(schemas())
    assert {model["level"] for model in models} == {
        "pooled",
        "point_in_time",
        "long_run",
    }
    assert all(any(model[part] for model in models) for part in ("lifetime", "capital"))
    for part in ("dynamics", "later_steps"):
        assert any(model["predictor"].get(part) for model in models)
    assert "segmented" in {model["predictor"]["kind"] for model in models}
    assert {step["kind"] for m in models for step in m["calibration"]} == {"affine", "steps"}
    encodings = [m["predictor"]["encoding"] for m in models if "encoding" in m["predictor"]]
    assert {v["kind"] for e in encodings for v in e["variables"]} == {"woe", "capped", "dummies"}
    features = [form for model in models for form in model["inputs"]["features"].values()]
    forms = {"sql" if isinstance(form, str) else next(iter(form)) for form in features}
    assert forms == {"sql", "lag", "change", "macro_change", "merton", "default_rate"}
