"""The smooth transition logit on simulated regimes."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from benchmarks.regimes import simulate_regimes
from obligor.models import Logit, SmoothTransitionLogit
from obligor.models.estimators.binary import SeparationWarning
from obligor.models.estimators.regimes.likelihood import Problem
from obligor.models.estimators.regimes.solution import TransitionWarning

LOW, HIGH = (-2.5, 1.0, -0.5), (-0.8, -0.6, -1.2)


def fitted(table, **options):
    fitting = {key: options.pop(key) for key in ("sample_weight", "groups") if key in options}
    estimator = SmoothTransitionLogit("q", **options)
    return estimator.fit(table.drop("defaulted"), table["defaulted"], **fitting)


def row_logliks(at, table):
    """The model as it is written down, in the units of the data."""
    x, y = np.c_[np.ones(table.height), table["x1", "x2"]], table["defaulted"].to_numpy()
    g = special.expit(at[6] * (table["q"].to_numpy() - at[7]))
    index = (1 - g) * (x @ at[:3]) + g * (x @ at[3:6])
    return y * index - np.logaddexp(0, index)


@pytest.fixture(scope="module")
def table():
    return simulate_regimes(4000, LOW, HIGH)


@pytest.fixture(scope="module")
def fit(table):
    return fitted(table)


def test_known_parameters_are_recovered_and_the_logit_is_beaten():
    fit = fitted(train := simulate_regimes(40_000, LOW, HIGH, gamma=8, threshold=0.8))
    assert fit.converged_
    assert fit.threshold_ == pytest.approx(0.8, abs=0.03)
    assert fit.gamma_ == pytest.approx(8, rel=0.15)
    found = np.c_[fit.regime_intercepts_, fit.regime_coefs_]
    np.testing.assert_allclose(found, [LOW, HIGH], atol=0.12)
    assert fit.linearity_.p_value < 1e-10
    assert fit.linearity_.status == "green"

    test = simulate_regimes(20_000, LOW, HIGH, seed=1)
    logit = Logit().fit(train.drop("defaulted"), train["defaulted"])
    x, y = test.drop("defaulted"), test["defaulted"]
    ours, plain = (roc_auc_score(y, model.predict_proba(x)[:, 1]) for model in (fit, logit))
    assert ours > plain + 0.03


def test_gradient_and_hessian_match_finite_differences():
    random = np.random.default_rng(0)
    x, z, weight = random.normal(size=(3, 60)), random.normal(size=60), random.random(60)
    problem = Problem(x, z, random.integers(0, 2, 60), weight, (-2, 2), shrinkage=0.7)
    at = random.normal(size=8)

    def part(which):
        return lambda point: problem.derivatives(point)[0][which]

    np.testing.assert_allclose(part(1)(at), approx_fprime(at, part(0), centered=True), atol=1e-6)
    np.testing.assert_allclose(-part(2)(at), approx_fprime(at, part(1), centered=True), atol=1e-6)


def test_estimate_and_errors_match_a_general_optimiser(table, fit):
    peer = optimize.minimize(lambda at: -row_logliks(at, table).sum(), [*LOW, *HIGH, 8, 0.8])
    np.testing.assert_allclose(fit.summary()["estimate"], peer.x, rtol=1e-3)
    assert fit.loglik_ == pytest.approx(-peer.fun, abs=1e-6)
    bread = np.linalg.inv(-approx_hess(peer.x, lambda at: row_logliks(at, table).sum()))
    np.testing.assert_allclose(fit.summary()["std_error"], np.diag(bread) ** 0.5, rtol=1e-3)

    scores = approx_fprime(peer.x, row_logliks, args=(table,)).reshape(1000, 4, 8).sum(axis=1)
    clustered = np.diag(bread @ scores.T @ scores @ bread * 1000 / 999) ** 0.5
    errors = fitted(table, groups=np.arange(4000) // 4).summary()["std_error"]
    np.testing.assert_allclose(errors, clustered, rtol=1e-3)


@pytest.mark.parametrize("threshold", [0.33, 1.3])
def test_a_threshold_far_in_either_tail_is_found(threshold):
    fit = fitted(simulate_regimes(15_000, LOW, HIGH, gamma=20 / threshold, threshold=threshold))
    assert fit.threshold_ == pytest.approx(threshold, rel=0.05)


def test_units_and_row_order_do_not_matter(table, fit):
    other = fitted(table.with_columns(q=pl.col("q") * 1e9 - 5e9).reverse())
    assert other.gamma_ * 1e9 == pytest.approx(fit.gamma_, rel=1e-6)
    assert (other.threshold_ + 5e9) / 1e9 == pytest.approx(fit.threshold_, rel=1e-6)
    np.testing.assert_allclose(other.regime_coefs_, fit.regime_coefs_, rtol=1e-6)


@pytest.mark.parametrize("outlier", [1e15, np.inf])
def test_outliers_in_q_do_not_matter(table, fit, outlier):
    wild = table.with_columns(q=pl.when(pl.col("q") > 1.8).then(outlier).otherwise("q"))
    assert 30 < (wild["q"] == outlier).sum() < 100
    np.testing.assert_allclose(fitted(wild).summary(), fit.summary(), rtol=0.01, atol=1e-3)


def test_missing_q_counts_as_the_median(table):
    gaps = table.with_columns(q=pl.when(pl.int_range(pl.len()) % 10 > 0).then("q"))
    fit, x = fitted(gaps), gaps.drop("defaulted")
    filled = x.fill_null(gaps["q"].median())
    np.testing.assert_allclose(fit.predict_proba(x), fit.predict_proba(filled), atol=1e-3)
    assert fit.threshold_ == pytest.approx(0.8, abs=0.1)


def test_whole_weights_equal_repeated_rows(table):
    counts = np.random.default_rng(0).integers(0, 3, table.height)
    weighted = fitted(table, sample_weight=counts)
    repeated = fitted(table[np.repeat(np.arange(table.height), counts)])
    np.testing.assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-5)
    assert weighted.linearity_.statistic == pytest.approx(repeated.linearity_.statistic)


def test_heavy_shrinkage_gives_the_logit(table):
    logit = Logit().fit(table["x1", "x2"], table["defaulted"])
    fit = fitted(table, shrinkage=1e9)
    np.testing.assert_allclose(fit.regime_coefs_, [logit.coef_] * 2, atol=1e-4)


def test_a_step_sends_gamma_to_its_bound_and_says_so():
    with pytest.warns(TransitionWarning, match="gamma ran to its upper bound"):
        fit = fitted(simulate_regimes(4000, LOW, HIGH, gamma=1e6))
    assert fit.converged_
    assert fit.threshold_ == pytest.approx(0.8, abs=0.01)
    assert np.isnan(fit.summary().loc["gamma", "std_error"])


def test_a_nearly_empty_regime_is_reported():
    with pytest.warns(TransitionWarning, match="high regime is nearly empty"):
        fitted(simulate_regimes(10_000, LOW, HIGH, gamma=15, threshold=1.6))


def test_a_two_valued_q_gives_one_logit_for_each_value(table):
    two = table.with_columns(q=(pl.col("q") > 0.8).cast(float))
    with pytest.warns(TransitionWarning, match="fewer than four values"):
        fit = fitted(two)
    parts = [Logit().fit(part["x1", "x2"], part["defaulted"]) for part in two.partition_by("q")]
    assert fit.converged_
    assert fit.loglik_ == pytest.approx(sum(part.loglik_ for part in parts))


@pytest.mark.filterwarnings("ignore::obligor.models.estimators.regimes.solution.TransitionWarning")
@pytest.mark.parametrize("start", range(0, 3000, 500))
def test_separation_is_named(table, start):
    leaky = table.slice(start, 1000).with_columns(leak=pl.col("defaulted") * (pl.col("x1") > 1))
    with pytest.warns(SeparationWarning, match="'leak'"):
        assert not fitted(leaky).converged_


def test_bad_input_is_refused(table):
    with pytest.raises(ValueError, match="no column 'q'"):
        fitted(table.rename({"q": "ratio"}))
    with pytest.raises(ValueError, match="'q' must vary"):
        fitted(table.with_columns(q=1.0))
    with pytest.raises(ValueError, match="outside the transition variable"):
        fitted(table.with_columns(x1=np.nan))


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([SmoothTransitionLogit(transition=-1, shrinkage=1)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
