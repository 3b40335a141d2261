"""A logit of 20 variables with standard errors, against statsmodels and glum."""

import numpy as np
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor

from benchmarks.corporate import VARIABLES, portfolio
from benchmarks.measuring import Finding, measure, measure_peer, speedup
from obligor.models import Logit, WoeEncoder


def run(scale: float) -> list[Finding]:
    firms = portfolio(scale)
    y = firms["defaulted"].to_numpy().astype(float)
    x = WoeEncoder().fit_transform(firms[VARIABLES[:20]], y)
    del firms
    ours = measure(lambda: Logit().fit(x, y).summary(), repeats=3)
    glum = measure_peer(
        lambda: GeneralizedLinearRegressor(family="binomial", alpha=0).fit(x, y), repeats=3
    )
    design = sm.add_constant(x)

    def with_statsmodels() -> tuple[np.ndarray, np.ndarray]:
        fit = sm.Logit(y, design, check_rank=False).fit(disp=0)
        return fit.params, fit.bse

    statsmodels = measure_peer(with_statsmodels, repeats=2)
    estimates, errors = ours.result["estimate"], ours.result["std_error"]
    np.testing.assert_allclose([estimates, errors], statsmodels.result, rtol=1e-5)
    np.testing.assert_allclose(estimates[1:], glum.result.coef_, atol=1e-3)
    return [
        speedup("logit with errors, against statsmodels", ours, statsmodels, 4),
        speedup("logit with errors, against glum without", ours, glum, 2),
    ]
