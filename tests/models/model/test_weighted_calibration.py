"""Calibration and undersampling where rows stand for unequal numbers of obligors."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special

from obligor.conf.calibration import Calibration
from obligor.conf.sampling import Undersampling
from obligor.models.data.columns import WEIGHT, Y
from obligor.models.data.portfolio import build_sample
from obligor.models.model.calibration import calibrated, fit_calibration
from obligor.models.model.splitting import split_sample
from obligor.models.preparation.undersampling import undersample
from tests.studies import study_of

# Three scores, with 6 defaults in 100 obligors, 6 in 300 and 20 in 100.
RAW = np.repeat([0.1, 0.3, 0.6], 2)
DEFAULTED = np.tile([1.0, 0], 3)
OBLIGORS = np.array([6.0, 94, 6, 294, 20, 80])


def calibrate(**settings):
    steps = fit_calibration(RAW, DEFAULTED, OBLIGORS, 0.2, Calibration(**settings), 0)
    return calibrated(RAW, steps, 0)


def test_the_mean_pd_of_the_obligors_is_their_default_rate():
    assert calibrate(method="mean") @ OBLIGORS == pytest.approx(32)


@pytest.mark.parametrize("method", ["mean", "prior", "platt", "isotonic", "bins"])
def test_a_central_tendency_is_met_after_every_method(method):
    assert calibrate(method=method, central_tendency=0.03) @ OBLIGORS / 500 == pytest.approx(0.03)


def test_platt_is_a_logit_on_one_row_for_each_obligor():
    x, times = sm.add_constant(special.logit(RAW)), OBLIGORS.astype(int)
    peer = sm.Logit(DEFAULTED.repeat(times), x.repeat(times, axis=0)).fit(disp=0)
    np.testing.assert_allclose(calibrate(method="platt"), peer.predict(x), rtol=1e-6)


def test_isotonic_pools_scores_by_their_obligors():
    """10% of 10, 2% of 300 and 5% of 100: pooled, the first two stay below the third."""
    obligors = np.array([1.0, 9, 6, 294, 5, 95])
    steps = fit_calibration(RAW, DEFAULTED, obligors, 1, Calibration(method="isotonic"), 0)
    np.testing.assert_allclose(calibrated(RAW, steps, 0), [7 / 310] * 4 + [0.05] * 2)


def test_the_share_kept_restores_the_odds_of_the_weighted_rows():
    number = np.arange(400)
    rows = pl.DataFrame({"bad": (number < 20) * 1, "x": number, "n": 1 + number % 7 * 3})
    study = study_of(
        data={"path": "rows.csv", "weight": "n"},
        outcome={"flag": "bad"},
        features=["x"],
        split={"test_share": 0.25},
    )
    training = split_sample(build_sample(rows, study), study).training
    draw = undersample(training, Undersampling(ratio=1))

    def odds(rows):
        return rows.filter(pl.col(Y) == 1)[WEIGHT].sum() / rows.filter(pl.col(Y) == 0)[WEIGHT].sum()

    assert draw.kept_share < 0.1
    assert odds(draw.training.rows) * draw.kept_share == pytest.approx(odds(training.rows))
