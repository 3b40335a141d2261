"""Calibration and undersampling where rows stand for unequal numbers of obligors."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special

from obligor.conf.calibration import Calibration
from obligor.conf.sampling import Undersampling
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import WEIGHT, Y
from obligor.models.model.calibration import calibrated, fit_calibration
from obligor.models.model.splitting import split_sample
from obligor.models.preparation.undersampling import undersample
from tests.studies import fit_first, study_of

# Three scores, with 6 defaults in 100 obligors, 6 in 300 and 20 in 100.
RAW = np.repeat([0.1, 0.3, 0.6], 2)
DEFAULTED = np.tile([1.0, 0], 3)
OBLIGORS = np.array([6.0, 94, 6, 294, 20, 80])
NUMBER = np.arange(400)
ROWS = pl.DataFrame(
    {"bad": (NUMBER % 3 == 0) & (NUMBER < 60), "x": NUMBER, "n": 1 + NUMBER % 7 * 3}
)


def weighted_study(spec=None):
    data, split = {"path": "rows.csv", "weight": "n"}, {"test_share": 0.25}
    return study_of(spec, data=data, outcome={"flag": "bad"}, features=["x"], split=split)


def calibrate(**settings):
    steps = fit_calibration(RAW, DEFAULTED, OBLIGORS, 0.2, Calibration(**settings))
    return calibrated(RAW, steps, 0)


def test_the_mean_pd_of_the_obligors_is_their_default_rate():
    assert calibrate(method="mean") @ OBLIGORS == pytest.approx(32)


@pytest.mark.parametrize("method", ["mean", "prior", "platt", "isotonic", "bins"])
def test_a_central_tendency_is_met_after_every_method(method):
    spec = {"model": "logit", "calibration": {"method": method, "central_tendency": 0.03}}
    _, pd, weight = fit_first(ROWS, weighted_study(spec | {"undersampling": {}}))[0].train.arrays
    assert np.average(pd, weights=weight) == pytest.approx(0.03)


def test_platt_is_a_logit_on_one_row_for_each_obligor():
    x, times = sm.add_constant(special.logit(RAW)), OBLIGORS.astype(int)
    peer = sm.Logit(DEFAULTED.repeat(times), x.repeat(times, axis=0)).fit(disp=0)
    np.testing.assert_allclose(calibrate(method="platt"), peer.predict(x), rtol=1e-6)


def test_isotonic_pools_scores_by_their_obligors():
    """10% of 10, 2% of 300 and 5% of 100: pooled, the first two stay below the third."""
    obligors = np.array([1.0, 9, 6, 294, 5, 95])
    steps = fit_calibration(RAW, DEFAULTED, obligors, 1, Calibration(method="isotonic"))
    np.testing.assert_allclose(calibrated(RAW, steps, 0), [7 / 310] * 4 + [0.05] * 2)


def test_the_share_kept_restores_the_odds_of_the_weighted_rows():
    study = weighted_study()
    training = split_sample(build_sample(ROWS, study), study).training
    draw = undersample(training, Undersampling(ratio=1))

    def odds(rows):
        return rows.filter(pl.col(Y) == 1)[WEIGHT].sum() / rows.filter(pl.col(Y) == 0)[WEIGHT].sum()

    assert draw.kept_share < 0.1
    assert odds(draw.training.rows) * draw.kept_share == pytest.approx(odds(training.rows))
