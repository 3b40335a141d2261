"""Splits, folds and the rule against look-ahead."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor.models.data.columns import ID, KNOWN, TIME, Y
from obligor.models.model.splitting import validation_folds
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from tests.studies import fit_first, study_of

FIRMS = simulate_portfolio(1200, 14, seed=1).firms
SCORECARD = {"model": "logit", "encoding": "woe"}


def scrambled(firms, later):
    random = np.random.default_rng(5)
    noise = {name: random.normal(size=firms.height) * 50 for name in RATIOS}
    noise["defaulted"] = random.integers(2, size=firms.height)
    noise["industry"] = random.choice(["Mining", "Trade"], firms.height)
    return firms.with_columns(
        pl.when(later).then(pl.Series(values)).otherwise(name).alias(name)
        for name, values in noise.items()
    )


@pytest.mark.parametrize(("horizon", "last"), [(12, 2019), (36, 2017)])
def test_training_ends_one_horizon_before_the_test(horizon, last):
    _, holdout = fit_first(FIRMS, study_of(SCORECARD | {"horizon_months": horizon}))
    assert holdout.training.rows[TIME].max() == date(last, 12, 31)
    assert holdout.rows[TIME].min() == date(2020, 12, 31)
    folds = validation_folds(holdout.training)
    assert len(folds) == 3
    for fold in folds:
        assert fold.training.rows[KNOWN].max() <= fold.rows[TIME].min()
        assert fold.rows[KNOWN].max() <= holdout.rows[TIME].min()


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        SCORECARD,
        SCORECARD | {"undersampling": {"ratio": 2}, "calibration": "bins"},
        SCORECARD | {"binning": {"method": "quantile"}, "horizon_months": 24},
        {"model": "logit", "calibration": "isotonic"},
    ],
)
def test_scrambling_everything_after_the_cutoff_leaves_the_model_unchanged(spec):
    study = study_of(spec, features={name: name for name in RATIOS} | {"d": {"change": "roa"}})
    model = fit_first(FIRMS, study)[0].model.to_json()
    year = pl.col("year").cast(int)
    assert fit_first(scrambled(FIRMS, year >= 2020), study)[0].model.to_json() == model
    assert fit_first(scrambled(FIRMS, year >= 2019), study)[0].model.to_json() != model


def test_a_split_by_obligor_is_stratified_and_keeps_obligors_whole():
    study = study_of(split={"test_share": 0.25}, validation={"by": "obligor", "folds": 4})
    fit, holdout = fit_first(FIRMS, study)
    tested = set(holdout.rows[ID])
    assert not tested & set(holdout.training.rows[ID])
    assert holdout.rows[Y].sum() == pytest.approx(FIRMS["defaulted"].sum() / 4, abs=1)
    folds = validation_folds(holdout.training)
    assert sum(fold.rows.height for fold in folds) == holdout.training.rows.height
    assert not any(set(fold.rows[ID]) & set(fold.training.rows[ID]) for fold in folds)
    changed = FIRMS.with_columns(
        pl.when(pl.col("firm").is_in(tested)).then(-pl.col(name)).otherwise(name) for name in RATIOS
    )
    assert fit_first(changed, study)[0].model == fit.model


@pytest.mark.slow
@pytest.mark.parametrize("data", [{"id": "firm", "time": "year"}, {}])
def test_the_order_of_the_file_changes_nothing_but_the_seed_does(data):
    spec = SCORECARD | {"undersampling": {"ratio": 1}}
    study = study_of(spec, data={"path": "firms.csv"} | data, split={"test_share": 0.3})
    model = fit_first(FIRMS, study)[0].model
    assert fit_first(FIRMS.sample(fraction=1, shuffle=True, seed=2), study)[0].model == model
    assert fit_first(FIRMS, study.replace(seed=1))[0].model != model


def test_a_weight_counts_as_repeated_rows():
    weights = np.random.default_rng(0).integers(1, 4, FIRMS.height)
    data = {"path": "firms.csv", "id": "firm", "time": "year", "weight": "n"}
    weighted = fit_first(FIRMS.with_columns(n=weights), study_of(data=data))[0].model
    repeated = fit_first(FIRMS[np.repeat(np.arange(FIRMS.height), weights)], study_of())[0].model
    np.testing.assert_allclose(weighted.score(FIRMS)["pd"], repeated.score(FIRMS)["pd"], rtol=1e-8)
