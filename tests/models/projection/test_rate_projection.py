from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import special

from obligor.conf.errors import InputError
from obligor.conf.projection import Projection
from obligor.models.data.columns import Y
from obligor.models.model.calibration import Affine
from obligor.models.projection.paths import project
from tests.rate_studies import LINEAR, PLANTED, SIMULATED, fit_rates, table_of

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
    (free, model), (anchored, _) = (
        paths_of(),
        paths_of(anchor=True, anchor_half_life_months="never"),
    )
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
    edge = special.expit(model.predictor.log_odds(model.predictor.ranges)[1])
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


@pytest.mark.parametrize(("lag", "warned"), [(0, True), (3, False)])
def test_a_scenario_that_reaches_the_pds_late_is_said(lag, warned):
    spec = {"model": "macro_linear", "terms": [{"feature": "unemployment", "lag_months": lag}]}
    shocked = SCENARIOS | {"downside": SCENARIOS["downside"].with_columns(unemployment=10.0)}
    paths, _ = paths_of(spec, shocked, obligor_model="grades.json", obligors="book.csv")
    assert any("reaches the PDs 6 months late" in n.text for n in paths.notices) == warned
