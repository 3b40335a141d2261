"""The quarterly decision on simulated histories, without servers."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import special

from benchmarks.quarters import simulate_history
from obligor.models.assessment.review import ChampionReview, staleness
from obligor.models.assessment.validation.book import PD, arrays
from obligor.models.assessment.validation.suite import run_suite
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import DEFAULTS_ON, KNOWN, OBLIGOR, PERIOD, ROW, TIME, Y
from obligor.models.data.periods.calendar import months_after
from obligor.models.model.calibration import Affine, calibrated, shift_to, slope_of
from obligor.models.model.model import Model
from obligor.models.model.stance import Stance
from obligor.models.monitoring.challenge import RefitPlan, level_challenger, paired_comparison
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.level import target_level
from obligor.models.monitoring.reservations import champion_status
from obligor.models.monitoring.succession import impact
from obligor.models.pipeline.fitting import fit
from obligor.models.statistics.grades import pluto_tasche
from tests.histories import HISTORY, developed
from tests.studies import study_of

STUDY = study_of(**HISTORY)
SPEC = STUDY.specifications["scorecard"]
FIRMS = simulate_history(3000, 14, seed=0, shift_in=2018, break_in=2021)
SAMPLE = build_sample(FIRMS, STUDY)
UNDATED = replace(SAMPLE, rows=SAMPLE.rows.drop(DEFAULTS_ON))
START, SHIFTED, BROKEN = date(2015, 12, 31), date(2019, 9, 30), date(2022, 9, 30)


@pytest.fixture(scope="module")
def champion():
    return developed(STUDY, SAMPLE, START)


def review_of(model, day, sample=SAMPLE, **settings):
    study = STUDY.replace(recalibration=settings, thresholds={"correlation": 0})
    return ChampionReview.of(study, SPEC, model, sample, day)


def stands(seen, day):
    findings = run_suite(seen.book, seen.new, seen.reference, seen.study.thresholds)
    return champion_status(seen, findings, decide(seen), day, stale=False)


@pytest.mark.slow
def test_quarter_after_quarter(champion):
    """One history, not a rate, which `benchmarks.false_alarms` measures."""
    actions, model = {}, champion
    for quarter in range(1, 29):
        day = months_after(START, 3 * quarter)
        decision = decide(review_of(model, day))
        actions.setdefault(day.year, []).append(decision.action)
        model = decision.model or model
    assert set(actions[2016] + actions[2017]) == {"keep"}
    assert set(actions[2018] + actions[2019]) == {"keep", "recalibrate"}
    assert set(actions[2020]) == {"keep"}
    assert "redevelop" in actions[2021]
    assert actions[2022][-1] == "redevelop"


def test_the_reference_is_small_and_out_of_sample(champion):
    reference = champion.reference
    assert Model.from_json(champion.to_json()) == champion
    assert len(reference.model_dump_json()) < 2000
    assert reference.auc == pytest.approx(0.79, abs=0.04)
    assert (
        sum(reference.grades) == sum(reference.score.counts) == sum(reference.inputs["roa"].counts)
    )


def test_a_new_level_keeps_the_ranking_and_meets_the_latest_rate(champion):
    """Where defaults are not dated, so that there is no outlook."""
    seen = review_of(champion, SHIFTED, UNDATED)
    model, recent = decide(seen).model, seen.windows[0]
    assert recent[PERIOD].n_unique() == 4
    new, old = model.pd(recent, SAMPLE), recent[PD].to_numpy()
    assert new.mean() == pytest.approx(recent[Y].mean())
    above = old > champion.scale.floor
    assert np.ptp(special.logit(new[above]) - special.logit(old[above])) < 1e-9
    assert ((new >= model.cutoff) == (old >= champion.cutoff)).all()
    assert (model.as_of, model.scale.upper) == (SHIFTED, champion.scale.upper)
    shift = impact(seen, model, SAMPLE).metrics
    assert shift["candidate_pd_change"] > 0.5
    assert shift["candidate_downgraded"] > 0.5 > shift["candidate_upgraded"] == 0


def test_the_long_run_level_is_reached_once_and_then_kept(champion):
    seen = review_of(champion, date(2020, 12, 31), level="long_run")
    model, rows = decide(seen).model, seen.book.matured
    means = rows.with_columns(new=model.pd(rows, SAMPLE)).group_by(PERIOD).agg(pl.mean(Y, "new"))
    assert means["new"].mean() == pytest.approx(means[Y].mean())
    assert model.level == "long_run"
    later = decide(review_of(model, date(2021, 3, 31)))
    assert later.action == "keep"
    assert "long-run level" in later.tests[-1][0].name


def test_pds_that_are_too_high_come_down_unless_defaults_are_few():
    sample = build_sample(simulate_history(3000, 9, seed=2, shift_in=2016, shift=-1), STUDY)
    model, day = developed(STUDY, sample, START), date(2018, 6, 30)
    lowered = decide(review_of(model, day, sample))
    assert "too high" in lowered.reason
    # The outlook expects part of the fall to be a cycle, and so goes only some of the way.
    assert -1 < lowered.model.calibration[-1].intercept < -0.3
    assert "not lowered" in decide(review_of(model, day, sample, min_defaults=500)).reason


def test_a_flat_champion_gets_a_new_slope_or_is_not_called_sound(champion):
    day = date(2017, 12, 31)
    seen = review_of(champion, day)
    assert stands(seen, day).status != "red"
    # The right ranking and the right mean, on PDs that are far too close together.
    flat = Affine(purpose="flattened", intercept=0, slope=0.2)
    y, pd, weight = arrays(seen.new)
    level = shift_to(calibrated(pd, [flat], 0), weight, y.mean(), 0, "levelled")
    seen = review_of(champion.model_copy(update={"calibration": [flat, level]}), day)
    mended = decide(seen).model
    assert slope_of(mended.calibration) == pytest.approx(1, abs=0.2)
    recent = seen.windows[0]
    assert mended.pd(recent, SAMPLE).mean() == pytest.approx(recent[PD].mean())
    seen = review_of(seen.champion, day, min_slope_change=10)
    status = stands(seen, day)
    assert (decide(seen).action, status.status) == ("keep", "red")
    assert "needs a review, as these tests are red: Hosmer-Lemeshow" in status.reason


def test_pds_that_are_too_low_are_never_lowered(champion):
    anchored = SPEC.replace(calibration={"central_tendency": 0.01})
    study = STUDY.replace(thresholds={"correlation": 0})
    decision = decide(ChampionReview.of(study, anchored, champion, SAMPLE, SHIFTED))
    assert decision.action == "keep"
    assert decision.reason.startswith("The PDs are too low")
    assert "the wrong way" in decision.reason


@pytest.mark.parametrize(
    ("philosophy", "months", "long_run"),
    [(None, 12, False), (None, 36, True), ("ttc", 12, True), ("pit", 24, False)],
)
def test_the_level_follows_the_philosophy(champion, philosophy, months, long_run):
    stance = Stance.of("pooled", philosophy, anchored=False)
    model = champion.model_copy(update={"stance": stance, "horizon_months": months})
    seen = review_of(model, SHIFTED)
    assert ("long-run" in target_level(seen, seen.windows[0]).name) == long_run


def test_a_second_recalibration_replaces_the_first(champion):
    first = decide(review_of(champion, date(2019, 3, 31))).model
    low = first.model_copy(
        update={"calibration": [first.calibration[-1].model_copy(update={"intercept": -1})]}
    )
    direct = decide(review_of(champion, date(2020, 6, 30))).model
    (step,) = decide(review_of(low, date(2020, 6, 30))).model.calibration
    assert step.intercept == pytest.approx(direct.calibration[-1].intercept, abs=0.01)


def test_thin_grades_get_pluto_tasche_bounds(champion):
    decision = decide(review_of(champion, SHIFTED, pluto_tasche={"max_defaults": 3}))
    table = decision.exhibits[0].frame
    thin = table.filter(pl.col("Bound").is_not_nan())
    assert 0 < thin.height < table.height
    assert thin["Defaults"].max() <= 3
    bounds = pluto_tasche(thin["Rows"].to_numpy(), thin["Defaults"].to_numpy(), 0.9)
    assert (thin["PD"].to_numpy() >= bounds - 1e-12).all()
    pd = Model.from_json(decision.model.to_json()).pd(SAMPLE.rows, SAMPLE)
    assert pd.min() == pytest.approx(bounds[0])
    assert table["PD"].is_sorted()


def test_later_rows_and_outcomes_change_nothing(champion):
    after = pl.col("quarter") > "2019Q3"
    scrambled = FIRMS.with_columns(
        pl.when(after).then(pl.col("roa").shuffle(1)).otherwise("roa").alias("roa"),
        pl.when(pl.col("default_date") <= "2019Q3").then("default_date").alias("default_date"),
    )
    other = decide(review_of(champion, SHIFTED, build_sample(scrambled, STUDY)))
    assert other.model == decide(review_of(champion, SHIFTED)).model


def test_no_new_outcomes_still_checks_the_newest_rows(champion):
    lost = pl.when(pl.col("quarter") != "2015Q4").then("roa").alias("roa")
    seen = review_of(champion, START, build_sample(FIRMS.with_columns(lost), STUDY))
    assert decide(seen).reason.startswith("There are no new outcomes")
    findings = run_suite(seen.book, seen.new, seen.reference, STUDY.thresholds)
    found = {test.name: test for test in findings.tests}
    assert found["Jeffreys, portfolio"].status == "not evaluated"
    assert (found["PSI of roa"].status, found["PSI of leverage"].status) == ("red", "green")
    assert found["PSI of roa"].reason.startswith("100% missing")


def test_staleness(champion):
    assert review_of(champion, SHIFTED).untested(SHIFTED) == []
    late = date(2024, 6, 30)  # The default dates run a quarter beyond the rows, to 2024Q1.
    (notice,) = review_of(champion, late).untested(late)
    assert "3,000 outcome window not closed" in notice.text
    found = stands(review_of(champion, late), late)
    assert "says nothing of 2023Q2 (3,000 outcome window not closed)" in found.reason
    assert staleness(SAMPLE, date(2024, 6, 30), 3) is None
    assert "newest rows are of 2023Q4" in staleness(SAMPLE, date(2024, 7, 1), 3).text


def test_the_challenger_is_compared_on_rows_that_neither_has_seen(champion):
    seen = review_of(champion, BROKEN)
    plan = RefitPlan(BROKEN, champion.as_of, decide(seen).failing_from, champion.scale)
    holdout = plan.holdout(SAMPLE, STUDY)
    history, held = holdout.training.history.rows, holdout.rows
    assert champion.as_of < held[KNOWN].min() <= held[KNOWN].max() <= BROKEN
    assert history[TIME].max() <= BROKEN
    theirs = history.filter(pl.col(OBLIGOR).is_in(held[OBLIGOR].implode()))
    assert theirs[TIME].max() == theirs.drop_nulls(Y)[KNOWN].max() == champion.as_of
    assert not set(held[ROW]) & set(holdout.training.rows[ROW])
    refitted = fit("scorecard", SPEC, holdout.training).model
    assert refitted.scale.upper == champion.scale.upper
    found = paired_comparison(
        seen, level_challenger(seen, refitted, holdout.training).model, holdout
    )
    # Better than the champion and not too low, but still mostly fitted to the old ranking.
    assert [gate.passed for gate in found.gates] == [True, True, False]
    assert not paired_comparison(seen, champion, holdout).gates[0].passed


def test_a_short_history_learns_the_new_ranking_sooner(champion):
    def refit(**settings):
        seen = review_of(champion, BROKEN, **settings)
        holdout = RefitPlan(BROKEN, champion.as_of, date(2022, 1, 1)).holdout(SAMPLE, seen.study)
        model = fit("scorecard", SPEC, holdout.training).model
        return paired_comparison(seen, model, holdout)

    short, long, auc = refit(history_months=12), refit(), "held_out_challenger_auc"
    assert short.metrics[auc] > long.metrics[auc] + 0.03
    assert (short.gates[-1].passed, long.gates[-1].passed) == (True, False)


def test_a_large_fall_in_auc_fails_its_gate_although_few_rows_cannot_prove_it(champion):
    day = date(2016, 3, 31)
    holdout = RefitPlan(day, champion.as_of).holdout(SAMPLE, STUDY)
    auc = paired_comparison(review_of(champion, day), champion, holdout).metrics[
        "held_out_challenger_auc"
    ]
    for fall, passed in ((0.02, True), (0.06, False)):
        reference = champion.reference.model_copy(update={"auc": auc + fall})
        seen = review_of(champion.model_copy(update={"reference": reference}), day)
        assert paired_comparison(seen, champion, holdout).gates[-1].passed == passed


def test_the_first_champion_falls_back_to_a_random_split():
    assert RefitPlan(date(2017, 3, 31)).holdout(SAMPLE, STUDY).out_of_time
    early = RefitPlan(date(2014, 3, 31)).holdout(SAMPLE, STUDY)
    assert not early.out_of_time
    assert early.training.as_of == early.rows[KNOWN].max() == date(2014, 3, 31)
