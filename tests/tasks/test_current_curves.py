"""`forecast` compares its curves with the outlook, or starts them there."""

import polars as pl
import pytest

from obligor.conf.source import Source
from obligor.models.model.calibration import Affine
from obligor.tasks.scoring.forecasts import forecast_file
from tests.reverting import annual, firms, fitted


def shifted(model, intercept):
    step = Affine(purpose="recalibration", intercept=intercept)
    return model.model_copy(update={"calibration": [*model.calibration, step]})


@pytest.fixture
def forecast(tmp_path):
    annual(firms()).drop("default_date").tail(200).write_csv(book := tmp_path / "book.csv")

    def run(model, **options):
        notes = forecast_file(model, Source(path=str(book)), tmp_path / "out.csv", **options)
        curves = pl.read_csv(tmp_path / "out.csv")
        hazards = curves["conditional_pd"].to_numpy().reshape(200, 5)
        return hazards, curves["grade"].to_list(), [n for n in notes if "outlook" in n]

    return run


def test_current_curves_start_at_the_outlook_and_halve_the_gap_each_year(forecast):
    model = fitted()[0].model
    (own, grades, _), (high, _, _) = forecast(model), forecast(current := shifted(model, 0.8))
    hazards, current_grades, warnings = forecast(model, current=current, follow=True)
    assert hazards == pytest.approx(own + (high - own) * [1, 0.5, 0.25, 0.125, 0.0625])
    assert (current_grades, warnings) == (grades, [])
    # The outlook is a 12-month PD, whatever the length of the model's steps.
    quarterly = model.model_copy(update={"horizon_months": 3})
    hazards, _, _ = forecast(quarterly, current=current, follow=True)
    assert 1 - (1 - hazards[:, :4]) ** 4 == pytest.approx(high[:, :4])


@pytest.mark.parametrize(("intercept", "warned"), [(0.8, 1), (0.1, 0), (-0.8, 1)])
def test_curves_far_from_the_outlook_stay_and_say_so(forecast, intercept, warned):
    model = fitted()[0].model
    hazards, _, warnings = forecast(model, current=shifted(model, intercept))
    assert (hazards == forecast(model)[0]).all()
    assert ["add --current" in warning for warning in warnings] == [True] * warned
