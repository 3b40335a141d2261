"""Logit and probit against statsmodels, scikit-learn and finite differences."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tools.numdiff import approx_fprime

from obligor.conf.source import Source
from obligor.models import Logit, Probit
from obligor.models.estimators.binary import SeparationWarning
from obligor.models.estimators.inference import CollinearityWarning
from obligor.models.estimators.links import LOGIT, PROBIT
from obligor.models.estimators.single_index import binary_derivatives
from obligor.tasks.reading.table import read_table
from tests.models.estimators.cases import EXPERT_WEIGHTS

PAIRS = pytest.mark.parametrize(("ours", "theirs"), [(Logit, sm.Logit), (Probit, sm.Probit)])
BOTH = pytest.mark.parametrize("estimator", [Logit, Probit])


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    groups = np.arange(1500) // 5
    x = random.normal(size=(1500, 4)) + random.normal(size=(300, 4))[groups]
    index = -1.5 + x @ [0.8, -0.5, 0.2, 0] + random.normal(size=300)[groups]
    y = (random.random(1500) < special.expit(index)).astype(int)
    return x * [1, 100, 0.01, 1] + [0, 500, 0, -3], y, groups


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [(Logit, (19.752224, -0.265731, -964.3281)), (Probit, (8.619174, -0.127043, -993.9902))],
)
def test_expert_scores_give_the_values_of_statsmodels_0_15(public_data, estimator, expected):
    table = read_table(Source(path=str(public_data / "expert_scores.xls")))
    table = table.select(*EXPERT_WEIGHTS, "DEFAULT_FLAG").drop_nulls()
    assert table.height == 5801
    fit = estimator().fit(table.drop("DEFAULT_FLAG"), table["DEFAULT_FLAG"])
    assert fit.intercept_ == pytest.approx(expected[0], abs=1e-6)
    assert fit.summary().loc["PRODUCT_DEMAND", "estimate"] == pytest.approx(expected[1], abs=1e-6)
    assert fit.loglik_ == pytest.approx(expected[2], abs=1e-4)


@PAIRS
def test_estimates_errors_and_predictions_match_statsmodels(data, ours, theirs):
    x, y, _ = data
    fit, peer = ours().fit(x, y), theirs(y, sm.add_constant(x)).fit(disp=0, tol=1e-12)
    expected = np.c_[peer.params, peer.bse, peer.tvalues, peer.pvalues, peer.conf_int()]
    assert fit.converged_
    np.testing.assert_allclose(fit.summary(), expected, rtol=1e-5)
    np.testing.assert_allclose(fit.predict_proba(x)[:, 1], peer.predict(), rtol=1e-7)
    assert fit.loglik_ == pytest.approx(peer.llf)


@PAIRS
def test_clustered_errors_match_statsmodels(data, ours, theirs):
    x, y, groups = data
    options = {"groups": groups, "use_correction": False}
    peer = theirs(y, sm.add_constant(x)).fit(disp=0, cov_type="cluster", cov_kwds=options)
    errors = ours().fit(x, y, groups=groups.astype(str)).summary()["std_error"]
    np.testing.assert_allclose(errors, peer.bse * np.sqrt(300 / 299), rtol=1e-6)


@BOTH
@pytest.mark.parametrize("clustered", [False, True])
def test_whole_weights_equal_repeated_rows(data, estimator, clustered):
    x, y, groups = data
    counts = np.random.default_rng(1).integers(0, 4, len(y))
    counts[::5] += 1
    rows = np.repeat(np.arange(len(y)), counts)
    weighted = estimator().fit(x, y, counts, groups if clustered else None)
    repeated = estimator().fit(x[rows], y[rows], None, groups[rows] if clustered else None)
    np.testing.assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-6)


@pytest.mark.parametrize("link", [LOGIT, PROBIT])
def test_gradient_and_hessian_match_finite_differences(link):
    random = np.random.default_rng(2)
    design, y, weight = random.normal(size=(50, 3)), random.integers(0, 2, 50), random.random(50)

    def part(which):
        return lambda beta: binary_derivatives(beta, design, y, weight, link)[which]

    at = np.array([0.4, -2.0, 3.0])
    np.testing.assert_allclose(part(1)(at), approx_fprime(at, part(0), centered=True), rtol=1e-6)
    np.testing.assert_allclose(-part(2)(at), approx_fprime(at, part(1), centered=True), rtol=1e-5)


@pytest.mark.parametrize("link", [LOGIT, PROBIT])
def test_far_tails_stay_finite(link):
    assert np.isfinite(link.terms(np.array([-900.0, 900, -900, 900]), np.array([0, 0, 1, 1]))).all()


def test_ridge_matches_scikit_learn_on_standardised_columns(data):
    x, y, _ = data
    peer = LogisticRegression(C=1 / 40, solver="newton-cholesky", tol=1e-12)
    peer.fit((x - x.mean(0)) / x.std(0), y)
    np.testing.assert_allclose(Logit(l2=40).fit(x, y).coef_ * x.std(0), peer.coef_[0], rtol=1e-6)


@PAIRS
def test_lasso_matches_statsmodels_and_drops_the_idle_column(data, ours, theirs):
    x, y, _ = data
    peer = theirs(y, sm.add_constant((x - x.mean(0)) / x.std(0)))
    peer = peer.fit_regularized(alpha=np.array([0, 40, 40, 40, 40]), disp=0, acc=1e-12)
    fit = ours(l1=40).fit(x, y)
    np.testing.assert_allclose(fit.coef_ * x.std(0), peer.params[1:], atol=1e-5)
    assert fit.coef_[3] == 0


@BOTH
@pytest.mark.parametrize("complete", [True, False])
def test_separation_is_named_and_a_ridge_cures_it(data, estimator, complete):
    x, y, _ = data
    frame = pd.DataFrame({"ratio": x[:, 0], "leak": y * (complete | (x[:, 1] > 600))})
    with pytest.warns(SeparationWarning, match="'leak'"):
        assert not estimator().fit(frame, y).converged_
    assert estimator(l2=1).fit(frame, y).converged_


@BOTH
def test_collinear_and_constant_columns_are_named_and_change_nothing(data, estimator):
    x, y, _ = data
    frame = pl.DataFrame({"a": x[:, 0], "b": x[:, 1], "sum": x[:, 0] + x[:, 1], "one": 1.0})
    with pytest.warns(CollinearityWarning) as caught:
        fit = estimator().fit(frame, y)
    assert "'sum' is a combination of 'a', 'b'" in str(caught[0].message)
    assert "'one' is constant" in str(caught[1].message)
    np.testing.assert_allclose(fit.coef_, [*estimator().fit(x[:, :2], y).coef_, 0, 0])
    assert fit.summary()["std_error"].isna().tolist() == [False, False, False, True, True]


def test_bad_input_is_refused(data):
    x, y, groups = data
    with pytest.raises(ValueError, match="only one class"):
        Logit().fit(x, np.zeros(len(y)))
    with pytest.raises(ValueError, match="none negative"):
        Logit().fit(x, y, -np.ones(len(y)))
    with pytest.raises(ValueError, match="one entry for each"):
        Logit().fit(x, y, groups=groups[1:])
    with pytest.raises(ValueError, match="must not be negative"):
        Logit(l2=-1).fit(x, y)


# The checks' tables are separable, and only a penalty gives those a unique estimate.
# Their labels are 1 and 2, of which neither is known to mean default.
@pytest.mark.filterwarnings("ignore::obligor.models.estimators.given.InputWarning")
@parametrize_with_checks([Logit(l2=1), Probit(l2=1)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
