"""The linearity test and the bootstrap."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

from benchmarks.regimes import simulate_regimes
from obligor.models import Logit, SmoothTransitionLogit
from obligor.models.estimators.regimes.likelihood import Problem, local_maximum
from obligor.models.estimators.regimes.linearity import linearity_test
from obligor.models.estimators.regimes.solution import RegimeSolution
from obligor.models.parallel import Runner

LOW, HIGH = (-2.5, 1.0, -0.5), (-0.8, -0.6, -1.2)


def arrays(table):
    x, y = table["x1", "x2"].to_numpy(), table["defaulted"].cast(float).to_numpy()
    return x, table["q"].to_numpy(), y, np.ones(len(y))


def under_a_logit(x, q, y, weight):
    logit = Logit().fit(x, y, weight)
    problem = Problem(np.c_[np.ones(len(y)), x].T, q, y, weight, (0, 1))
    return problem, np.r_[logit.intercept_, logit.coef_]


def linearity(*data):
    return linearity_test(*under_a_logit(*data), None)


def test_linearity_is_the_score_test_of_statsmodels():
    x, q, y, weight = arrays(simulate_regimes(2000, LOW, (-2.3, 0.8, -0.5)))
    design = sm.add_constant(x)
    peer = sm.GLM(y, design, sm.families.Binomial()).fit()
    test = peer.score_test(exog_extra=design * stats.rankdata(q)[:, None])
    expected = (test.statistic.item(), 3, test.pvalue.item())
    assert linearity(x, q, y, weight) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_linearity_is_rejected_at_the_nominal_rate_on_linear_data():
    samples = (arrays(simulate_regimes(1000, LOW, LOW, seed=seed)) for seed in range(300))
    p = np.array([linearity(*sample)[2] for sample in samples])
    assert 0.03 < np.mean(p < 0.05) < 0.07
    assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_linearity_keeps_its_size_when_an_obligors_rows_are_alike():
    obligors, rejected = np.arange(1500) // 5, []
    for seed in range(300):
        random = np.random.default_rng(seed)
        x1, x2, q, luck = 0.8 * random.normal(size=(4, 300))[:, obligors] + random.normal(
            0, 0.6, (4, 1500)
        )
        y = (special.ndtr(luck) < special.expit(-2 + x1 - x2 / 2)).astype(float)
        null = under_a_logit(np.c_[x1, x2], q, y, np.ones(1500))
        rejected.append([linearity_test(*null, given)[2] < 0.05 for given in (obligors, None)])
    clustered, naive = np.mean(rejected, axis=0)
    assert 0.02 < clustered < 0.08
    assert naive > 0.12


@pytest.fixture(scope="module")
def table():
    """Regimes so distinct that the estimates are close to normal."""
    return simulate_regimes(3000, (-1, 2, -1), (1, -2, 1), gamma=10, threshold=0.6)


@pytest.mark.slow
def test_bootstrap_intervals_agree_with_the_hessian_and_resample_obligors(table):
    # Each obligor's row four times over: four times the rows, and no more information.
    copies = table[np.repeat(np.arange(3000), 4)]
    fit = SmoothTransitionLogit("q", bootstrap=150)
    fit.fit(copies.drop("defaulted"), copies["defaulted"], groups=np.arange(12_000) // 4)
    wald = SmoothTransitionLogit("q").fit(table.drop("defaulted"), table["defaulted"]).summary()
    width, expected = (found["upper"] - found["lower"] for found in (fit.intervals_, wald))
    assert (fit.intervals_["replicates"] == 150).all()
    np.testing.assert_allclose(width, expected, rtol=0.3)


class Elsewhere(Runner):
    def map(self, work, batches):
        return [pickle.loads(pickle.dumps(work))(batch) for batch in reversed(batches)][::-1]


def test_replicates_are_full_refits_that_do_not_depend_on_their_batch(table):
    resampling = RegimeSolution.of(arrays(table), ["x1", "x2"], "q").resampling(seed=3)
    found = resampling.run(110, Elsewhere())
    np.testing.assert_array_equal(found[97:103], resampling.refit(range(97, 103)))
    for replicate in range(5):
        sample = resampling.problem.reweighted(resampling.counts(replicate))
        exact = local_maximum(sample, resampling.estimate).parameters
        assert (np.abs(found[replicate] - exact) < 0.02 * found.std(axis=0)).all()
