"""Which rows fall on which side: of a split, of a rolling window, of a default."""

from datetime import date

import polars as pl

from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import ID, TIME
from obligor.models.data.outcomes.labelling import IN_DEFAULT
from obligor.models.model.splitting import split_sample, training_as_of, validation_folds
from tests.models.cohorts import Cohort, rows_of
from tests.models.cycle_cases import labels, sample_of
from tests.studies import study_of

YEARS = [Cohort(year, 0.1, 100, 10) for year in range(2008, 2018)]


def sample_and_study(quarterly=False, **changes):
    study = study_of(
        data={"path": "rows.csv", "id": "id", "time": "t"},
        outcome={"flag": "bad", "observed_until": 2018},
        features=["given"],
        **changes,
    )
    return build_sample(rows_of(YEARS, quarterly), study), study


def test_a_test_period_given_as_a_year_starts_with_its_first_quarter():
    holdout = split_sample(*sample_and_study(quarterly=True, split={"test_from": 2016}))
    assert (holdout.rows[TIME].min(), holdout.rows.height) == (date(2016, 3, 31), 800)
    assert holdout.training.rows[TIME].max() == date(2015, 3, 31)


def test_a_fit_cannot_read_the_history_of_held_out_obligors():
    sample, study = sample_and_study(split={"test_share": 0.3}, validation={"by": "obligor"})
    holdout = split_sample(sample, study)
    trained = set(sample.rows[ID]) - set(holdout.rows[ID])
    assert len(trained) == 700
    assert set(holdout.training.history.rows[ID]) == trained
    histories = [
        (set(fold.training.history.rows[ID]), trained - set(fold.rows[ID]))
        for fold in validation_folds(holdout.training)
    ]
    assert histories
    assert all(seen == others for seen, others in histories)


def test_a_rolling_window_also_bounds_its_folds():
    known = training_as_of(*sample_and_study(), date(2018, 12, 31))
    training = known.subset(known.rows.filter(known.rows[TIME] >= date(2012, 1, 1)))
    first_rows = {fold.training.rows[TIME].min() for fold in validation_folds(training)}
    assert first_rows == {date(2012, 12, 31)}


def test_a_default_that_is_cured_on_its_own_day_is_over():
    """Dates that are given as months or quarters put a short default and its cure on one day."""
    rows = pl.DataFrame({"id": "A", "t": ["2010", "2011", "2012"], "d": "2011-06-30"})
    outcome = {"default_date": "d", "cure_date": "c", "observed_until": 2013}
    same_day, next_year = (
        labels(sample_of(rows.with_columns(c=pl.lit(cured)), outcome=outcome))
        for cured in ("2011-06-30", "2012-06-30")
    )
    assert same_day == [1, 0, 0]
    assert next_year == [1, IN_DEFAULT, 0]
