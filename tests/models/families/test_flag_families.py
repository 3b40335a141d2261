"""The linear, expert, smooth transition, GAM and XGBoost families, fitted from studies."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.metrics import roc_auc_score

from obligor.conf.data import Macro
from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.models.assessment.performance import assess
from obligor.models.data.columns import OBLIGOR, ROW, Y
from obligor.models.data.joined.macro import macro_table
from obligor.models.model.model import Model
from obligor.models.pipeline.choosing import choose
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.reading.study import load_study
from obligor.tasks.reading.table import read_table
from tests.models.estimators.cases import EXPERT_WEIGHTS
from tests.studies import fit_first, study_of

EXPERT = {"model": "expert", "weights": {"roa": 60, "leverage": -20, "liquidity": 20}}
REGIMES = {"model": "smooth_transition", "transition": "leverage", "shrinkage": 1, "bootstrap": 10}
BOOSTED = {"model": "xgboost", "trees": 40, "learning_rate": 0.15}
SHOWN = {
    "linear": {"Predictions outside [0, 1]", "Coefficients"},
    "expert": {"Expert weights"},
    "gam": {"Effect of each variable", "Importance of each variable"},
    "xgboost": {"Effect of each variable", "Importance of each variable"},
    "smooth_transition": {
        "Test of linearity",
        "Transition between the regimes",
        "Coefficients of each regime",
        "Bootstrap intervals",
        "Regimes over time",
    },
}


@pytest.fixture(scope="module")
def firms():
    firms = simulate_portfolio().firms
    return firms.filter(pl.col("firm").rank("dense") % 4 == 0)


def exhibits(fit, holdout):
    spec = holdout.training.study.specifications["only"]
    found = assess(spec, fit, None, holdout)
    return found.metrics, {e.title: e for e in found.exhibits if hasattr(e, "title")}


@pytest.mark.parametrize("encoding", ["raw", "woe"])
@pytest.mark.parametrize("spec", [{"model": "linear"}, {"model": "gam"}, EXPERT, REGIMES, BOOSTED])
def test_each_family_ranks_reloads_and_shows_its_work(firms, spec, encoding):
    if spec is EXPERT and encoding == "woe":
        spec = spec | {"weights": {"roa": 1, "leverage": 1, "industry": 1}}
    fit, holdout = fit_first(firms, study_of(spec | {"encoding": encoding}))
    metrics, shown = exhibits(fit, holdout)
    assert fit.model.converged
    assert metrics["test_auc"] > 0.7
    assert metrics["train_mean_pd"] == pytest.approx(metrics["train_default_rate"], rel=0.25)
    assert SHOWN[spec["model"]] <= set(shown)

    model, scores = Model.from_json(fit.model.to_json()), fit.model.score(firms)["pd"]
    assert model.score(firms)["pd"].equals(scores)
    assert model.score(firms[7])["pd"][0] == pytest.approx(scores[7], rel=1e-12)
    odd = firms.head(3).with_columns(leverage=pl.Series([None, np.inf, -np.inf]), roa=np.inf)
    assert model.score(odd)["pd"].is_between(0, 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("spec", [{"model": "gam"}, REGIMES, BOOSTED])
def test_undersampling_is_undone_and_row_order_does_not_matter(firms, spec):
    study = study_of(spec | {"undersampling": {"ratio": 5}})
    train, shuffled = (fit_first(table, study)[0].train for table in (firms, firms.reverse()))
    assert train.pd.mean() == pytest.approx(train.rows[Y].mean(), rel=0.15)
    np.testing.assert_allclose(shuffled.pd, train.pd, rtol=1e-9)


def test_linear_model_matches_statsmodels_and_counts_what_leaves_the_unit_interval(firms):
    fit, holdout = fit_first(firms, study_of({"model": "linear"}))
    rows, encoding = holdout.training.rows, fit.model.predictor.encoding
    options = {"groups": rows[OBLIGOR].to_numpy().astype(int), "use_correction": False}
    peer = sm.OLS(rows[Y].to_numpy(), sm.add_constant(encoding.matrix(rows)))
    peer, count = peer.fit(cov_type="cluster", cov_kwds=options), rows[OBLIGOR].n_unique()
    table = fit.estimate.coefficients
    np.testing.assert_allclose(table["estimate"], peer.params, rtol=1e-7)
    np.testing.assert_allclose(table["std_error"], peer.bse * (count / (count - 1)) ** 0.5, 1e-6)
    assert fit.estimate.metrics["aic"] == pytest.approx(peer.aic)

    below = (peer.predict(sm.add_constant(encoding.matrix(holdout.rows))) < 0).sum()
    metrics, shown = exhibits(fit, holdout)
    assert shown["Predictions outside [0, 1]"].frame["Below 0"][1] == below > 0
    assert metrics["train_outside_unit_interval"] == (peer.fittedvalues < 0).sum()


def test_expert_pd_is_the_given_formula_on_uncapped_values(firms):
    model = fit_first(firms, study_of(EXPERT | {"calibration": "prior"}))[0].model
    new = pl.DataFrame({"roa": [50.0, -30], "leverage": [10.0, 5], "liquidity": [20.0, 0]})
    np.testing.assert_allclose(model.score(new)["pd"], special.expit([-3.2, 1.9]))


def test_expert_weights_reach_the_auc_that_scikit_learn_gives_their_score(public_data):
    table = read_table(Source(path=str(public_data / "expert_scores.xls"))).drop_nulls(
        "DEFAULT_FLAG"
    )
    study = study_of(
        {"model": "expert", "weights": EXPERT_WEIGHTS},
        data={"path": "expert_scores.xls"},
        outcome={"flag": "DEFAULT_FLAG"},
        features=list(EXPERT_WEIGHTS),
        split={"test_share": 0.2},
        scale={"floor": 0},
    )
    pd = fit_first(table, study)[0].model.score(table)["pd"]
    # Equal scores differ in their last digits, which breaks a few ties either way.
    assert roc_auc_score(table["DEFAULT_FLAG"], pd) == pytest.approx(0.930542, abs=2e-4)
    score = table[list(EXPERT_WEIGHTS)].to_numpy() @ list(EXPERT_WEIGHTS.values())
    assert np.corrcoef(score, special.logit(pd.to_numpy()))[0, 1] == pytest.approx(-1, abs=1e-12)


def test_expert_weights_of_the_wrong_sign_are_flagged(firms):
    fit, _ = fit_first(firms, study_of({"model": "expert", "weights": {"leverage": 1}}))
    assert [n.level for n in fit.estimate.notices if "Check the signs" in n.text] == ["red"]


@pytest.mark.slow
def test_the_transition_variable_is_chosen_on_validation(firms):
    firms = firms.with_columns(constant=1.0, noise=np.random.default_rng(0).random(firms.height))
    given = REGIMES | {"transition": ["constant", "noise", "leverage"], "features": ["roa", "size"]}
    study = study_of(given)
    fit, holdout = fit_first(firms, study)
    choice = choose(study.specifications["only"], holdout.training)
    assert choice.spec.transition == fit.model.predictor.transition.name == "leverage"
    table = choice.exhibits[0].frame
    assert table["Variable"].to_list() == ["leverage", "noise", "constant"]
    assert "must vary" in table["Note"][2]


def test_stored_regimes_give_the_fitted_likelihood_and_count_missing_q(firms):
    coded = pl.when(pl.col("size") > pl.col("size").quantile(0.9)).then(-999).otherwise("coverage")
    spec = REGIMES | {"transition": "coverage", "binning": {"special": [-999]}}
    firms = firms.with_columns(coverage=coded)
    fit, holdout = fit_first(firms, study_of(spec, scale={"floor": 0}))
    y, pd, _ = fit.train.arrays
    assert np.log(np.where(y, pd, 1 - pd)).sum() == pytest.approx(fit.estimate.metrics["loglik"])
    counts = fit.model.replaced(holdout.sample)
    missing = (firms["coverage"].fill_nan(None).fill_null(-999) == -999).sum()
    assert [n for (_, rule), n in counts.items() if "transition" in rule] == [missing]


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["raw", "woe"])
def test_monotone_constraints_hold_in_the_features_own_value(firms, encoding):
    grid = pl.DataFrame({"leverage": np.linspace(0, 2, 200)})
    probes = firms.head(20).drop("leverage").join(grid, how="cross", maintain_order="left_right")

    def steps(monotone):
        spec = BOOSTED | {"encoding": encoding, "monotone": monotone, "depth": 5}
        model = fit_first(firms, study_of(spec | {"binning": {"trend": "monotone"}}))[0].model
        return np.diff(model.score(probes)["pd"].to_numpy().reshape(20, 200))

    assert steps({}).min() < 0
    rising = steps({"leverage": "increasing"})
    assert rising.min() == 0 < rising.max()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (EXPERT | {"weights": {"industry": 1}}, "holds categories"),
        (EXPERT | {"weights": {"rao": 1}}, "rao"),
        (EXPERT | {"weights": {"size": 1}, "slope": 100}, "Lower slope"),
        (REGIMES | {"transition": "industry"}, "Use segment_by"),
        (REGIMES | {"transition": ["size", "levrage"]}, "levrage"),
        (BOOSTED | {"monotone": {"industry": "increasing"}}, "no order"),
        (BOOSTED | {"monotone": {"rao": "increasing"}}, "rao"),
    ],
)
def test_settings_that_do_not_fit_the_data_are_explained(firms, spec, message):
    with pytest.raises(InputError, match=message):
        fit_first(firms, study_of(spec))


@pytest.mark.parametrize(
    "change", [{"weights": {"roa": 0}}, {"undersampling": {}}, {"selection": "forward"}]
)
def test_an_expert_model_refuses_what_it_cannot_use(change):
    with pytest.raises(ValueError, match=r"weight|undersampling"):
        study_of(EXPERT | change)


@pytest.mark.slow
@pytest.mark.parametrize("transition", ["unemployment", "peers"])
def test_a_macro_series_or_a_lagged_group_default_rate_can_be_the_transition(firms, transition):
    years = firms["year"].unique().sort()
    series = pl.DataFrame({"year": years, "unemployment": 6 + np.sin(np.arange(len(years)))})
    macro = [macro_table(series, Macro(path="macro.csv", time="year"))]
    study = study_of(
        REGIMES | {"transition": transition, "features": ["roa", "size"]},
        features={"roa": "roa", "size": "size", "peers": {"default_rate": "industry"}},
        macro=[macro[0].source],
    )
    fit, holdout = fit_first(firms, study, macro)
    q = holdout.training.rows[transition]
    assert fit.model.converged
    assert q.min() <= fit.model.predictor.transition.threshold <= q.max()
    scored = Model.from_json(fit.model.to_json()).score(firms, macro)["pd"]
    np.testing.assert_allclose(scored[fit.train.rows[ROW]], fit.train.pd)


@pytest.mark.slow
@pytest.mark.parametrize("spec", [{"model": "gam"}, REGIMES, BOOSTED])
def test_a_forced_variable_that_never_varies_changes_little(firms, spec):
    firms = firms.with_columns(flat=1.0, empty=pl.lit(None, pl.Float64))
    forced = {"features": ["roa", "leverage"], "selection": {"forced": ["flat", "empty"]}}
    metrics, _ = exhibits(*fit_first(firms, study_of(spec | forced)))
    plain, _ = exhibits(*fit_first(firms, study_of(spec | {"features": ["roa", "leverage"]})))
    assert metrics["test_auc"] == pytest.approx(plain["test_auc"], abs=0.02)


@pytest.mark.parametrize(("name", "least"), [("scorecard", 0.9), ("gam", 0.92), ("boosted", 0.925)])
def test_models_keep_their_auc_on_the_us_file(public_data, name, least):
    study = load_study("us-listed", data_dir=public_data)
    # The level and the slope leave the ranking alone, and would cost a fit in each fold.
    spec = study.specifications[name].replace(calibration={})
    study = study.replace(specifications={name: spec}, baseline=None)
    fit, holdout = fit_first(read_table(study.data, periods=["year"]), study)
    assert roc_auc_score(holdout.rows[Y], fit.model.pd(holdout.rows, holdout.sample)) > least
