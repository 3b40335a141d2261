"""Outcomes, windows, cures and censoring, on cases small enough to work out on paper."""

from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obligor.conf.errors import InputError
from obligor.conf.outcome import Outcome
from obligor.models.data.columns import KNOWN
from obligor.models.data.outcomes.labelling import IN_DEFAULT, OUTCOME_MISSING, WITHIN_GAP
from obligor.models.data.records.ending import OPEN_WINDOW
from tests.models.cycle_cases import column, labels, sample_of, table

OPEN, GAP, IN = OPEN_WINDOW, WITHIN_GAP, IN_DEFAULT
DATED = {"default_date": "d"}
CURED = DATED | {"cure_date": "c"}
FINAL = {"final_period_of": "status = 'failed'"}
QUARTERS = [f"{year}Q{quarter}" for year in (2010, 2011, 2012) for quarter in (1, 2, 3, 4)]


def quarterly(**dates):
    return pl.DataFrame({"id": "A", "t": QUARTERS} | dates)


def test_a_flag_is_taken_as_given_and_known_one_horizon_later():
    sample = sample_of("id,t,bad A,2010,0 A,2011,1 B,2010, ,2010,0 B,,0")
    assert labels(sample) == [0, 1, OUTCOME_MISSING, "id missing", "time missing"]
    assert column(sample, KNOWN)[:2] == [date(2011, 12, 31), date(2012, 12, 31)]


def test_a_flag_that_is_neither_0_nor_1_is_refused():
    with pytest.raises(InputError, match="row 2"):
        sample_of("id,t,bad A,2010,0 A,2011,2")


def test_observed_until_closes_the_windows_of_defaulters_too():
    outcome = {"flag": "bad", "observed_until": "2011"}
    sample = sample_of("id,t,bad A,2010,0 A,2011,1 B,2010,1", outcome=outcome)
    assert labels(sample) == [0, OPEN, 1]


def test_a_longer_horizon_is_built_from_the_flags_inside_it():
    rows = """id,t,bad
        A,2010,0 A,2011,0 A,2012,0 A,2013,1
        B,2010,0 B,2012,1
        C,2010,0 C,2011, C,2012,0 C,2013,0"""
    # Flags report up to the end of 2014, so only 2010 and 2011 have three whole years.
    assert labels(sample_of(rows, horizon=36)) == [
        *(0, 1, OPEN, OPEN),
        *(1, OPEN),
        *(OUTCOME_MISSING, OUTCOME_MISSING, OPEN, OPEN),
    ]


@pytest.mark.parametrize("horizon", [6, 18])
def test_a_flag_cannot_give_a_horizon_that_is_no_multiple_of_its_own(horizon):
    with pytest.raises(InputError, match="multiple of 12"):
        sample_of("id,t,bad A,2010,0", horizon=horizon)


@pytest.mark.parametrize(
    ("default", "expected"),
    [
        ("2011-03-31", [1, 1, 1, 1, IN]),
        ("2011-04-01", [0, 1, 1, 1, 1, IN]),
        ("2009-06-30", [IN, IN]),
    ],
)
def test_a_window_opens_after_the_row_and_holds_its_last_day(default, expected):
    assert labels(sample_of(quarterly(d=default), outcome=DATED))[: len(expected)] == expected


def test_windows_past_the_last_row_are_open_unless_the_records_go_on():
    rows = quarterly(d="2013-02-01")
    assert labels(sample_of(rows, outcome=DATED)) == [0] * 8 + [OPEN] * 4
    longer = DATED | {"observed_until": "2013Q2"}
    assert labels(sample_of(rows, outcome=longer)) == [0] * 8 + [1, 1, OPEN, OPEN]


def test_a_default_date_on_one_row_counts_for_the_whole_obligor():
    rows = "id,t,d A,2010, A,2011,2012-05-01 B,2010, B,2011, B,2012,"
    assert labels(sample_of(rows, outcome=DATED)) == [0, 1, 0, 0, OPEN]
    assert labels(sample_of(rows, horizon=24, outcome=DATED)) == [1, OPEN, 0, OPEN, OPEN]


