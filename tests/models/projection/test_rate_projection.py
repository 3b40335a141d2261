from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import special, stats

from obligor.conf.errors import InputError
from obligor.conf.projection import Projection
from obligor.models.data.columns import Y
from obligor.models.model.calibration import Affine
from obligor.models.projection.path_exhibits import misfits
from obligor.models.projection.paths import project
from obligor.models.projection.term_structure import (
    cumulated,
    implied_correlation,
    logit_shift,
    one_factor_shift,
    term_structure,
)
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.register import simulate_register
from tests.rate_studies import LINEAR, PLANTED, SIMULATED, fit_rates, table_of
from tests.registers import fit_register, register_study
from tests.studies import fit_first, study_of

SCENARIOS = {name: SIMULATED.scenarios[name] for name in ("baseline", "downside")}
LEVEL_ONLY = {"model": "macro_linear", "terms": PLANTED[:1]}


def settings_of(**changes):
    weights = {"baseline": 0.7, "downside": 0.3}
    return Projection(
        scenarios={n: {"path": n, "weight": w} for n, w in weights.items()}, **changes
    )


def paths_of(spec=LINEAR, scenarios=SCENARIOS, **changes):
    fitted, holdout = fit_rates(spec)
    given = {name: table_of(frame) for name, frame in scenarios.items()}
    return project(fitted.model, holdout.sample, given, settings_of(**changes)), fitted.model


@pytest.fixture(scope="module")
def scorecard():
    return fit_first(simulate_portfolio().firms, study_of({"model": "logit"}))[0]


def test_paths_and_the_gap_by_hand():
    paths, model = paths_of(LEVEL_ONLY)
    history = SIMULATED.monthly["unemployment"].to_numpy()[-3:]
    u = {n: np.r_[history, frame["unemployment"].to_numpy()[:-3]] for n, frame in SCENARIOS.items()}

    def rate(x):
        return special.expit(model.predictor.intercept + model.predictor.coefficients[0] * x)

    weighted = 0.7 * rate(u["baseline"]) + 0.3 * rate(u["downside"])
    assert paths.rates["downside"] == pytest.approx(rate(u["downside"]))
    assert paths.weighted == pytest.approx(weighted)
    assert paths.gap == pytest.approx(weighted - rate(0.7 * u["baseline"] + 0.3 * u["downside"]))
    assert paths.gap.max() > 0.0005
    assert paths.centred["downside"][6:] == pytest.approx(paths.rates["downside"][:-6])


def test_a_scenario_that_repeats_history_gives_the_models_own_predictions():
    monthly = SIMULATED.monthly.with_columns(quarter=pl.col("month").dt.month_end())
    actual = monthly.join(SIMULATED.quarterly, on="quarter", how="left").drop("quarter")
    actual = actual.filter(pl.col("month").dt.year().is_between(2020, 2023))
    paths, model = paths_of(scenarios=dict.fromkeys(SCENARIOS, actual))
    holdout = fit_rates()[1]
    assert paths.weighted == pytest.approx(model.pd(holdout.rows, holdout.sample))
    assert paths.gap == pytest.approx(0, abs=1e-15)
    # The 12-month rate of January 2019 is not known before January 2020 ends.
    assert paths.observed["__time"][-1] == date(2018, 12, 31)


def test_anchoring_adds_the_last_residual_to_every_path():
    (free, model), (anchored, _) = paths_of(), paths_of(anchor=True)
    holdout = fit_rates()[1]
    last = holdout.rows.tail(1)
    residual = special.logit(last[Y][0]) - special.logit(model.pd(last, holdout.sample)[0])
    for name in SCENARIOS:
        moved = special.logit(anchored.rates[name]) - special.logit(free.rates[name])
        assert moved == pytest.approx(residual)


def test_a_recalibrated_level_moves_the_paths():
    fitted, holdout = fit_rates()
    moved = fitted.model.model_copy(update={"calibration": [Affine(purpose="new", intercept=0.4)]})
    given = {name: table_of(frame) for name, frame in SCENARIOS.items()}
    before, after = (
        special.logit(project(model, holdout.sample, given, settings_of()).rates["downside"])
        for model in (fitted.model, moved)
    )
    assert after - before == pytest.approx(0.4)


def test_a_quarterly_scenario_continues_a_monthly_series():
    quarterly = {name: frame[2::3] for name, frame in SCENARIOS.items()}
    (coarse, _), (fine, _) = paths_of(LEVEL_ONLY, quarterly), paths_of(LEVEL_ONLY)
    assert coarse.weighted[2::3] == pytest.approx(fine.weighted[2::3])
    assert any("24 of 'unemployment'" in notice.text for notice in coarse.notices)


