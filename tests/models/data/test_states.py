"""Outcomes as conditions, as states and as dated actions."""

from datetime import date

import polars as pl
import pytest

from obligor.conf.errors import InputError
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, ID, TIME, Y
from obligor.models.data.outcomes.states import States
from obligor.models.model.splitting import split_sample
from obligor.tasks.reading.portfolio import load_portfolio
from tests.studies import study_of

RATED = {"in_default": "rating = 'D'", "withdrawn": "rating = 'NR'"}


def sample_of(table, outcome, features=("rating",), **data):
    data = {"path": "x", "id": "firm", "time": "t"} | data
    return build_sample(table, study_of(data=data, outcome=outcome, features=list(features)))


def labels(sample, firm):
    rows = sample.rows.filter(pl.col(ID) == firm).sort(TIME)
    return [why or y for why, y in rows.select(EXCLUDED, Y).rows()]


def panel(**histories):
    rows = [(f, 2010 + n, r) for f, text in histories.items() for n, r in enumerate(text.split())]
    return pl.DataFrame(rows, schema=["firm", "t", "rating"], orient="row")


@pytest.mark.parametrize(
    ("flag", "column", "values"),
    [
        ("quality = 'bad'", "quality", ["good", "BAD", None]),
        ("status IN ('Charged Off', 'Default')", "status", ["Paid", "Charged Off", None]),
        ("score < -0.5", "score", [0.1, -0.7, None]),
        ("CASE s WHEN 'lost' THEN 1 WHEN 'paid' THEN 0 END", "s", ["paid", "lost", "current"]),
        ("dpd>90", "dpd>90", [0, 1, None]),
        ("in default", "in default", [0, 1, None]),
        ("default-flag", "default-flag", [0, 1, None]),
    ],
)
def test_a_flag_is_a_condition_or_a_column(flag, column, values):
    table = pl.DataFrame({"firm": ["a", "b", "c"], column: values, "x": [1.0, 2, 3]})
    data = {"path": "x", "id": "firm"}
    study = study_of(data=data, outcome={"flag": flag}, features=None, split={"test_share": 0.2})
    sample = build_sample(table, study)
    assert sample.rows.sort(ID)[Y].to_list() == [0, 1, None]
    assert sample.candidates == ("x",)


def test_faulty_flags_name_their_remedy():
    table = panel(a="good good bad").with_columns(x=1.0)
    with pytest.raises(InputError, match="rating = 'bad'"):
        sample_of(table, {"flag": "rating"}, ["x"])
    with pytest.raises(InputError, match="not valid SQL"):
        sample_of(table, {"flag": "rating = 'bad"}, ["x"])
    with pytest.raises(InputError, match=r"outcome\.in_default"):
        sample_of(table, {"final_period_of": "rating = 'bad'"})


def test_a_state_with_cures_and_withdrawals():
    table = panel(cured="B D D B D", left="A A NR NR A", safe="A A A A A")
    sample = sample_of(table, RATED)
    out, gone, late = "already in default", "rating withdrawn", "outcome window not closed"
    assert labels(sample, "cured") == [1, out, out, 1, out]
    assert labels(sample, "left") == [0, 0, gone, gone, late]
    longer = sample_of(panel(a="A B D B B B"), RATED | {"horizon_months": 24})
    assert labels(longer, "a") == [1, 1, out, 0, late, late]
    with pytest.raises(InputError, match="multiples of 12"):
        sample_of(table, RATED | {"horizon_months": 6})


@pytest.mark.parametrize(
    ("outcome", "rows"),
    [(RATED, 4), ({"flag": "bad"}, 3), ({"final_period_of": "bad = 1"}, 3)],
)
@pytest.mark.parametrize(
    "days",
    [
        ("2016-12-30", "2017-12-29", "2018-12-31", "2019-12-31"),
        ("2016-03-28", "2017-03-15", "2018-03-20", "2019-04-02"),
    ],
)
def test_rows_that_come_some_days_late_lose_no_default(outcome, rows, days):
    table = pl.DataFrame({"firm": "a", "t": days, "rating": list("AABD"), "bad": [0, 0, 1, 0]})
    study = study_of(
        data={"path": "x", "id": "firm", "time": "t"}, outcome=outcome, features=["rating"]
    )
    assert labels(build_sample(table.head(rows), study, horizon=24), "a")[:2] == [0, 1]


