"""An arrears backtest's hit rates, by period and pooled."""

import numpy as np
import polars as pl
import pytest
from scipy import special
from sklearn.metrics import recall_score, roc_auc_score

from obligor.models import recipe
from obligor.models.backtest.findings import backtest_exhibits, warning_tables
from obligor.models.backtest.hit_rates import hit_rates
from obligor.models.data.arrears import DAYS
from obligor.models.data.columns import ID, PERIOD, Y
from obligor.models.exhibits import Table
from obligor.models.families.arrears import step_calibration
from obligor.models.families.arrears.signals import day_warnings
from obligor.models.model.splitting import split_sample
from obligor.models.simulation.register import simulate_register
from tests.models.backtest.test_backtest import backtest
from tests.registers import register_sample, register_study

pytestmark = pytest.mark.slow
REGISTER = simulate_register(500, 12, seed=1)
LAST = sorted(REGISTER.arrears["quarter"].unique())[-4:]
TOBIT = {"model": "panel_tobit", "dynamic": True}


def run(spec=TOBIT, start=LAST[0]):
    study = register_study(spec, split={"test_from": start})
    sample = register_sample(study, REGISTER.arrears, REGISTER.accounts)
    return backtest(sample, study), sample, study


@pytest.fixture(scope="module")
def tobit():
    return run()


def test_pooled_rates_are_those_of_each_period_s_own_flags(tobit):
    record, sample, _ = tobit
    later = sample.rows.select(ID, pl.col(PERIOD) - 1, later=DAYS).unique()
    parts = []
    for period in record.predicted:
        rows = sample.eligible.filter(pl.col(PERIOD) == period.number)
        pd = period.refit.pds[period.number]["test"]
        parts.append(rows.with_columns(pd=pd).join(later, on=[ID, PERIOD], maintain_order="left"))
    rows, found = pl.concat(parts), record.metrics
    assert len(parts) == 3
    for event, own in {"state": rows, "new": rows.filter(pl.col(DAYS) <= 90)}.items():
        y, flagged = own[Y], own["pd"] > 0.5
        hits, passed = recall_score(y, flagged), recall_score(y, flagged, pos_label=0)
        assert found[f"test_{event}_true_positive_rate"] == pytest.approx(hits)
        assert found[f"test_{event}_loss"] == pytest.approx(1 - (hits + passed) / 2)
        assert found[f"test_{event}_auc"] == pytest.approx(roc_auc_score(y, own["pd"]))
    # Without calibration, the chance of more than 90 days is the PD, apart from its floor.
    auc = roc_auc_score(rows["later"] > 90, rows["pd"])
    assert found["test_days_90_auc"] == pytest.approx(auc, abs=0.01)
    assert found["frozen_days_30_auc"] != found["test_days_30_auc"]


def test_one_origin_gives_the_names_and_values_of_develop(monkeypatch):
    # The forecasts of later steps are slow, and no warning of the next step rests on them.
    monkeypatch.setattr(step_calibration, "_DRAWN", 50)
    record, sample, study = run(start=LAST[-2])
    developed = recipe.develop("only", split_sample(sample, study)).metrics
    prefixes = ("test_state_", "test_new_", "test_days_")
    expected = {key: value for key, value in developed.items() if key.startswith(prefixes)}
    assert {"test_new_loss", "test_days_180_hit_rate"} <= set(expected)
    for found in (record.metrics, record.predicted[0].metrics):
        assert {k: v for k, v in found.items() if k.startswith(prefixes)} == pytest.approx(expected)


def test_no_flag_depends_on_what_came_later(tobit):
    record, sample, study = tobit
    period, days = record.predicted[0], pl.col("days_past_due")
    worse = pl.when(pl.col("quarter") > LAST[0]).then(days + 100).otherwise(days)
    changed = register_sample(study, REGISTER.arrears.with_columns(worse), REGISTER.accounts)
    before, after = (
        day_warnings(
            period.refit.model.predictor, s.eligible.filter(pl.col(PERIOD) == period.number), s
        )
        for s in (sample, changed)
    )
    for event in before:
        assert np.array_equal(before[event][1:3], after[event][1:3])
    assert before["days_90"][0].mean() < after["days_90"][0].mean() == 1


def test_a_pooled_tobit_flags_where_its_index_exceeds_each_limit():
    record, sample, _ = run(TOBIT | {"pooled": True}, LAST[-2])
    (period,) = record.predicted
    rows, predictor = (
        sample.eligible.filter(pl.col(PERIOD) == period.number),
        period.refit.model.predictor,
    )
    index = 90 + predictor.sigma_e * special.ndtri(predictor.predict(rows, sample))
    _, flagged, score, _ = day_warnings(predictor, rows, sample)["days_30"]
    assert np.array_equal(flagged, index > 30) and flagged.any()
    assert score == pytest.approx(special.ndtr((index - 30) / predictor.sigma_e))


def test_the_report_has_each_event_pooled_and_by_period(tobit):
    record, sample, study = tobit
    state, new, days = warning_tables([record], study)
    assert state.frame["True positive"].item() == record.metrics["test_state_true_positive_rate"]
    assert new.frame["Loss"].item() == record.metrics["test_new_loss"]
    assert days.frame["Over days"].to_list()[:4] == [30, 60, 90, 180]
    tables = {e.title: e.frame for e in backtest_exhibits(record, sample) if isinstance(e, Table)}
    by_period = tables["New defaults, by period"]
    assert by_period["Period"].to_list() == LAST[:3]
    assert by_period["Hit rate"].to_list() == record.series("test_new_hit_rate").tolist()


def test_a_transition_model_warns_of_new_defaults_alone():
    record, sample, _ = run({"model": "transition_pd"}, LAST[-2])
    _, pooled = hit_rates(sample, {p.number: p.refit for p in record.predicted}, "test")
    assert pooled and all(key.startswith("test_new_") for key in pooled)
