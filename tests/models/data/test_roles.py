"""`init` takes a column for the outcome on evidence, and otherwise asks."""

import polars as pl
import pytest

from obligor.conf.errors import InputError
from obligor.models.data.roles import doubts_on_time, guess_roles, guess_time

RARE, OTHER, COMMON = [1] + [0] * 9, [0] * 8 + [1, 1], [0] + [1] * 9


def words(flags, yes, no):
    return [yes if flag else no for flag in flags]


def roles(columns):
    return guess_roles(
        pl.DataFrame(columns | {"roa": [n / 7 for n in range(10)]}), None, None, None
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"secured": words(OTHER, "Y", "N"), "loan_status": words(RARE, "written off", "repaid")},
        {"secured": OTHER, "result": words(RARE, "lost", "repaid")},
        {"listing_status": OTHER, "d12": RARE},
        {"default_12m": RARE, "default_24m": OTHER},
        {"covenant_fail": OTHER, "status": words(RARE, "failed", "alive")},
        {"prior_default": OTHER},
        {"non_default": COMMON},
        {"class": COMMON},
        {"default_amount": [30000 + 900 * n for n in range(10)]},
    ],
)
def test_an_outcome_in_doubt_is_asked_for(columns):
    with pytest.raises(InputError, match="--outcome"):
        roles(columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"default": RARE, "prior_default": OTHER, "secured": OTHER},
        {"default.payment.next.month": RARE, "covenant_fail": OTHER},
        {"Bankrupt?": RARE, "status": OTHER},
        {"class": RARE, "listing_status": OTHER},
        {"target": RARE, "parent_default": OTHER},
        {"default_date": words(RARE, "2020-05-01", None), "default_cure_date": ["2021-01-01"] * 10},
    ],
)
def test_an_evident_outcome_is_taken(columns):
    found = roles(columns)
    assert (found.label, found.warnings) == (next(iter(columns)), [])


def test_the_only_flag_is_taken_with_a_warning():
    found = roles({"d12": RARE})
    assert found.outcome == {"flag": "d12"} and "--outcome" in found.warnings[0]


def test_doubts_on_the_time_column_are_said():
    table = pl.DataFrame({"start_date": ["2010-01-05"] * 2, "year": [2015, 2016]})
    assert "'year'" in doubts_on_time(table, guess_time(table), ())[0]
    table = pl.DataFrame({"period": ["P15", "P16"]})
    assert "date_format" in doubts_on_time(table, guess_time(table), ())[0]
    assert guess_time(table, ["P%y"]) == "period"