@pytest.mark.parametrize(("ratings", "unrated"), [(["D  ", " nr", "A "], 2), ([1, 2, 3], 0)])
def test_a_frame_shows_its_states_as_a_file_does(ratings, unrated):
    assert States(**RATED).unrated(pl.DataFrame({"rating": ratings})).sum() == unrated


ACTIONS = pl.DataFrame(
    [
        ("quiet", date(2010, 3, 5), "A"),
        ("brief", date(2010, 6, 1), "B"),
        ("brief", date(2012, 2, 1), "D"),
        ("brief", date(2012, 2, 1), "C"),
        ("left", date(2010, 12, 31), "B"),
        ("left", date(2011, 4, 1), "NR"),
        ("left", date(2011, 9, 1), "D"),
        ("late", date(2011, 1, 1), "A"),
        ("late", date(2013, 12, 30), "B"),
    ],
    schema=["firm", "t", "rating"],
    orient="row",
)


def test_actions_are_carried_to_period_ends():
    sample = sample_of(ACTIONS, RATED)
    assert labels(sample, "quiet") == [0, 0, 0, "outcome window not closed"]
    assert labels(sample, "brief")[:3] == [0, 1, 0]
    assert labels(sample, "left") == [1, "already in default"]
    late = sample.rows.filter(pl.col(ID) == "late").sort(TIME)
    assert late["rating"].to_list() == ["A", "A", "B"]
    quarterly = sample_of(ACTIONS, RATED, frequency="quarter")
    assert labels(quarterly, "brief")[:8] == [0, 0, 0, 1, 1, 1, 1, 0]


def test_actions_end_where_the_records_do():
    cut = sample_of(ACTIONS.head(-1), RATED, carry_forward=True)
    assert cut.rows[TIME].max() == date(2011, 12, 31)
    stated = sample_of(ACTIONS, RATED | {"observed_until": 2015})
    assert labels(stated, "quiet") == [0, 0, 0, 0, 0, "outcome window not closed"]


def test_the_public_rating_history_gives_its_yearly_counts(public_data):
    path = public_data / "rating_history_1829.csv"
    study = study_of(
        data={"path": str(path), "id": "CustomerId", "time": "Date"},
        outcome={"in_default": "Rating = 'D'", "withdrawn": "Rating = 'NR'"},
        features=["Rating"],
    )
    rows = load_portfolio(study).samples["scorecard"].eligible
    counts = rows.group_by(TIME).agg(pl.sum(Y), pl.len()).sort(TIME).drop(TIME).rows()
    assert counts[1:] == [(12, 810), (14, 1060), (8, 1213), (2, 1257), (1, 1308)]


def test_loans_with_a_start_and_a_default_date():
    table = pl.DataFrame(
        {
            "firm": ["early", "late", "never", "young"],
            "t": [date(2015, 3, 10), date(2015, 3, 11), date(2015, 7, 2), date(2016, 8, 1)],
            "bad_on": [date(2016, 3, 10), date(2016, 3, 12), None, date(2016, 9, 1)],
            "rating": "A",
        }
    )
    sample = sample_of(table, {"default_date": "bad_on", "observed_until": 2016})
    assert [labels(sample, f)[0] for f in table["firm"]] == [1, 0, 0, "outcome window not closed"]


def test_numbered_periods_split_and_filter_by_their_numbers():
    rows = [(f"f{f}", t, f * 1.0, (f + t) % 3 == 0) for f in range(9) for t in range(12)]
    table = pl.DataFrame(rows, schema=["firm", "t", "x", "bad"], orient="row")
    study = study_of(
        data={"path": "x", "id": "firm", "time": "t", "frequency": "quarter"},
        outcome={"flag": "bad", "observed_until": 14},
        features=["x"],
        split={"test_from": 9},
        population={"filters": ["t >= 1"]},
    )
    sample = build_sample(table, study)
    holdout = split_sample(sample, study)
    parts = (holdout.training.rows, holdout.rows)
    seen = [[sample.label(p) for p in part["__period"].unique().sort()] for part in parts]
    assert seen == [["1", "2", "3", "4", "5"], ["9", "10"]]
