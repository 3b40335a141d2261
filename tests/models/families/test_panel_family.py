"""The six panel models in the shared pipeline, on a simulated register."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor.conf.errors import InputError, RunError
from obligor.models.data.arrears import DAYS
from obligor.models.data.columns import ID, OBLIGOR, ROW
from obligor.models.families.arrears.forecasting import StepForecast, raw_forecast
from obligor.models.model.model import Model
from obligor.models.model.splitting import training_as_of
from obligor.models.pipeline.fitting import fit
from obligor.models.simulation.register import ANNUAL, QUARTERLY, TRUTH, simulate_register
from tests.registers import REGISTER, SIX, fit_register, joined, register_sample, register_study

TOBIT, PROBIT = SIX["dynamic_panel_tobit"], SIX["dynamic_panel_probit"]
VARIANTS = SIX | {
    "running": TOBIT | {"means": "running"},
    "annual": PROBIT | {"horizon_months": 12},
    "pooled": PROBIT | {"pooled": True, "from_start": True},
}


@pytest.fixture(scope="module")
def register():
    return simulate_register(900, 14, seed=1)


@pytest.fixture(scope="module")
def small():
    return simulate_register(350, 14, seed=1)


def fitted(register, spec, arrears=None, **changes):
    arrears = register.arrears if arrears is None else arrears
    return fit_register(register_study(spec, **changes), arrears, register.accounts)


def estimates(found):
    return found.estimate.coefficients["estimate"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["panel_tobit", "panel_probit"])
def test_the_register_s_parameters_are_recovered(model):
    # Without its dynamics, the register's state of default is exactly a static probit.
    dynamic = model == "panel_tobit"
    truth = {k: v for k, v in TRUTH.items() if dynamic or "days past due" not in k}
    simulated = simulate_register(4000, 17, seed=2, truth=truth)
    spec = {"model": model, "dynamic": dynamic, "winsorise": 0}
    study = register_study(spec, features=[*ANNUAL, *QUARTERLY, "industry"])
    sample = register_sample(study, simulated.arrears, simulated.accounts)
    found = fit("m", study.specifications["only"], training_as_of(sample, study, date(2030, 1, 1)))
    table = found.estimate.coefficients
    if not dynamic:
        truth = {k: (v - 90 * (k == "intercept")) / TRUTH["sigma_e"] for k, v in truth.items()}
    assert set(truth) - {"sigma_e"} <= set(table["term"])
    z = (estimates(found) - [truth.get(t, 0) for t in table["term"]]) / table[
        "std_error"
    ].to_numpy()
    assert found.model.converged and np.abs(z).max() < 3.5 and 0.6 < np.mean(z**2) < 1.5
    y, pd, _ = found.train.arrays
    assert pd.mean() == pytest.approx(y.mean(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_nothing_after_the_cut_off_reaches_the_model_or_an_earlier_pd(small, name):
    study = register_study(VARIANTS[name])
    found, holdout = fit_register(study, small.arrears, small.accounts)
    model, late = found.model, pl.col("quarter") > "2020Q1"
    assert model.converged and model.as_of == date(2020, 3, 31)

    def scrambled(table, when, names):
        mixed = [pl.when(when).then(pl.col(n).shuffle(1) * 2).otherwise(n).alias(n) for n in names]
        return table.with_columns(mixed)

    arrears = scrambled(small.arrears, late, ["days_past_due", "blocked_days"])
    arrears = arrears.filter(~late | (pl.col("blocked_days") < 20)).sample(
        fraction=1, shuffle=True, seed=1
    )
    accounts = scrambled(small.accounts, pl.col("year") > 2019, ANNUAL)
    assert fit_register(study, arrears, accounts)[0].model.to_json() == model.to_json()

    model, macro = Model.from_json(model.to_json()), joined(study, small.accounts)
    whole = model.score(small.arrears, macro)
    assert model.score(small.arrears.filter(~late), macro).equals(whole.filter(~late))
    one = pl.col("firm") == holdout.rows[ID][0]
    assert model.score(small.arrears.filter(one), macro).equals(whole.filter(one))
    assert (whole["pd"][holdout.rows[ROW]] == model.pd(holdout.rows, holdout.sample)).all()


def test_history_matters_and_new_obligors_are_scored(register):
    study = register_study(SIX["static_panel_probit"])
    model = fit_register(study, register.arrears, register.accounts)[0].model
    table = pl.DataFrame(
        {
            "firm": ["good"] * 3 + ["bad"] * 3 + ["new", None],
            "quarter": ["2020Q1", "2020Q2", "2020Q3"] * 2 + ["2020Q3"] * 2,
            "days_past_due": [0, 0, 0, 0, 200, 0, 0, None],
        }
    ).with_columns(blocked_days=0, leverage=0.6, cash_flow=0.05)
    good, bad, new, unnamed = model.score(table)["pd"][[2, 5, 6, 7]]
    assert good < new == unnamed < bad
    averaged = model.predictor.model_copy(update={"prediction": "population"})
    pds = model.model_copy(update={"predictor": averaged}).score(table)["pd"][[2, 5, 6]]
    assert pds.to_list() == pytest.approx([new] * 3, rel=1e-6)
    with pytest.raises(InputError, match="no column 'quarter'"):
        model.score(table.drop("quarter"))


@pytest.mark.parametrize("calibration", ["prior", "bins"])
def test_an_obligor_in_default_has_a_transition_pd_of_one(register, calibration):
    found, holdout = fitted(register, SIX["dynamic_transition_pd"] | {"calibration": calibration})
    rows = holdout.sample.rows
    certain = found.model.pd(rows, holdout.sample) > 0.999
    assert certain.any() and (certain == (rows[DAYS] > 90).to_numpy()).all()


def test_a_class_that_cannot_default_keeps_a_finite_model(register):
    # No firm gets from 0 to over 90 days in one quarter, as in a real monthly register.
    table = register.arrears.filter(lender=1)
    for _ in range(14):
        days = pl.col("days_past_due")
        table = table.with_columns(
            pl.when(days.shift() == 0).then(days.clip(0, 90)).otherwise(days)
        )
    found, holdout = fitted(register, SIX["dynamic_transition_pd"], table)
    assert found.model.converged and "normal prior" in found.estimate.notices[0].text
    pd = found.model.predictor.predict(holdout.rows, holdout.sample)
    assert pd[holdout.rows[DAYS] == 0].mean() < 1e-3 < 0.03 < pd[holdout.rows[DAYS] > 60].mean()


@pytest.mark.parametrize(("lag", "warned"), [(0, True), (6, False)])
def test_real_accounts_without_a_publication_lag_are_flagged(register, lag, warned):
    study = register_study(
        {"model": "panel_probit", "pooled": True},
        data=REGISTER["data"] | {"simulated": False},
        accounts={"path": "accounts.csv", "lag_months": lag},
    )
    fitted, _ = fit_register(study, register.arrears, register.accounts)
    assert any("accounts.lag_months" in n.text for n in fitted.estimate.notices) == warned


def test_a_history_that_lacks_an_outcome_is_refused_in_words(register):
    study = register_study({"model": "panel_tobit", "pooled": True})
    training = fit_register(study, register.arrears, register.accounts)[1].training
    cut = replace(training, history=replace(training.history, rows=training.rows))
    with pytest.raises(RunError, match="history lacks the days past due"):
        fit("only", study.specifications["only"], cut)


def test_a_warm_start_changes_nothing(register):
    cold, holdout = fitted(register, TOBIT)
    earlier = fitted(register, TOBIT, split={"test_from": "2018Q3"})[0].model.predictor
    training = replace(holdout.training, start=earlier.model_copy(update={"nodes": 96}))
    warm = fit("m", training.study.specifications["only"], training)
    assert warm.model.predictor.nodes == cold.model.predictor.nodes
    assert estimates(warm) == pytest.approx(estimates(cold), rel=1e-5, abs=1e-4)


@pytest.mark.slow
def test_from_start_and_weights_choose_and_repeat_obligors(register):
    arrears, plain = register.arrears, {"features": ["blocked_days"], "accounts": None}
    spec, early = TOBIT | {"winsorise": 0}, pl.col("quarter").min().over("firm") == "2017Q4"
    assert estimates(fitted(register, spec | {"from_start": True}, **plain)[0]) == pytest.approx(
        estimates(fitted(register, spec, arrears.filter(early), **plain)[0])
    )
    data = {"path": "a.csv", "id": "firm", "time": "quarter", "weight": "w"}
    twice = pl.concat([arrears, arrears.filter(early).with_columns(pl.col("firm") + "b")])
    weighted = fitted(register, spec, arrears.with_columns(w=1 + early), data=data, **plain)[0]
    assert estimates(weighted) == pytest.approx(
        estimates(fitted(register, spec, twice, **plain)[0])
    )
    uneven = arrears.with_columns(w=1 + pl.col("blocked_days"))
    with pytest.raises(InputError, match="changes over time"):
        fitted(register, spec, uneven, data=data)
    assert fitted(register, spec | {"pooled": True}, uneven, data=data)[0].model.converged


def test_one_period_of_outcomes_is_fitted_pooled(register):
    found = fitted(register, PROBIT, split={"test_from": "2018Q1"})[0]
    assert found.model.predictor.sigma_u == 0
    assert "the fit is pooled" in found.estimate.notices[-1].text


@pytest.mark.slow
@pytest.mark.parametrize("spec", [TOBIT, PROBIT, SIX["static_panel_tobit"]])
def test_forecasts_match_plain_simulation(register, spec):
    found, holdout = fitted(register, spec | {"prediction": "population"})
    predictor, sample = found.model.predictor, holdout.sample
    rows = holdout.rows.sort(DAYS, OBLIGOR).unique(DAYS, keep="first", maintain_order=True)[::40]
    outlook, random = StepForecast.of(predictor, rows, sample, 4), np.random.default_rng(0)
    ours = raw_forecast(predictor, rows, sample, 4)
    assert ours["pd"][::4].to_numpy() == pytest.approx(predictor.predict(rows, sample))
    assert raw_forecast(predictor, rows[1:2], sample, 4).equals(ours[4:8])

    shape = (200_000, rows.height)
    effect, outcome, ever = predictor.sigma_u * random.normal(size=shape), outlook.now, False
    plugged = outlook.now
    for k in range(4):
        step, base = ours[k::4], outlook.base[:, k]
        latent = base + outlook.slope * outcome + effect
        latent += predictor.sigma_e * random.normal(size=shape)
        outcome = np.maximum(latent, 0) if outlook.censored else latent > 0
        ever |= latent > predictor.cut
        truth = {"pd": latent > predictor.cut, "cumulative_pd": ever}
        for name, drawn in (
            truth | ({"expected_days": outcome} if outlook.censored else {})
        ).items():
            assert step[name].to_numpy() == pytest.approx(drawn.mean(axis=0), rel=0.03, abs=5e-4)
        index = base + outlook.slope * plugged
        plugged = np.maximum(index, 0) if outlook.censored else index > 0
        assert step["latent_index"].to_numpy() == pytest.approx(index)


def test_a_forecast_moves_through_the_quarters(register):
    found, holdout = fitted(register, SIX["static_panel_tobit"])
    predictor, row = found.model.predictor, holdout.rows[:1]
    beta = dict(zip(predictor.terms.names, predictor.coefficients, strict=True))
    season = [
        beta.get(q, 0) + sum(beta.get(f"{n} in {q}", 0) * row[n][0] for n in predictor.terms.annual)
        for q in ("Q2", "Q3", "Q4", "Q1")
    ]
    index = raw_forecast(predictor, row, holdout.sample, 4)["latent_index"].to_numpy()
    assert np.diff(index) == pytest.approx(np.diff(season))
