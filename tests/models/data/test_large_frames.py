"""What keeps a large file from being held twice changes no row."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from obligor.models.data.columns import where
from obligor.models.data.portfolio import build_sample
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
