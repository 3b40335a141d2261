"""Ordered logit and probit, and least squares on the notch."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import approx_fprime
from statsmodels.miscmodels.ordinal_model import OrderedModel

from obligor.models.estimators.ordered import OrderedLikelihood, fit_ordered
from obligor.models.estimators.single_index import fit_least_squares

SLOPES, CUTS = np.array([1.0, -0.05, 0.0]), np.array([-2.0, -0.5, 0.3, 1.5, 3.0])
NAMES = ["a", "b", "c"]
both_links = pytest.mark.parametrize("probit", [False, True])


def simulated(rows, probit=False, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal([0, 5, 1], [1, 10, 1], (rows, 3))
    noise = random.normal(size=rows) if probit else random.logistic(size=rows)
    return x, 1.0 + np.searchsorted(CUTS, x @ SLOPES + noise), np.ones(rows)


@both_links
def test_the_derivatives_are_those_of_the_likelihood(probit):
    x, y, _ = simulated(200)
    weight = np.random.default_rng(1).uniform(0.5, 2, 200)
    likelihood = OrderedLikelihood(x, y.astype(int) - 1, weight, probit=probit)
    at = np.r_[CUTS, 0.5, -0.02, 0.1]
    _, gradient, information = likelihood(at)
    assert gradient == pytest.approx(approx_fprime(at, lambda p: likelihood(p)[0]), abs=1e-2)
    numeric = approx_fprime(at, lambda p: likelihood(p)[1])
    assert -information == pytest.approx(numeric, rel=1e-4, abs=1e-3)
    assert likelihood.scores(at, np.arange(200) % 7).sum(axis=0) == pytest.approx(gradient)


@both_links
def test_it_agrees_with_statsmodels(probit):
    x, y, weight = simulated(600, probit)
    groups = np.arange(600) // 4
    model = OrderedModel(y, x, distr="probit" if probit else "logit")
    theirs = model.fit(method="newton", disp=0)
    ours, cuts = fit_ordered(x, y, weight, NAMES, probit=probit)
    assert ours.converged
    assert ours.loglik == pytest.approx(theirs.llf)
    assert ours.aic == pytest.approx(theirs.aic)
    assert ours.slopes == pytest.approx(theirs.params[:3], rel=1e-4)
    assert cuts == pytest.approx(model.transform_threshold_params(theirs.params)[1:-1], 1e-4)
    errors = np.sqrt(np.diag(ours.covariance))
    assert errors[1:] == pytest.approx(theirs.bse[:3], rel=1e-3)
    scores = model.score_obs(theirs.params).reshape(150, 4, -1).sum(axis=1)
    sandwich = theirs.cov_params() @ scores.T @ scores @ theirs.cov_params() * 150 / 149
    clustered = fit_ordered(x, y, weight, NAMES, groups, probit=probit)[0].covariance
    assert clustered[1:, 1:] == pytest.approx(sandwich[:3, :3], rel=5e-3)


@both_links
def test_known_parameters_are_recovered(probit):
    fit, cuts = fit_ordered(*simulated(30_000, probit), NAMES, probit=probit)
    assert np.abs((fit.slopes - SLOPES) / np.sqrt(np.diag(fit.covariance))[1:]).max() < 3
    assert cuts == pytest.approx(CUTS, abs=0.06)


def test_weights_are_repeated_rows_and_empty_grades_change_nothing():
    x, y, weight = simulated(300)
    weight[:100] = 2
    rows = np.r_[np.arange(300), np.arange(100)]
    weighted, _ = fit_ordered(x, y**2, weight, NAMES, probit=False)
    repeated, _ = fit_ordered(x[rows], y[rows], np.ones(400), NAMES, probit=False)
    assert weighted.slopes == pytest.approx(repeated.slopes)
    assert weighted.covariance == pytest.approx(repeated.covariance)


def test_a_repeated_column_is_named_and_a_separating_one_does_not_converge():
    x, y, weight = simulated(300)
    twice, _ = fit_ordered(np.c_[x, 2 * x[:, 0]], y, weight, [*NAMES, "d"], probit=False)
    assert twice.converged and twice.slopes[-1] == 0 and "'d'" in twice.problems[0][1]
    assert not fit_ordered(np.c_[x, y > 3], y, weight, [*NAMES, "d"], probit=False)[0].converged


def test_least_squares_agrees_with_statsmodels():
    x, y, weight = simulated(600)
    groups = np.arange(600) // 4
    clustering = {"groups": groups, "use_correction": False}
    theirs = sm.OLS(y, sm.add_constant(x)).fit(cov_type="cluster", cov_kwds=clustering)
    ours = fit_least_squares(x, y, weight, NAMES, groups, weight)
    assert np.r_[ours.intercept, ours.slopes] == pytest.approx(theirs.params)
    assert ours.covariance == pytest.approx(theirs.cov_params() * 150 / 149)
    assert ours.loglik == pytest.approx(theirs.llf)
