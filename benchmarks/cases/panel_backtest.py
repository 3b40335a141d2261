"""A dynamic probit with random effects, refitted at 24 origins from a warm start."""

from collections.abc import Iterator

import numpy as np

from obligor.models.backtest.origins import plan_origins
from obligor.models.backtest.refitting import Refit, refit

from ..measuring import Finding, measure, speedup
from ..registers import STUDY, register, sample_of

NAME = "dynamic panel_probit"


def run(scale: float) -> Iterator[Finding]:
    sample = sample_of(register(scale))
    origins = plan_origins(sample, STUDY)

    def backtest() -> list[Refit]:
        first = refit(NAME, sample, STUDY, origins[0], None)
        return [first, *(refit(NAME, sample, STUDY, origin, first) for origin in origins[1:])]

    whole = measure(backtest)
    assert all(found.model.converged for found in whole.result), "a fit did not converge"
    what = f"Random-effects backtest, {len(origins)} origins, {sample.eligible.height:,} rows"
    yield Finding(what, whole.seconds, "s", f"{whole.gigabytes:.1f} GB")

    warm = measure(lambda: refit(NAME, sample, STUDY, origins[-1], whole.result[0]))
    cold = measure(lambda: refit(NAME, sample, STUDY, origins[-1], None))
    estimates = (found.result.model.predictor.coefficients for found in (warm, cold))
    assert np.allclose(*estimates, atol=1e-5), "the warm start changed the estimates"
    yield speedup("Its last origin, warm against cold", warm, cold)