def test_leaving_the_training_range_is_reported_and_can_be_clamped():
    extreme = SCENARIOS | {"downside": SCENARIOS["downside"].with_columns(unemployment=20.0)}
    trees, _ = paths_of(LEVEL_ONLY | {"model": "macro_xgboost", "trials": None}, extreme)
    assert [n.text[:13] for n in trees.notices] == ["In 'downside'"]
    assert "33 of 36 periods" in trees.notices[0].text
    assert "trees cannot extrapolate" in trees.notices[0].text
    clamped, model = paths_of(LEVEL_ONLY, extreme, clamp=True)
    edge = model.predictor.rate(model.predictor.ranges)[1]
    assert clamped.rates["downside"].max() == pytest.approx(edge)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.rename({"unemployment": "unemployed"}), "Did you mean 'unemployed'"),
        (lambda frame: frame[6:], "history of 'unemployment' ends in 2024-12"),
        (lambda frame: frame.with_columns(pl.col("gdp_growth").shift(-1)), "up to its last period"),
    ],
)
def test_bad_scenarios_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        paths_of(scenarios={name: change(frame) for name, frame in SCENARIOS.items()})


def test_scenarios_must_cover_the_same_months():
    with pytest.raises(InputError, match="'downside' 2025-01 to 2025-12"):
        paths_of(scenarios=SCENARIOS | {"downside": SCENARIOS["downside"][:12]})


def test_the_one_factor_shift_is_vasiceks_and_averages_to_the_grades_pd():
    z, weight = hermegauss(40)
    pds, rho = np.array([0.001, 0.02, 0.3]), 0.12

    def conditional(pd):
        return stats.norm.cdf((stats.norm.ppf(pd) - np.sqrt(rho) * z) / np.sqrt(1 - rho))

    shifted = one_factor_shift(pds, conditional(0.015), 0.015, rho)
    assert shifted == pytest.approx(np.array([conditional(pd) for pd in pds]))
    assert shifted @ weight / weight.sum() == pytest.approx(pds)
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert implied_correlation(conditional(0.015)) == pytest.approx(rho, abs=0.001)


def test_a_logit_shift_multiplies_the_odds():
    assert logit_shift(np.array([0.2]), np.array([1 / 3]), 0.2)[0] == pytest.approx([1 / 3])
    assert logit_shift(np.array([0.5]), np.array([1 / 3]), 0.2)[0] == pytest.approx([2 / 3])


def test_pds_compound_over_their_own_horizon():
    quarterly = cumulated(np.array([0.1] * 4 + [0.2] * 4), horizon_months=12, step=3)
    assert quarterly[[3, 7]] == pytest.approx([0.1, 1 - 0.9 * 0.8])
    assert cumulated(np.full(3, 0.3), horizon_months=36, step=12)[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("shift", ["one_factor", "logit"])
def test_term_structures(scorecard, shift):
    paths, _ = paths_of()
    terms = term_structure(scorecard.model, paths, 1, settings_of(shift=shift))
    by = terms.cumulative
    assert (np.diff(by["weighted"], axis=0) > 0).all()
    assert (by["downside"][:, -1] > by["baseline"][:, -1]).all()
    assert by["weighted"] == pytest.approx(0.7 * by["baseline"] + 0.3 * by["downside"])
    table = terms.table([str(period) for period in paths.periods])
    summed = table.select(pl.col("marginal_pd").cum_sum().over("scenario", "grade")).to_series()
    assert summed.to_numpy() == pytest.approx(table["cumulative_pd"].to_numpy())

    flat = replace(paths, centred=dict.fromkeys(SCENARIOS, np.full(36, paths.observed[Y][-1])))
    still = term_structure(scorecard.model, flat, 1, settings_of(shift=shift, reference="latest"))
    position, pd = scorecard.model.scale.position(scorecard.train.pd), scorecard.train.pd
    means = [pd[position == grade].mean() for grade in range(len(still.grades))]
    assert still.cumulative["weighted"][:, 11] == pytest.approx(means)


def test_pds_that_do_not_compound_from_the_first_month_are_flagged(scorecard):
    assert misfits(scorecard.model) == []
    (notice,) = misfits(scorecard.model.model_copy(update={"gap_months": 24}))
    assert "starts 24 months ahead" in notice.text
    register = simulate_register(200, 13)
    for model, count in (("panel_probit", 1), ("transition_pd", 0)):
        study = register_study({"model": model, "pooled": True})
        fitted, _ = fit_register(study, register.arrears, register.accounts)
        assert len(misfits(fitted.model)) == count


def test_the_two_kinds_of_model_are_not_confused(scorecard):
    paths, model = paths_of()
    with pytest.raises(InputError, match="must have grades"):
        term_structure(model, paths, 1, settings_of())
    with pytest.raises(InputError, match="need a model of the default rate"):
        project(scorecard.model, fit_rates()[1].sample, {}, settings_of())
