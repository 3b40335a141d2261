"""Numbers, periods, flags and categories, as they are written in files."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.models.data.features.inputs import Inputs
from obligor.models.data.periods.calendar import (
    guess_frequency,
    months_after,
    parse_period,
    period_end,
    period_label,
    period_number,
    span_of,
    to_dates,
)
from obligor.models.values.numbers import parse_numbers
from obligor.models.values.storage import as_text
from obligor.models.values.types import as_type

STYLES = [("point", ".", group) for group in ("", ",", " ", "'")]
STYLES += [("comma", ",", group) for group in ("", ".", "\xa0")]
AMOUNTS = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(-(10**14), 10**14),
    st.integers(0, 8),
)


@given(
    st.lists(AMOUNTS, min_size=1, max_size=30),
    st.sampled_from(STYLES),
    st.sampled_from(["-{}", "({})", "{}-", "\u2212{}"]),
    st.sampled_from(["", "%", " %"]),
)
def test_any_number_in_any_style_reads_back_exactly(amounts, style, negative, unit):
    mark, point, group = style

    def written(amount):
        digits = f"{abs(amount):,f}".translate({ord(","): group, ord("."): point}) + unit
        return negative.format(digits) if amount < 0 else digits

    expected = [float(amount / 100 if unit else amount) for amount in amounts]
    assert parse_numbers(pl.Series(map(written, amounts)), mark).to_list() == expected


def test_near_numbers_are_not_numbers():
    words = ["1,23", "12,3456", "0,123", "1.2.3", "--1", "-1-", "(-1)", "1 2", "5k", "%", "-", "$"]
    assert parse_numbers(pl.Series(words), "point").null_count() == len(words)
    assert parse_numbers(pl.Series(["2.5", "0.123", "1,2,3"]), "comma").null_count() == 3


@given(st.dates(date(1969, 1, 1), date(2063, 12, 31)))
def test_any_date_in_any_style_reads_back(day):
    for form in ("%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y%m%d", "%d %b %Y", "%d%b%y", "%B %d, %Y"):
        assert span_of(day.strftime(form)).last == day
    for form in ("%d/%m/%Y", "%d.%m.%y", "%d-%m-%Y %H:%M:%S"):
        assert span_of(day.strftime(form), "day_first").last == day
        assert span_of(day.strftime(form)) is None
    assert span_of(f"{day.month}/{day.day}/{day.year}", "month_first").last == day
    assert span_of(25569 + (day - date(1970, 1, 1)).days).last == day


@given(st.dates(date(1900, 1, 1), date(2100, 1, 1)), st.sampled_from(["year", "quarter", "month"]))
def test_a_period_label_reads_back_as_the_period(day, frequency):
    number = pl.select(period_number(pl.lit(day), frequency)).item()
    span = parse_period(period_label(number, frequency), "label")
    assert span.first <= day <= span.last == pl.select(period_end(pl.lit(number), frequency)).item()
    assert span.frequency == frequency


@pytest.mark.parametrize(
    ("spellings", "frequency"),
    [
        (["2015Q1", "2015 Q1", "2015-q1", "Q1 2015", "1Q2015"], "quarter"),
        (["201503", "2015-03", "2015M3", "03/2015", "Mar 2015", "Mar-15"], "month"),
        ([201503.0], "month"),
    ],
)
def test_a_period_stands_for_its_last_day(spellings, frequency):
    dates, found = to_dates(pl.Series(spellings))
    assert (set(dates), found) == ({date(2015, 3, 31)}, frequency)


@pytest.mark.parametrize("written", ["2015Q5", "201513", "2015-02-30", "15", "Foo 2015", "99999"])
def test_impossible_periods_are_refused(written):
    with pytest.raises(InputError, match=f"split: '{written}' is not a period"):
        parse_period(written, "split")


def test_periods_of_different_length_do_not_mix():
    with pytest.raises(InputError, match="'2015' and '2015Q1'"):
        to_dates(pl.Series(["2015", "2015Q1"]))


def test_month_ends_stay_month_ends():
    assert months_after(date(2019, 2, 28), 12) == date(2020, 2, 29)
    assert months_after(date(2020, 2, 28), 1) == date(2020, 3, 28)


def test_frequency_is_the_step_within_an_obligor():
    ends = pl.Series([date(year, month, 28) for month in (3, 6, 9, 12) for year in (2019, 2020)])
    assert guess_frequency(ends) == "quarter"
    assert guess_frequency(ends, pl.Series([0, 0, 1, 1, 2, 2, 3, 3])) == "year"


def test_conversion_loses_nothing_silently():
    assert as_text(pl.Series([7.0, 7.5, float("nan")])).to_list() == ["7", "7.5", None]
    assert as_type(pl.Series(["Yes", "0", None]), "boolean").to_list() == [True, False, None]
    with pytest.raises(InputError, match="row 2 holds '2'"):
        as_type(pl.Series([1, 2]), "boolean")


def test_categories_take_the_spelling_of_the_fit():
    fitted = pl.DataFrame({"t": ["Trade", "TRADE", "Trade", "NA", "7"], "x": [1.0] * 5})
    inputs = Inputs(columns={"t": "text", "x": "number"}, features={"t": "t", "x": "x"})
    inputs = inputs.spelt_as_in(fitted, Source(path="a", not_missing=["NA"], missing=["-9"]))
    scored = pl.DataFrame({"t": [" trade", "NA", "n/a", "7.0", "New"], "x": [1, -9, 3, None, 5]})
    text, numbers = map(inputs.typed, scored)
    assert text.to_list() == ["Trade", "NA", None, "7", "New"]
    assert numbers.to_list() == [1, None, 3, None, 5]


def test_narrowed_inputs_keep_what_a_feature_reads_through_others():
    columns = {"a": "number", "b": "number", "t": "text"}
    features = {"a": "a * 2", "ratio": "a / b", "other": "t"}
    inputs = Inputs(columns=columns, features=features, categories={"t": ["x"]}).narrowed(["ratio"])
    assert (list(inputs.features), list(inputs.columns)) == (["a", "ratio"], ["a", "b"])
    assert inputs.categories == {}
