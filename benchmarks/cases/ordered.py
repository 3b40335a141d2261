"""An ordered logit of 17 grades on 10 variables and 100,000 rows, against statsmodels."""

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel

from benchmarks.measuring import Finding, measure, measure_peer, speedup
from obligor.models.estimators.ordered import fit_ordered


def run(scale: float) -> list[Finding]:
    rows, random = int(100_000 * scale), np.random.default_rng(0)
    x = random.normal(size=(rows, 10))
    latent = x @ np.linspace(-0.8, 0.8, 10) + random.logistic(size=rows)
    y, names = np.searchsorted(np.linspace(-5, 5, 16), latent) + 1.0, list("abcdefghij")
    ours = measure(lambda: fit_ordered(x, y, np.ones(rows), names, probit=False)[0], repeats=3)

    def with_statsmodels() -> tuple[np.ndarray, np.ndarray]:
        fit = OrderedModel(y, x, distr="logit").fit(method="lbfgs", maxiter=1000, disp=0)
        return fit.params[:10], fit.bse[:10]

    peer = measure_peer(with_statsmodels)
    errors = np.sqrt(np.diag(ours.result.covariance))[-10:]
    np.testing.assert_allclose([ours.result.slopes, errors], peer.result, atol=1e-3)
    return [speedup("ordered logit with errors, against statsmodels", ours, peer, 10)]
