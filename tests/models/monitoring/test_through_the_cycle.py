"""The quarterly decision over the years, on simulated counts."""

from dataclasses import replace

import pytest
from scipy import special

from benchmarks.false_alarms import DEVELOPED, Case, earlier, first_alarm, last_review
from obligor.models.assessment.review import ChampionReview
from obligor.models.assessment.validation.book import arrays
from obligor.models.assessment.validation.suite import run_suite
from obligor.models.data.periods.calendar import months_after
from obligor.models.model.reference import Reference
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.level import current_slope, relevel, target_level
from obligor.models.monitoring.sequential import time_to_see


def test_a_point_in_time_model_follows_the_cycle_and_a_long_run_one_does_not():
    following, steady = (
        last_review(Case(level, 0.12), 0) for level in ("point_in_time", "long_run")
    )
    assert first_alarm(following)[0] == "recalibrate"
    assert decide(steady).action == "keep"
    assert "over 15 years" in time_to_see(steady)[0]


def test_a_long_run_model_whose_history_shows_no_cycle_sees_a_doubled_pd():
    review = last_review(Case("long_run", 0, 10, multiple=2), 1)
    assert "long-run average" in decide(review).reason
    assert decide(review).action == "recalibrate"
    assert "would take about" in time_to_see(review)[0]


def test_a_late_run_finds_the_alarm_of_the_run_that_it_missed():
    review = last_review(Case("point_in_time", 0, multiple=2), 1)
    action, quarter = first_alarm(review)
    assert action == "recalibrate"
    assert quarter <= 7
    day = months_after(DEVELOPED, 3 * quarter)
    on_time = decide(
        ChampionReview.of(review.study, review.spec, review.champion, review.sample, day)
    )
    assert on_time.tests == decide(earlier(review, quarter)).tests
    since = on_time.tests[-1][0].reason.rpartition(", ")[2]
    assert since.startswith("red since")
    assert decide(review).tests[-1][0].reason.endswith(since)


def test_a_season_with_most_of_the_defaults_is_no_change():
    review = last_review(Case("point_in_time", 0), 0, season=(0.2, 0.2, 0.2, 3.4))
    assert first_alarm(review)[0] == "none"


def test_a_new_slope_is_recovered_and_outlasts_the_next_new_level():
    review = last_review(Case("point_in_time", 0, obligors=30_000, multiple=2, slope=1.5), 0)
    model = decide(review).model
    assert current_slope(model) == pytest.approx(1.5, abs=0.15)
    recent = review.windows[0]
    y, _, weight = arrays(recent)
    assert model.pd(recent, review.sample) @ weight == pytest.approx(y @ weight)
    again = relevel(replace(review, champion=model), target_level(review, review.new)).model
    assert current_slope(again) == current_slope(model)


def test_the_suite_allows_for_the_chance_error_of_the_fit():
    """As many defaults again as the fit had double the variance of their gap to the PDs."""
    review = last_review(Case("point_in_time", 0), 0)
    given = run_suite(review.book, review.new, Reference(), review.study.thresholds)
    fitted = run_suite(review.book, review.new, review.reference, review.study.thresholds)
    z = [special.ndtri(findings.portfolio_tests[0].p_value) for findings in (given, fitted)]
    assert z[0] / z[1] == pytest.approx(2**0.5, rel=0.05)


def test_a_slope_that_flattens_as_the_ranking_breaks_waits_for_the_refit():
    review = last_review(Case("point_in_time", 0, slope=0.4), 0)
    actions = [decide(earlier(review, quarter)).action for quarter in range(1, 9)]
    assert set(actions) == {"keep", "redevelop"}


def test_an_alarm_that_changes_its_direction_says_when():
    review = last_review(Case("point_in_time", 0.12), 2)
    reason = decide(review).tests[-1][0].reason
    assert reason.endswith("were too low and are too high since the rows of 2018Q4")
