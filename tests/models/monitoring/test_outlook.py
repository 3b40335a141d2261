"""The outlook and the alarm on new defaults. The books are simulated."""

from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from benchmarks.counted import simulate_counts
from benchmarks.outlook import DAYS, DEVELOPED, STRONG_SEASON, Reviews, simulate
from benchmarks.quarters import simulate_history
from obligor.conf.recalibration import Recalibration
from obligor.models.assessment.outlook import NewDefaults
from obligor.models.assessment.review import ChampionReview
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import WEIGHT
from obligor.models.monitoring.challenge import RefitPlan, level_challenger
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.outlook_exhibits import outlook_notices
from obligor.tasks.monitoring.current_level import doubts_on_outlook, outlook_tags
from tests.histories import HISTORY, developed
from tests.studies import study_of

STUDY = study_of(**HISTORY)
YEARS = range(2011, 2021)
DATED = pl.col("default_date")


@cache
def firms():
    return simulate_history(1000, 8, seed=1)


@cache
def tripled(yearly=False):
    return Reviews(simulate(0, change_in=2016, multiple=3), yearly=yearly)


def review_of(rows, day=date(2017, 6, 30), **keys):
    study = STUDY.replace(**keys)
    sample = build_sample(rows, study)
    champion = developed(study, sample, DEVELOPED)
    return ChampionReview.of(study, study.specifications["scorecard"], champion, sample, day)


@cache
def usual_review():
    return review_of(firms())


def late(rows, **shares):
    """With only a share of some quarters' defaults in the file; the others seem to perform."""
    share = DATED.replace_strict({q[1:]: s for q, s in shares.items()}, default=1.0)
    seen = rows.with_columns(obligors=pl.col("obligors") * share)
    unseen = rows.with_columns(
        obligors=pl.col("obligors") * (1 - share), firm=-pl.col("firm"), default_date=None
    )
    return pl.concat([seen, unseen.filter(pl.col("obligors") > 0)], how="vertical_relaxed")


def test_the_counts_are_each_quarters_defaults_of_those_who_performed():
    counts = usual_review().outlook.counts
    defaults = firms().filter(DATED <= "2017Q2").unique("firm").group_by(DATED).len().sort(DATED)
    assert counts.span == "2010Q2 to 2017Q2"
    assert counts.defaults[counts.defaults > 0].tolist() == defaults["len"].to_list()
    assert set(counts.obligors) == {1000}
    assert counts.coverage() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_monthly_rows_and_a_state_of_default_give_the_counts_of_quarterly_rows_with_dates():
    def month(name, back):
        quarter = pl.col(name)
        number = quarter.str.tail(1).cast(int) * 3 - back
        return pl.date(quarter.str.head(4).cast(int), number, 1).dt.month_end().alias(name)

    counts = usual_review().outlook.counts
    monthly = pl.concat(firms().with_columns(month("quarter", back)) for back in range(3))
    gone = firms().drop_nulls("default_date").unique("firm", keep="last")
    states = [firms().with_columns(bad=False), gone.with_columns(quarter=DATED, bad=True)]
    for review in (
        review_of(monthly.with_columns(month("default_date", 1))),
        review_of(pl.concat(states), outcome={"in_default": "bad"}),
    ):
        np.testing.assert_array_equal(review.outlook.counts.defaults, counts.defaults)
        np.testing.assert_array_equal(review.outlook.counts.obligors, counts.obligors)


@pytest.mark.parametrize("yearly", [False, True])
def test_a_point_in_time_champion_moves_to_the_outlook_within_two_quarters(yearly):
    review = tripled(yearly).on(DAYS[1])
    assert review.new.is_empty() == yearly
    decision, outlook = decide(review), review.outlook
    assert (decision.action, decision.model.as_of) == ("recalibrate", DAYS[1])
    pd = decision.model.pd(outlook.rows, review.sample)
    assert np.average(pd, weights=outlook.rows[WEIGHT]) == pytest.approx(outlook.figures["pd"])
    assert outlook.figures["lower"] < 0.06 < outlook.figures["upper"]
    assert outlook.figures["pd"] > 0.035
    assert decide(tripled(yearly).on(DAYS[1], decision.model)).action == "keep"


def test_a_long_run_champion_keeps_its_pds_and_has_the_same_outlook():
    book = Reviews(tripled().rows, recalibration={"level": "long_run"})
    review = book.on(DAYS[1])
    assert decide(review).action == "keep"
    assert review.outlook.figures == tripled().on(DAYS[1]).outlook.figures
    assert "for information" in outlook_notices(review)[0].text


def test_the_outlook_is_for_twelve_months_whatever_the_horizon():
    longer = review_of(firms(), outcome={"default_date": "default_date", "horizon_months": 24})
    usual = usual_review().outlook.figures["pd"]
    assert longer.outlook.figures["pd"] == pytest.approx(usual, rel=0.05)


def test_a_strong_season_is_no_alarm():
    book = Reviews(simulate(1, season=STRONG_SEASON))
    for day in DAYS[-4:]:
        review = book.on(day)
        assert decide(review).tests[-1][0].status == "green"
        assert review.outlook.figures["pd"] == pytest.approx(0.021, rel=0.15)


