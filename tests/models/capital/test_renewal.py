"""Capital PDs through the quarterly job, on a simulated history whose level shifts."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from benchmarks.quarters import simulate_history
from obligor.models.assessment.review import ChampionReview
from obligor.models.assessment.validation.book import PD
from obligor.models.assessment.validation.suite import named_metrics
from obligor.models.capital.renewal import margin_findings, refit_with_capital
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import WEIGHT, numbers
from obligor.models.monitoring.challenge import RefitPlan
from obligor.models.monitoring.decision import Decision, decide
from obligor.models.monitoring.level import NewLevel, relevel
from obligor.models.monitoring.obligor_tests import obligor_findings
from obligor.models.monitoring.reservations import champion_status
from obligor.models.monitoring.succession import impact
from obligor.models.pipeline.fitting import fit
from obligor.models.statistics.risk_weights import risk_weight
from tests.histories import HISTORY, developed
from tests.studies import study_of

CAPITAL = {
    "correlation": 0.02,
    "persistence": 0.5,
    "deficiencies": [{"category": "A", "reason": "definition", "relative": 0.1}],
}
STUDY = study_of(**HISTORY, capital=CAPITAL, thresholds={"correlation": 0})
SPEC = STUDY.specifications["scorecard"]
FIRMS = simulate_history(2000, 11, seed=0, shift_in=2018, break_in=2030)
SAMPLE = build_sample(FIRMS, STUDY)
START, CALM, SHIFTED = date(2015, 12, 31), date(2016, 6, 30), date(2019, 12, 31)


@pytest.fixture(scope="module")
def champion():
    return developed(STUDY, SAMPLE, START)


def review_of(model, day, sample=SAMPLE, study=STUDY):
    return ChampionReview.of(study, SPEC, model, sample, day)


def means(model, rows):
    """Of `pd`, `long_run_pd` and `capital_pd`."""
    pd = model.pd(rows, SAMPLE)
    return [pd.mean(), *(own.mean() for own in model.capital.columns(model.scale.position(pd)))]


@pytest.mark.parametrize(("factor", "slope"), [(0.5, None), (2, None), (1, 0.6), (0.7, 1.4)])
@pytest.mark.parametrize("first_quarter", ["2000Q1", "2014Q1"])
def test_a_recalibration_moves_pd_and_leaves_capital(champion, factor, slope, first_quarter):
    """Also on a file that has lost its early years."""
    sample = build_sample(FIRMS.filter(pl.col("quarter") >= first_quarter), STUDY)
    review = review_of(champion, CALM, sample)
    rows, today = review.new, review.book.newest
    level = NewLevel(rows, numbers(rows, WEIGHT), factor * rows[PD].mean(), "")
    moved = relevel(review, level, slope).model
    before, after = means(champion, today), means(moved, today)
    assert after[0] / before[0] == pytest.approx(factor, rel=0.05)
    assert after[1:] == pytest.approx(before[1:], rel=0.05)
    chain, known = moved.capital, champion.capital.cohorts
    assert chain.margin_a == pytest.approx(0.1 * np.array(chain.long_run_pd))
    assert (np.diff(chain.capital_pd) >= 0).all()
    assert chain.cohorts.periods[:-2] == known.periods
    assert chain.cohorts.rates[:-2] == pytest.approx(known.rates)


def test_worse_years_raise_the_average_and_the_report_gives_their_cost(champion):
    review = review_of(champion, SHIFTED)
    candidate = decide(review).model
    assert candidate.capital.long_run_average > 1.05 * champion.capital.long_run_average
    metrics = named_metrics(margin_findings(review))
    assert metrics["long_run_default_rate"] == pytest.approx(candidate.capital.long_run_average)
    shift, today = impact(review, candidate, review.sample), FIRMS.filter(quarter="2019Q4")
    before, after = (
        risk_weight(model.score(today)["capital_pd"].to_numpy(), 0.4).sum()
        for model in (champion, candidate)
    )
    assert shift.metrics["candidate_rwa_change"] == pytest.approx(after / before - 1, abs=0.002)
    assert "Risk-weighted assets change by +" in shift.sentence


def test_margins_that_are_used_up_turn_the_review_red():
    study = STUDY.replace(capital={"correlation": 0, "persistence": 0, "confidence": 0.6})
    bare = developed(study, SAMPLE, START)
    # By the tests for a strong cycle, these years are no fault of long-run PDs.
    lenient = study.replace(
        recalibration={"level": "long_run"}, thresholds={"correlation": 0.2, "min_cycle_years": 30}
    )
    review = review_of(bare, SHIFTED, study=lenient)
    findings = obligor_findings(review)
    assert findings.named("red") == ["Long-run average against the margins"]
    kept = Decision("keep", "")
    assert champion_status(review, findings, kept, SHIFTED, stale=False).status == "red"
    assert not margin_findings(review_of(bare, START)).portfolio_tests


def test_a_refit_on_recent_rows_keeps_the_whole_history_and_the_margins(champion):
    """Even if the study has lost its section."""
    study = STUDY.replace(capital=None, recalibration={"history_months": 24})
    review = review_of(champion, SHIFTED, study=study)
    holdout = RefitPlan(SHIFTED, review.fitted_until, None, champion.scale).holdout(SAMPLE, study)
    refit = refit_with_capital(
        review, fit("scorecard", SPEC, holdout.training).model, SAMPLE, SHIFTED
    )
    assert refit.capital.settings == champion.capital.settings
    assert refit.capital.cohorts.rates == pytest.approx(decide(review).model.capital.cohorts.rates)
