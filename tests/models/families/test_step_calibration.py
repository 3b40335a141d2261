import numpy as np
import polars as pl
import pytest
from scipy import special

from obligor.models.data.columns import PERIOD, numbers
from obligor.models.families.arrears.forecasting import calibrated_forecast
from obligor.models.families.arrears.step_calibration import with_calibrated_steps
from obligor.models.model.calibration import Affine
from obligor.models.model.model import Model
from obligor.models.simulation.register import simulate_register
from tests.registers import fit_register, register_study


@pytest.mark.slow
def test_calibrated_steps_repair_a_forecast_that_ignores_persistence():
    register, spec = simulate_register(900, 14, seed=1), {"model": "panel_probit", "pooled": True}
    plain, holdout = fit_register(register_study(spec), register.arrears, register.accounts)
    model = Model.from_json(with_calibrated_steps(plain, holdout.training).model.to_json())
    sample = holdout.sample
    rows = holdout.training.rows.filter(pl.col(PERIOD) <= pl.max(PERIOD) - 3)
    history = model.predictor.history(rows, sample)
    days = np.column_stack([history.days_ahead(k)[history.places(rows)] for k in range(1, 5)])
    followed = ~np.isnan(days).any(axis=1)
    observed = (days[followed] > 90).any(axis=1).mean()

    def ahead(of, column="cumulative_pd"):
        return numbers(calibrated_forecast(of, rows.filter(followed), sample, 4), column).reshape(
            -1, 4
        )

    assert ahead(plain.model)[:, 3].mean() > 1.25 * observed
    assert ahead(model)[:, 3].mean() == pytest.approx(observed, rel=0.1)
    assert ahead(model)[:, 0] == pytest.approx(model.pd(rows.filter(followed), sample))
    assert (ahead(model, "marginal_pd") >= 0).all()

    moved = model.model_copy(
        update={"calibration": [*model.calibration, Affine(purpose="new", intercept=0.5)]}
    )
    before, after = ahead(model, "pd"), ahead(moved, "pd")
    free = (before > model.scale.floor) & (before < 0.999)
    assert special.logit(after[free]) - special.logit(before[free]) == pytest.approx(0.5)
