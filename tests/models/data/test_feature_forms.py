"""Lags, changes, macro joins and group default rates, on cases worked out on paper."""

from datetime import date

import polars as pl
import pytest

from obligor.conf.errors import InputError
from obligor.models.data.features.inputs import Inputs
from obligor.models.data.sample import sample_to_score
from tests.models.cycle_cases import column, macro, sample_of, table

GAPPY = "id,t,x A,2013,-8 A,2010,1 B,2011,5 A,2011,2 A,2014,-4"
RATES = "t,u 2010Q1,1 2010Q2,2 2010Q3,4 2010Q4,8 2011Q1,16 2011Q2,32"


def values(rows, feature, **keys):
    return column(sample_of(rows, features={"f": feature}, **keys), "f")


def stored(sample):
    return Inputs.model_validate_json(sample.inputs.model_dump_json())


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        ({"lag": "x"}, [None, None, None, 1, -8]),
        ({"lag": "2 * x", "periods": 2}, [4, None, None, None, None]),
        ({"change": "x"}, [None, None, None, 1, 4]),
        ({"change": "x", "relative": True}, [None, None, None, 1, 0.5]),
    ],
)
def test_lags_go_by_period_and_obligor(feature, expected):
    assert values(GAPPY, feature) == expected


def test_repeated_rows_serve_as_a_lag_only_if_they_agree():
    assert values("id,t,x A,2010,1 A,2010,1 A,2011,3", {"lag": "x"}) == [None, None, 1]
    with pytest.raises(InputError, match="obligor 'A' has rows that disagree"):
        values("id,t,x A,2010,1 A,2010,2 A,2011,3", {"lag": "x"})


def test_undefined_and_infinite_values_are_counted():
    sample = sample_of("id,t,x,y A,2010,0,0 B,2010,1,0 C,2010,1,2", features={"f": "x / y"})
    assert column(sample, "f") == [None, float("inf"), 0.5]
    assert sorted((rule.split(",")[0], n) for (_, rule), n in sample.counts.items()) == [
        ("infinite", 1),
        ("undefined", 1),
    ]


@pytest.mark.parametrize(
    ("lag", "expected"),
    [(0, [None, 1, 1, 2, 32, None]), (1, [None, None, 1, 1, 16, 32]), (4, [None] * 4 + [8, 16])],
)
def test_a_macro_value_serves_from_its_publication_until_the_next_is_due(lag, expected):
    days = ["2010-03-30", "2010-03-31", "2010-04-30", "2010-06-30", "2011-06-30", "2011-09-30"]
    rows = pl.DataFrame({"id": "A", "t": days})
    assert values(rows, "u", macro=[macro(RATES, lag_months=lag)]) == expected


def test_a_period_dated_by_its_first_day_is_not_known_until_it_ends():
    series = macro("t,u 2010-01-01,1 2010-04-01,2 2010-07-01,3")
    assert values("id,t A,2010-04-15 A,2010-06-30", "u", macro=[series]) == [1, 2]
    assert series.published_by(date(2010, 6, 29)).frame["u"].to_list() == [1]


def test_a_hole_in_a_macro_file_is_not_filled_with_a_stale_value():
    series = macro("t,u 2010,1 2012,3")
    assert values("id,t A,2010 A,2011 A,2012", "u", macro=[series]) == [1, None, 3]


def test_macro_values_and_changes_go_by_country():
    series = macro("t,land,u 2010,DE,1 2011,DE,3 2010,FR,10 2011,FR,5", by="land")
    rows = "id,t,land A,2011,FR B,2011,DE C,2011,IT D,2011,"
    assert values(rows, "u", macro=[series]) == [5, 3, None, None]
    assert values(rows, {"macro_change": "u"}, macro=[series]) == [-5, 2, None, None]


def test_a_period_may_stand_only_once_in_a_macro_file():
    with pytest.raises(InputError, match="more than once"):
        macro("t,land,u 2010,DE,1 2010,FR,10")