def test_late_reports_are_allowed_for_or_else_warned_of():
    rows = simulate_counts(30_000, YEARS, seed=2)
    thinned = late(rows, q2020Q4=0.5, q2020Q3=0.9)
    whole, ignored = (Reviews(each).on(DAYS[-1]) for each in (rows, thinned))
    allowed = Reviews(thinned, recalibration={"reported": [0.5, 0.9]}).on(DAYS[-1])
    pds = [review.outlook.figures["pd"] for review in (whole, allowed, ignored)]
    assert pds[1] == pytest.approx(pds[0], rel=0.05)
    assert pds[2] < 0.9 * pds[0]
    levels = [outlook_notices(review)[-1].level for review in (whole, allowed, ignored)]
    assert levels == ["info", "info", "amber"]
    tags = [outlook_tags(review, review.outlook) for review in (whole, allowed, ignored)]
    assert [len(doubts_on_outlook(each)) for each in tags] == [0, 0, 1]
    assert "Data line is red" in doubts_on_outlook(tags[0] | {"data_status": "red"})[0]


@pytest.mark.parametrize(("latest", "is_incomplete"), [(14, True), (28, False), (56, False)])
def test_a_short_quarter_is_seen_while_defaults_rise(latest, is_incomplete):
    defaults = np.array([15] * 36 + [8, 17, 21, 37, latest], float)
    even = np.full(len(defaults), 15.0)
    counts = NewDefaults(np.arange(len(defaults)), even, defaults, even, even, even, even)
    assert counts.looks_incomplete(1) == is_incomplete


def test_a_quarter_that_looks_under_reported_lowers_no_pd():
    rows = simulate_counts(30_000, YEARS, seed=2, change_in=2016, multiple=0.4)
    assert decide(Reviews(rows).on(DAYS[-1])).action == "recalibrate"
    decision = decide(Reviews(late(rows, q2020Q4=0.2)).on(DAYS[-1]))
    assert decision.action == "keep"
    assert "looks under-reported" in decision.reason


@pytest.mark.parametrize("shares", [[0.9, 0.6], [0], [60, 90]])
def test_reported_shares_are_fractions_that_rise(shares):
    with pytest.raises(ValidationError, match="reported"):
        Recalibration(reported=shares)


@pytest.mark.slow
def test_only_quarters_that_have_ended_and_been_recorded_count():
    assert review_of(firms(), date(2017, 6, 29)).outlook.counts.span.endswith("2017Q1")
    # An extract of early April holds the first few defaults of the second quarter.
    rows = firms().filter(pl.col("quarter") <= "2017Q1")
    day = pl.date(DATED.str.head(4).cast(int), DATED.str.tail(1).cast(int) * 3 - 2, 5)
    rows = rows.with_columns(pl.when(DATED <= "2017Q2").then(day).alias("default_date"))
    assert review_of(rows).outlook.counts.span.endswith("2017Q2")
    few = rows.filter(date(2017, 4, 1) < DATED)["firm"].unique().sort().head(3).implode()
    rows = rows.with_columns(
        pl.when((date(2017, 4, 1) > DATED) | pl.col("firm").is_in(few)).then(DATED)
    )
    rows = rows.with_columns(weight=pl.when(pl.col("firm").is_in(few)).then(1).otherwise(10))
    data = HISTORY["data"] | {"weight": "weight"}
    assert review_of(rows, data=data).outlook.counts.span.endswith("2017Q1")


def test_there_is_none_where_defaults_are_known_only_by_year():
    yearly = firms().filter(pl.col("quarter").str.ends_with("Q4"))
    year = pl.col("quarter").str.head(4).cast(int)
    flagged = yearly.with_columns(year, flag=DATED.str.head(4).cast(int).eq_missing(year + 1))
    for review in (
        review_of(flagged, outcome={"flag": "flag"}),
        review_of(yearly.with_columns(year, DATED.str.head(4))),
    ):
        assert review.followed_outlook is None
        assert "only by year" in outlook_notices(review)[0].text


def test_a_file_of_recent_rows_is_tested_on_matured_outcomes():
    review = usual_review()
    recent = build_sample(firms().filter(pl.col("quarter") >= "2015Q1"), STUDY)
    short = ChampionReview.of(STUDY, review.spec, review.champion, recent, review.day)
    assert short.outlook.figures["pd"] == pytest.approx(review.outlook.figures["pd"], rel=0.3)
    assert "mean PD" in decide(short).tests[-1][0].reason


def test_a_refit_expects_no_defaults_of_the_held_out_obligors_whose_future_is_hidden():
    review = review_of(firms(), date(2016, 3, 31))
    training = RefitPlan(review.day, DEVELOPED).holdout(review.sample, review.study).training
    decisions = level_challenger(review, review.champion, training), decide(review)
    part, whole = (float(d.tests[-1][0].reason.split("where ")[1].split()[0]) for d in decisions)
    assert part / whole == pytest.approx(2 / 3, abs=0.1)
