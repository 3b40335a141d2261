"""`init` takes a column for a role on evidence, and otherwise asks."""

import numpy as np
import polars as pl
import pytest

from obligor.conf.errors import InputError
from obligor.models.data.roles.keys import KeyedTable, doubts_on_time, guess_id, guess_time
from obligor.models.data.roles.outcome import guess_outcome
from obligor.models.data.roles.predictors import special_codes, unusable_columns
from obligor.models.data.structure.telltales import gives_away

RARE, OTHER, COMMON = [1] + [0] * 9, [0] * 8 + [1, 1], [0] + [1] * 9


def words(flags, yes, no):
    return [yes if flag else no for flag in flags]


def keyed(columns):
    return KeyedTable(pl.DataFrame(columns | {"roa": [n / 7 for n in range(10)]}))


def outcome(columns, given=None):
    return guess_outcome(keyed(columns), given)


@pytest.mark.parametrize(
    "columns",
    [
        {"secured": words(OTHER, "Y", "N"), "loan_status": words(RARE, "W", "R")},
        {"secured": OTHER, "result": words(RARE, "lost", "repaid")},
        {"listing_status": OTHER, "d12": RARE},
        {"default_12m": RARE, "default_24m": OTHER},
        {"covenant_fail": OTHER, "status": words(RARE, "failed", "alive")},
        {"prior_default": OTHER},
        {"non_default": COMMON},
        {"class": COMMON},
        {"class": words(RARE, 2, 1)},
        {"default_amount": [30000 + 900 * n for n in range(10)]},
        {"rating": list("ABCDABCABC")},
    ],
)
def test_an_outcome_in_doubt_is_asked_for(columns):
    with pytest.raises(InputError, match="--outcome"):
        outcome(columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"default": RARE, "prior_default": OTHER, "secured": OTHER},
        {"default.payment.next.month": RARE, "covenant_fail": OTHER},
        {"Bankrupt?": RARE, "status": OTHER},
        {"class": RARE, "listing_status": OTHER},
        {"target": RARE, "parent_default": OTHER},
        {"loan_status": words(RARE, "written off", "repaid"), "secured": words(OTHER, "Y", "N")},
        {"quality": words(RARE, "bad", "good"), "credit_history": words(OTHER, "bad", "good")},
    ],
)
def test_an_evident_outcome_is_taken(columns):
    guess = outcome(columns)
    assert (guess.columns, guess.warnings) == ([next(iter(columns))], [])


def test_the_only_flag_is_taken_with_a_warning():
    guess = outcome({"d12": RARE})
    assert guess.keys["flag"] == "d12" and "--outcome" in guess.warnings[0]


@pytest.mark.parametrize(
    ("columns", "given", "flag", "months"),
    [
        ({"default_24m": RARE}, None, "default_24m", 24),
        ({"Dlqin2yrs": RARE}, None, "Dlqin2yrs", 24),
        ({"non_default": COMMON}, "non_default", "non_default = 0", 12),
        ({"result": words(RARE, "lost", "repaid")}, "result", "\"result\" = 'lost'", 12),
        ({"max_dpd": [0] * 8 + [30, 120]}, None, "max_dpd > 90", 12),
        ({"def_date": words(RARE, "2020-05-01", None)}, None, "def_date IS NOT NULL", 12),
        ({"score": list(range(10))}, "score < 2", "score < 2", 12),
    ],
)
def test_the_flag_and_its_horizon(columns, given, flag, months):
    assert outcome(columns, given).keys == {"flag": flag, "horizon_months": months}


def test_doubts_on_the_time_column_are_said():
    table = pl.DataFrame({"start_date": ["2010-01-05", "2011-03-09"], "year": [2015, 2016]})
    assert guess_time(table) == "year" and "'start_date'" in doubts_on_time(table, "year", ())[0]
    table = pl.DataFrame({"period": ["P15", "P16"]})
    assert "date_format" in doubts_on_time(table, guess_time(table), ())[0]
    assert guess_time(table, ["P%y"]) == "period"


def test_neither_a_birthday_nor_a_season_dates_the_rows_and_a_category_is_no_id():
    days = pl.date_range(pl.date(2015, 1, 1), pl.date(2016, 12, 31), eager=True)
    rows = range(len(days))
    table = pl.DataFrame(
        {
            "birth_date": days,
            "month": days.dt.month(),
            "customer_type": [f"type {n % 4}" for n in rows],
            "city": [f"city {n}" for n in np.random.default_rng(0).integers(150, size=len(days))],
        }
    )
    assert guess_time(table) is None
    assert guess_id(table.with_columns(date=days), "date") is None


def test_ids_dates_and_later_facts_are_left_out_and_earlier_facts_are_not():
    amounts = [3.5, 1, 4, 1, 5, 9, 2, 6, 5, 3]
    out = ["recoveries", "default_amount", "months_to_default", "model_pd", "maturity_date"]
    kept = ["profit_after_tax", "prior_defaults", "distance_to_default", "days_since_start_date"]
    columns = dict.fromkeys(out + kept, amounts) | {"default": RARE, "default_on_file": OTHER}
    columns |= {
        "n": list(range(10)),
        "branchId": [1, 2] * 5,
        "issued": ["Dec-2011", "Jan-2012"] * 5,
    }
    reasons = unusable_columns(keyed(columns), outcome(columns, "default"))
    assert set(reasons) == {*out, "n", "branchId", "issued"}


def test_values_that_give_the_outcome_away_are_told_from_strong_ones():
    random = np.random.default_rng(0)
    y = (random.random(3000) < 0.1).astype(float)
    noise, some = random.normal(size=3000), y * (random.random(3000) < 0.4)
    leaks = [
        pl.Series(noise + 5 * y),
        pl.Series(some * noise),
        pl.Series(np.where(y, np.nan, noise)).fill_nan(None),
        pl.Series(np.where(some, "workout", "retail")),
    ]
    assert all(gives_away(values, y) for values in leaks)
    honest = [noise + 2.2 * y, np.where(noise + 3 * y > 1.2, "C", "A"), (noise + 2 * y > 2) * 1.0]
    assert not any(gives_away(pl.Series(values), y) for values in honest)


def test_nines_are_codes_only_beyond_the_other_values():
    ages = [*range(20, 80), 999, 999, 999, -99, -99, -99]
    assert special_codes(pl.Series("x", ages)) == [-99, 999]
    assert special_codes(pl.Series("x", [*range(101), 99, 99, 99])) == []
