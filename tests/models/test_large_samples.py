"""What saves time and memory on a large sample changes no result."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal

from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import where
from obligor.models.estimators.binary import Logit, Probit
from obligor.models.estimators.coded import Coded
from obligor.models.model.splitting import split_sample
from obligor.models.pipeline.fitting import estimate
from obligor.models.preparation import design
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from tests.studies import study_of


def test_a_long_run_of_chosen_rows_is_shared_and_the_rest_follow():
    rows = pl.DataFrame({"x": np.arange(200_000.0)})
    condition = pl.col("x").is_between(5, 150_000) | (pl.col("x") % 997 == 6)
    chosen = where(rows, condition)
    assert_frame_equal(chosen, rows.filter(condition))
    assert np.shares_memory(chosen["x"].get_chunks()[0].to_numpy(), rows["x"].to_numpy())


def test_only_the_spent_columns_leave_the_callers_table():
    firms, study = simulate_portfolio(50, 12, seed=0).firms, study_of({"model": "logit"})
    before = firms.clone()
    kept = build_sample(firms, study)
    assert_frame_equal(firms, before)
    assert_frame_equal(build_sample(firms, study, spent=RATIOS).rows, kept.rows)
    assert_frame_equal(firms, before.drop(RATIOS))


def test_a_matrix_of_bins_gives_the_fit_of_the_matrix_of_floats(monkeypatch):
    firms = simulate_portfolio(500, 12, seed=2, level=0.7).firms
    study = study_of({"model": "logit", "encoding": "woe", "screening": {"min_iv": 0}})
    spec = study.specifications["only"]
    training = split_sample(build_sample(firms, study), study).training
    plain = estimate(spec, training).coefficients
    monkeypatch.setattr(design, "_LARGE_CELLS", 0)
    prepared = design.prepare(spec, training)
    assert isinstance(prepared.compact_x, Coded)
    np.testing.assert_array_equal(prepared.compact_x[:], prepared.x)
    assert_frame_equal(estimate(spec, training).coefficients, plain, rel_tol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("ours", "peer"), [(Logit, sm.Logit), (Probit, sm.Probit)])
def test_cheap_steps_end_at_the_maximum_and_leave_newton_little(ours, peer):
    random = np.random.default_rng(0)
    x = random.normal([100, 0], 1, (210_000, 2))
    y = (x @ [0.5, -1] + random.logistic(size=len(x)) > 54).astype(float)
    fit, expected = ours().fit(x, y), peer(y, sm.add_constant(x)).fit(disp=0)
    np.testing.assert_allclose(fit.summary()["estimate"], expected.params, rtol=1e-8)
    np.testing.assert_allclose(fit.summary()["std_error"], expected.bse, rtol=1e-5)
    assert fit.n_iter_ <= 1