def test_the_gap_gives_the_window_from_6_to_18_months():
    # The default comes 21, 18, 15, 12, 9, 6 and 3 months after the first seven rows.
    outcome = DATED | {"gap_months": 6, "observed_until": "2020"}
    sample = sample_of(quarterly(d="2011-12-31"), outcome=outcome)
    assert labels(sample) == [0, 1, 1, 1, 1, GAP, GAP] + [IN] * 5
    assert column(sample, KNOWN)[0] == date(2011, 9, 30)


def test_the_gap_keeps_windows_open_for_longer():
    sample = sample_of(quarterly(d=None), outcome=DATED | {"gap_months": 6})
    assert labels(sample) == [0] * 6 + [OPEN] * 6


def test_a_cured_obligor_returns_on_its_cure_date():
    rows = quarterly(d="2010-08-15", c="2011-03-31")
    assert labels(sample_of(rows, outcome=CURED)) == [1, 1, IN, IN, 0, 0, 0, 0] + [OPEN] * 4
    assert labels(sample_of(rows, outcome=DATED)) == [1, 1] + [IN] * 10


def test_a_cured_obligor_can_default_again():
    defaults = ["2010-05-01"] * 3 + ["2012-02-01"] * 9
    cures = [None, None, "2010-11-01"] + [None] * 9
    sample = sample_of(quarterly(d=defaults, c=cures), outcome=CURED)
    assert labels(sample) == [1, IN, IN, 0, 1, 1, 1, 1, IN, IN, IN, IN]


@pytest.mark.parametrize("default", ["2011-01-01", None])
def test_a_cure_without_an_earlier_default_is_refused(default):
    with pytest.raises(InputError, match="row 1 is cured on 2010-06-01"):
        sample_of(quarterly(d=default, c="2010-06-01"), outcome=CURED)


@pytest.mark.parametrize("keys", [{"cure_date": "c"}, {"gap_months": 6}])
def test_cures_and_gaps_need_dated_defaults(keys):
    with pytest.raises(ValueError, match="default_date"):
        Outcome(flag="bad", **keys)


FAILURES = """id,t,status
    A,2010,failed A,2011,failed A,2013,failed
    B,2010,alive B,2011,alive
    C,2012,failed C,2013,failed C,2014,failed"""


@pytest.mark.parametrize(
    ("horizon", "gap", "expected"),
    [
        (12, 0, [0, 0, 1, 0, 0, 0, 0, 1]),
        (36, 0, [0, 1, OPEN, 0, 0, 1, OPEN, OPEN]),
        (12, 12, [0, 0, GAP, 0, 0, 0, 1, OPEN]),
    ],
)
def test_a_failed_obligor_defaults_in_the_year_after_its_last_row(horizon, gap, expected):
    outcome = FINAL | {"gap_months": gap}
    assert labels(sample_of(FAILURES, horizon, outcome=outcome)) == expected
    backwards = table(FAILURES).reverse()
    assert labels(sample_of(backwards, horizon, outcome=outcome)) == expected[::-1]


@pytest.mark.slow
@given(st.sets(st.integers(0, 1100), max_size=6), st.sampled_from([0, 3, 6]))
def test_spells_agree_with_a_walk_through_the_calendar(days, gap):
    events = [date(2010, 1, 1) + timedelta(days=day) for day in sorted(days)]
    defaults, cures = events[::2], events[1::2]
    rows = quarterly(
        d=pl.Series(defaults + [None] * (12 - len(defaults)), dtype=pl.Date),
        c=pl.Series([None] * (12 - len(cures)) + cures, dtype=pl.Date),
    )
    ends = [date(2010 + q // 4, q % 4 * 3 + 1, 1) - timedelta(days=1) for q in range(1, 20)]

    def expected(q):
        opens, closes = ends[q + gap // 3], ends[q + gap // 3 + 4]
        if sum(event <= ends[q] for event in events) % 2:
            return IN
        if closes > ends[11]:
            return OPEN
        if any(ends[q] < day <= opens for day in defaults):
            return GAP
        return int(any(opens < day <= closes for day in defaults))

    sample = sample_of(rows, outcome=CURED | {"gap_months": gap})
    assert labels(sample) == [expected(q) for q in range(12)]
