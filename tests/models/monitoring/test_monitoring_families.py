"""The same quarterly decision for default-rate series and arrears panels."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import yaml

from obligor.conf.errors import InputError
from obligor.models.assessment.review import ChampionReview, staleness
from obligor.models.assessment.validation.book import PD
from obligor.models.assessment.validation.suite import run_suite
from obligor.models.data.columns import ID, KNOWN, ROW, TIME, Y
from obligor.models.families.arrears import step_calibration
from obligor.models.model.calibration import Affine
from obligor.models.model.splitting import training_as_of
from obligor.models.monitoring.challenge import RefitPlan, level_challenger, paired_comparison
from obligor.models.monitoring.decision import decide
from obligor.models.monitoring.level import relevel, target_level
from obligor.models.monitoring.rate_tests import rate_findings
from obligor.models.monitoring.reservations import champion_status
from obligor.models.monitoring.succession import impact
from obligor.models.pipeline.fitting import fit
from obligor.models.recipe import fit_model
from obligor.models.simulation.macro import simulate_rates
from obligor.models.simulation.register import simulate_register
from obligor.tasks.monitoring.champion import champion_review_of
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from tests.rate_studies import LINEAR

RATES, END = simulate_rates(bend=0), date(2024, 12, 31)
RATE_STUDY = {
    "data": {"path": "rates.csv", "time": "month", "simulated": True},
    "outcome": {"defaults": "defaults", "performing": "performing"},
    "macro": [
        {"path": "monthly.csv", "time": "month"},
        {"path": "quarterly.csv", "time": "quarter"},
    ],
    "features": ["unemployment", "gdp_growth", "house_prices"],
    "split": {"test_from": 2020},
}
ARREARS_STUDY = {
    "data": {"path": "arrears.csv", "id": "firm", "time": "quarter", "simulated": True},
    "outcome": {"days_past_due": "days_past_due"},
    "accounts": {"path": "accounts.csv", "time": "year"},
    "features": ["liquidity", "leverage"],
    "split": {"test_from": "2021Q1"},
}


def load(folder, settings, spec, **files):
    for name, frame in files.items():
        frame.write_csv(folder / f"{name}.csv")
    path = folder / "study.yaml"
    path.write_text(
        yaml.safe_dump(settings | {"name": "simulated", "specifications": {"only": spec}})
    )
    study = load_study(path)
    return study, load_portfolio(study).samples["only"]


def develop(study, training):
    return fit_model("only", training).model


def rate_study(folder, factor=1.0, monthly=RATES.monthly):
    """The rates from 2021 on are multiplied by `factor`."""
    late = pl.col("month").cast(pl.String) >= "2021"
    defaults = (pl.col("defaults") * pl.when(late).then(factor).otherwise(1)).round()
    files = {"monthly": monthly, "quarterly": RATES.quarterly}
    rates = RATES.rates.with_columns(defaults)
    return load(folder, RATE_STUDY, {"model": "macro_linear"}, rates=rates, **files)


def review_of(study, sample, champion, day=END):
    return ChampionReview.of(study, study.specifications["only"], champion, sample, day)


@pytest.fixture(scope="module")
def rate_model(tmp_path_factory):
    study, sample = rate_study(tmp_path_factory.mktemp("rates"))
    return develop(study, RefitPlan(END).holdout(sample, study).training)


@pytest.mark.slow
def test_a_rate_model_is_kept_and_recalibrated(rate_model, tmp_path):
    assert decide(review_of(*rate_study(tmp_path), rate_model)).action == "keep"
    later = rate_model.model_copy(update={"as_of": date(2021, 12, 31)})
    seen = review_of(*rate_study(tmp_path, 2.0), later, date(2022, 12, 31))
    decision = decide(seen)
    assert decision.action == "recalibrate"
    assert impact(seen, decision.model, seen.sample).metrics[
        "candidate_pd_change"
    ] == pytest.approx(1, abs=0.4)
    assert decide(review_of(*rate_study(tmp_path, 2.0), decision.model)).action == "keep"


@pytest.mark.slow
def test_a_rate_model_is_redeveloped_and_compared_out_of_time(rate_model, tmp_path):
    wave = np.exp(0.7 * np.sin(np.arange(RATES.rates.height) / 2))
    study, sample = rate_study(tmp_path, pl.Series(wave))
    seen = review_of(study, sample, rate_model)
    decision = decide(seen)
    assert decision.action == "redevelop"
    holdout = RefitPlan(END, rate_model.as_of, decision.failing_from).holdout(sample, study)
    assert rate_model.as_of < holdout.training.rows[KNOWN].max() <= holdout.rows[TIME].min()
    model = develop(study, holdout.training)
    model = level_challenger(seen, model, holdout.training).model or model
    found = paired_comparison(seen, model, holdout)
    better = found.metrics["held_out_challenger_rmse"] < found.metrics["held_out_champion_rmse"]
    assert [gate.passed for gate in found.gates] == [better]


def test_a_rate_is_not_overdue_before_its_window_has_closed(tmp_path):
    _, sample = rate_study(tmp_path)
    assert staleness(sample, date(2025, 4, 30), 3) is None
    assert "those of 2024-01 are still missing" in staleness(sample, date(2025, 5, 1), 3).text


def test_a_stale_macro_file_is_said(rate_model, tmp_path):
    monthly = RATES.monthly.filter(pl.col("month").cast(pl.String) < "2022")
    seen = review_of(*rate_study(tmp_path, monthly=monthly), rate_model)
    findings = rate_findings(seen)
    assert {test.status for test in findings.inputs} == {"red"}
    found = champion_status(seen, findings, decide(seen), END, stale=False)
    assert found.status == "red"
    assert "The decision says nothing of 2022-01 to 2023-12 (24 'unemployment' or" in found.reason


def test_a_naive_forecast_that_beats_the_champion_is_said(rate_model, tmp_path):
    study, sample = rate_study(tmp_path)
    high = rate_model.model_copy(update={"calibration": [Affine(purpose="high", intercept=2)]})
    found = [
        {t.name: t.status for t in rate_findings(review_of(study, sample, model)).portfolio_tests}
        for model in (rate_model, high)
    ]
    assert [each["RMSE against naive forecasts"] for each in found] == ["green", "amber"]


def test_with_a_horizon_of_zero_the_first_test_period_is_new(tmp_path):
    settings = RATE_STUDY | {"outcome": RATE_STUDY["outcome"] | {"horizon_months": 0}}
    files = {"rates": RATES.rates, "monthly": RATES.monthly, "quarterly": RATES.quarterly}
    study, sample = load(tmp_path, settings, LINEAR, **files)
    holdout = RefitPlan(END).holdout(sample, study)
    seen = review_of(study, sample, develop(study, holdout.training))
    assert seen.new[ROW].to_list() == holdout.rows[ROW].to_list()


REGISTER = simulate_register(400, 17)


def arrears_watch(folder, spec, arrears=REGISTER.arrears, day=END):
    study, sample = load(folder, ARREARS_STUDY, spec, arrears=arrears, accounts=REGISTER.accounts)
    training = training_as_of(sample, study, date(2019, 12, 31))
    champion = fit("only", study.specifications["only"], training).model
    return review_of(study, sample, champion, day)


@pytest.mark.slow
def test_a_lasting_default_is_not_counted_as_many(tmp_path):
    state = arrears_watch(tmp_path, {"model": "panel_probit", "pooled": True})
    assert state.book.effect(state.new) > 1.5
    transition = arrears_watch(tmp_path, {"model": "transition_pd", "pooled": True})
    assert transition.book.effect(transition.new) == 1


@pytest.mark.slow
@pytest.mark.parametrize("model", ["panel_probit", "transition_pd"])
def test_obligors_that_leave_later_are_rated_today(model, tmp_path):
    day, spec = date(2020, 12, 31), {"model": model, "pooled": True}
    then = REGISTER.arrears.filter(pl.col("quarter") <= "2020Q4")
    books = [arrears_watch(tmp_path, spec, rows, day).book for rows in (REGISTER.arrears, then)]
    later, today = (book.newest.sort(ID).select(ID, PD) for book in books)
    assert later[ID].to_list() == today[ID].to_list()
    assert later[PD].to_numpy() == pytest.approx(today[PD].to_numpy())


def test_a_champion_is_not_judged_by_another_definition_of_default(tmp_path):
    spec = {"model": "panel_probit", "pooled": True}
    champion = arrears_watch(tmp_path, spec).champion
    outcome = {"days_past_due": "days_past_due", "threshold": 30}
    study, _ = load(tmp_path, ARREARS_STUDY | {"outcome": outcome}, spec)
    with pytest.raises(InputError, match="threshold is 30, but the champion was fitted with 90"):
        champion_review_of(load_portfolio(study), "simulated", champion, END)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["panel_tobit", "transition_pd"])
def test_an_arrears_model_is_validated_levelled_and_challenged(model, tmp_path, monkeypatch):
    monkeypatch.setattr(step_calibration, "_DRAWN", 50)  # No review reads the later steps.
    spec = {"model": model, "dynamic": True}
    files = {"arrears": REGISTER.arrears, "accounts": REGISTER.accounts}
    study, sample = load(tmp_path, ARREARS_STUDY, spec, **files)
    champion = develop(study, RefitPlan(END).holdout(sample, study).training)
    seen = review_of(study, sample, champion)
    assert decide(seen).action == "keep"
    findings = run_suite(seen.book, seen.new, seen.reference, study.thresholds)
    assert findings.metrics["auc"] == pytest.approx(champion.reference.auc, abs=0.08)
    assert seen.book.newest[TIME].min() == sample.rows[TIME].max()
    level = target_level(seen, seen.new)
    assert relevel(seen, level).model.pd(seen.new, sample).mean() == pytest.approx(level.rate)
    holdout = RefitPlan(END, champion.as_of).holdout(sample, study)
    assert not set(holdout.rows[ROW]) & set(holdout.training.history.rows.drop_nulls(Y)[ROW])
    challenger = fit("only", study.specifications["only"], holdout.training).model
    metrics = paired_comparison(seen, challenger, holdout).metrics
    assert metrics["held_out_challenger_auc"] == pytest.approx(
        metrics["held_out_champion_auc"], abs=0.06
    )
    assert abs(impact(seen, challenger, sample).metrics["candidate_pd_change"]) < 0.3