@pytest.mark.parametrize(
    ("keys", "lag", "expected"),
    [
        ({}, 0, [None, 30]),
        ({"months": 3}, 0, [4, 16]),
        ({"relative": True}, 0, [None, 15]),
        ({}, 2, [None, 15]),
    ],
)
def test_a_macro_change_needs_no_history_of_the_obligor(keys, lag, expected):
    series = [macro(RATES, lag_months=lag)]
    assert values("id,t A,2010Q4 B,2011Q2", {"macro_change": "u"} | keys, macro=series) == expected


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"f": {"macro_change": "u", "months": 4}}, "multiple of 3"),
        ({"f": {"macro_change": "x"}}, "no macro file has a series 'x'"),
        ({"u": {"macro_change": "u"}}, "Rename the feature"),
    ],
)
def test_impossible_macro_changes_are_refused(features, message):
    with pytest.raises(InputError, match=message):
        sample_of(GAPPY, features=features, macro=[macro(RATES)])


def test_a_stored_macro_change_is_computed_again_or_taken_ready_made():
    series = [macro(RATES)]
    inputs = stored(sample_of(GAPPY, features={"f": {"macro_change": "u"}}, macro=series))
    assert column(sample_to_score(table("t 2011Q1"), inputs, series), "f") == [15]
    assert column(sample_to_score(table("f 7"), inputs), "f") == [7]
    with pytest.raises(InputError, match="give the change in a column 'f'"):
        sample_to_score(table("t,u 2011Q1,16"), inputs)


LOANS = """id,t,land,bad,w
    A,2010,DE,1,1 B,2010,DE,0,3 C,2010,FR,0,1
    B,2011,DE,0,1 D,2011,DE,0,1 C,2011,FR,1,1
    B,2012,DE,1,1 E,2012,FR,,1 F,2012,IT,0,1"""
BY_LAND = {"default_rate": "land", "min_rows": 1}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [1 / 2, 1 / 2, 0, 0, 1, None]),
        ({"months": 24}, [1 / 2, 1 / 2, 0, 1 / 4, 1 / 2, None]),
        ({"min_rows": 2}, [1 / 2, 1 / 2, None, 0, None, None]),
        ({"default_rate": 1}, [1 / 3] * 6),
    ],
)
def test_a_group_rate_pools_the_outcomes_known_by_the_row(keys, expected):
    assert values(LOANS, BY_LAND | keys) == [None] * 3 + expected


def test_a_group_rate_counts_weights_and_keeps_the_horizon_of_the_study():
    assert values(LOANS, BY_LAND, data={"weight": "w"})[3] == 1 / 4
    assert values(LOANS, BY_LAND, horizon=24) == values(LOANS, BY_LAND)


def test_a_default_enters_the_group_rate_only_when_its_window_has_closed():
    quarters = [f"{year}Q{q}" for year in (2010, 2011) for q in (1, 2, 3, 4)]
    survivor = pl.DataFrame({"id": "A", "t": quarters, "d": None}, schema_overrides={"d": str})
    rows = pl.concat([survivor, table("id,t,d B,2010Q1,2010-05-01 B,2010Q2,2010-05-01")])
    found = values(rows, BY_LAND | {"default_rate": 1}, outcome={"default_date": "d"})
    assert found[:8] == [None] * 4 + [1 / 2, 1 / 3, 1 / 4, 1 / 5]


def test_a_group_may_not_be_named_by_the_outcome():
    with pytest.raises(InputError, match="would see the answer"):
        values(LOANS, {"default_rate": "bad"})


def test_a_stored_group_rate_needs_the_history_or_the_rate_itself():
    outcome = {"flag": "bad", "observed_until": "2011"}
    sample = sample_of(LOANS, features={"f": BY_LAND}, outcome=outcome)
    inputs, loans = stored(sample), table(LOANS)
    assert column(sample_to_score(loans, inputs), "f")[3:] == [1 / 2, 1 / 2, 0, 0, 1, None]
    assert column(sample_to_score(table("id,f Z,0.02"), inputs), "f") == [0.02]
    with pytest.raises(InputError, match="too few earlier outcomes"):
        sample_to_score(loans.filter(t=2012), inputs)
    with pytest.raises(InputError, match="no earlier defaults"):
        sample_to_score(loans.filter(id="B"), inputs)
    with pytest.raises(InputError, match="column 'f'"):
        sample_to_score(loans.drop("bad"), inputs)
