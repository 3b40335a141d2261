"""Rows that are lost, left empty by a join, or kept beyond an obligor's end."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor.models.data.columns import Y
from tests.models.checks.books import FIRMS, MACRO, colours, found, one_in, read

DEFAULTED = pl.col("defaulted") == 1


def used(portfolio):
    return portfolio.samples["only"].eligible


def outcomes(portfolio):
    return used(portfolio).height, used(portfolio)[Y].sum()


@pytest.mark.slow
@pytest.mark.parametrize("column", ["firm", "year", "defaulted"])
def test_a_few_lost_rows_count_only_if_they_are_tied_to_default(column):
    def losing(rows):
        return FIRMS.with_columns(pl.when(~rows).then(column))

    assert colours("rows-lost", losing(one_in(50))) == []
    assert colours("rows-lost", losing(one_in(2) & DEFAULTED)) == ["red"]


def test_many_missing_outcomes_are_found_and_a_condition_mends_them():
    firms = FIRMS.with_columns(pl.when(DEFAULTED | ~one_in(4)).then("defaulted"))
    assert colours("rows-lost", firms) == ["amber"]
    mended = read(firms, outcome={"flag": "COALESCE(defaulted, 0) = 1"})
    assert (outcomes(mended), mended.findings) == (outcomes(read(FIRMS)), [])


def test_outcomes_that_are_still_to_come_are_not_lost():
    firms = FIRMS.with_columns(pl.when(pl.col("year") < 2016).then("defaulted"))
    assert colours("rows-lost", firms) == []


def test_a_filter_without_an_answer_loses_rows_unless_it_says_so():
    firms = FIRMS.with_columns(sales=pl.when(~(one_in(2) & DEFAULTED)).then("size"))
    for ending, expected in (
        ("", ["red"]),
        (" OR sales IS NULL", []),
        (" AND sales IS NOT NULL", []),
    ):
        assert (
            colours("rows-lost", firms, population={"filters": [f"sales > 2{ending}"]}) == expected
        )


def dated(nothing):
    day = pl.when(DEFAULTED).then(pl.date(pl.col("year") + 1, 6, 30)).max().over("firm")
    return FIRMS.with_columns(failed_on=day.fill_null(pl.lit(nothing, pl.Date)).cast(pl.String))


BY_DATE = {"default_date": "failed_on"}


@pytest.fixture(scope="module")
def by_empty_cells():
    return outcomes(read(dated(None), outcome=BY_DATE))


@pytest.mark.parametrize(
    "nothing", ["1900-01-01", "1899-12-30", "1970-01-01", "9999-12-31", "2000-01-01"]
)
def test_a_date_that_stands_for_no_default_is_read_as_none(nothing, by_empty_cells):
    portfolio = read(dated(date.fromisoformat(nothing)), outcome=BY_DATE)
    assert outcomes(portfolio) == by_empty_cells
    assert nothing in " ".join(portfolio.guesses)


def test_an_odd_placeholder_among_empty_cells_is_red_and_can_be_listed_as_missing(by_empty_cells):
    firms = dated(date(2000, 1, 1)).with_columns(
        pl.when(~one_in(999) | DEFAULTED).then("failed_on")
    )
    assert colours("rows-lost", firms, outcome=BY_DATE) == ["red"]
    data = {"id": "firm", "time": "year", "missing": ["2000-01-01"]}
    mended = read(firms, outcome=BY_DATE, data=data)
    assert outcomes(mended) == by_empty_cells


BOOK = FIRMS.select("firm", "year", "defaulted")
STATEMENTS = FIRMS.select("firm", "roa", day=pl.date("year", 6, 30))


def joined(statements, **keys):
    return {"join": [{"path": statements, "time": "day", **keys}], "features": ["roa"]}


def test_statements_serve_until_their_successors_are_due():
    days = pl.Series(np.random.default_rng(0).integers(-80, 80, STATEMENTS.height))
    few = STATEMENTS.filter(pl.col("firm").str.contains("[01]$"))
    interim = [few.with_columns(pl.col("day").dt.offset_by(f"-{n}mo")) for n in (3, 6, 9)]
    wandering = STATEMENTS.with_columns(pl.col("day") + pl.duration(days=days))
    for statements in (pl.concat([STATEMENTS, *interim]).unique(["firm", "day"]), wandering):
        portfolio = read(BOOK, **joined(statements))
        assert (used(portfolio)["roa"].null_count(), portfolio.findings) == (0, [])
        assert "max_age_months" in " ".join(portfolio.guesses)


def test_a_join_that_expires_is_red_and_a_longer_age_mends_it():
    assert colours("empty-join", BOOK, **joined(STATEMENTS, frequency="quarter")) == ["red"]
    mended = joined(STATEMENTS, frequency="quarter", max_age_months=12)
    assert colours("empty-join", BOOK, **mended) == []


def test_rows_before_a_first_publication_are_no_fault():
    assert read(BOOK, **joined(STATEMENTS, lag_months=9)).findings == []
    assert read(FIRMS, accounts={"columns": ["roa"], "lag_months": 6}).findings == []


def test_a_file_of_survivors_is_red():
    survivors = FIRMS.filter(~DEFAULTED.any().over("firm")).unique("firm")["firm", "roa"]
    assert colours("empty-join", BOOK, join=[{"path": survivors}], features=["roa"]) == ["red"]


def test_a_macro_series_that_ends_is_named():
    macro = MACRO.with_columns(pl.when(pl.col("year") < 2017).then("gdp_growth"))
    features = ["roa", "unemployment", "gdp_growth"]
    [finding] = found(
        "empty-join", FIRMS, macro=[{"path": macro, "time": "year"}], features=features
    )
    assert finding.seen.endswith(
        "for 'gdp_growth' has no values for 800 of 6,400 rows (12%), among them most of 2017."
    )


def rating_actions():
    """Simulate yearly reviews, each followed by another, a default or a withdrawal."""
    random, rows = np.random.default_rng(0), []
    for firm in range(600):
        day, rating = np.datetime64("2010-01-01") + random.integers(1500), "B"
        while day < np.datetime64("2020-01-01"):
            rows.append((f"F{firm}", day.item(), rating))
            if rating in ("D", "NR"):
                break
            day += random.integers(150, 450)
            rating = random.choice(["A", "B", "D", "NR"], p=[0.45, 0.45, 0.04, 0.06]).item()
    return pl.DataFrame(rows, ["firm", "day", "rating"], orient="row")


ACTIONS = rating_actions()
RATED = {
    "data": {"id": "firm", "time": "day"},
    "outcome": {"in_default": "rating = 'D'", "withdrawn": "rating = 'NR'"},
    "features": ["rating"],
}


@pytest.fixture(scope="module")
def right():
    return read(ACTIONS, **RATED)


def test_ratings_that_never_end_are_found_and_the_advised_age_mends_them(right):
    actions = ACTIONS.filter(pl.col("rating") != "NR")
    [finding] = found("rows-lost", actions, **RATED)
    months = int(finding.remedy.split()[-1].rstrip("."))
    mended = read(actions, **RATED | {"data": RATED["data"] | {"max_age_months": months}})
    assert right.findings == mended.findings == []
    assert used(mended)[Y].mean() == pytest.approx(used(right)[Y].mean(), rel=0.1)


@pytest.mark.parametrize("fault", ["blank", "newest first", "shuffled"])
def test_no_later_line_revives_a_defaulter(fault, right):
    failed = ACTIONS.filter(rating="D")
    blank = failed.with_columns(pl.col("day").dt.offset_by("20d"), rating=None)
    same_day = pl.concat([failed.with_columns(rating=pl.lit("B")), ACTIONS])
    actions = {
        "blank": pl.concat([ACTIONS, blank]),
        "newest first": same_day.sort("day", maintain_order=True).reverse(),
        "shuffled": same_day.sample(fraction=1, shuffle=True, seed=0),
    }[fault]
    assert outcomes(read(actions, **RATED)) == outcomes(right)


def test_an_empty_state_in_a_panel_is_no_cure():
    states = FIRMS.with_columns(state=pl.lit("ok"))
    after = [
        states.filter(DEFAULTED).with_columns(pl.col("year") + n, state=pl.lit(state, pl.String))
        for n, state in ((1, "D"), (2, None))
    ]
    panels = (pl.concat([states, *after[:n]]).filter(pl.col("year") <= 2017) for n in (1, 2))
    right, blank = (outcomes(read(p, outcome={"in_default": "state = 'D'"})) for p in panels)
    assert blank == right
