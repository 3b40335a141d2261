"""Bootstrap refits of the smooth transition logit, against SciPy's L-BFGS-B from a cold start.

The peers are timed on the first few resamples, and their time is scaled up to all of them. They
get the same standardised columns, and only the distinct rows of a resample with their counts.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from benchmarks.regimes import simulate_regimes
from obligor.models.estimators.regimes.likelihood import Problem
from obligor.models.estimators.regimes.solution import RegimeSolution
from obligor.models.parallel import Runner
from obligor.models.stored import Floats

from ..measuring import Finding, measure, measure_peer, speedup

ROWS, REFITS = 29_244, 1000
# Balanced, as after undersampling, with eight variables.
LOW = (-0.4, 0.2, -0.15, -0.3, -0.05, -0.4, -1.2, -0.3, -0.05)
HIGH = (1.0, -0.05, -0.1, -0.3, -0.35, -0.1, 0.1, -0.3, -0.2)


def _loss(at: Floats, data: Problem, with_gradient: bool) -> float | tuple[float, Floats]:
    gamma, c = np.exp(at[-2]), at[-1]
    g = special.expit(gamma * (data.z - c))
    low, gap = at[:-2].reshape(2, -1) @ data.x
    index = low + g * gap
    loss = float(data.weight @ (np.logaddexp(0, index) - data.y * index))
    if not with_gradient:
        return loss
    residual = data.weight * (special.expit(index) - data.y)
    bend = gamma * residual * gap * g * (1 - g)
    return loss, np.r_[data.x @ residual, data.x @ (residual * g), bend @ (data.z - c), -bend.sum()]


def _cold_fit(data: Problem, analytic: bool) -> Floats:
    start, bounds = np.zeros(2 * len(data.x) + 2), optimize.Bounds(*data.bounds)
    return optimize.minimize(
        _loss, start, (data, analytic), "L-BFGS-B", analytic or None, bounds=bounds
    ).x


def run(scale: float) -> list[Finding]:
    table = simulate_regimes(ROWS, LOW, HIGH, gamma=8.8, threshold=0.96)
    x, q, y = table.drop("q", "defaulted"), table["q"], table["defaulted"].cast(float)
    data = (x.to_numpy(), q.to_numpy(), y.to_numpy(), np.ones(ROWS))
    resampling = RegimeSolution.of(data, x.columns, "q").resampling(seed=0)
    refits = max(round(REFITS * scale), 30)
    ours = measure(lambda: resampling.run(refits, Runner()))
    if np.isnan(ours.result).any():
        raise AssertionError("some refits have no estimate")

    findings = []
    for kind, count, target in (("numeric", 5, 40), ("analytic", 30, 3)):
        samples = [resampling.problem.reweighted(resampling.counts(i)) for i in range(count)]
        peer = measure_peer(
            lambda samples=samples, kind=kind: [_cold_fit(s, kind == "analytic") for s in samples]
        )
        gap = np.abs(peer.result - ours.result[:count]) / ours.result.std(axis=0)
        if gap.max() > 0.1:
            raise AssertionError(f"the estimates differ by {gap.max():.2f} standard errors")
        peer = replace(peer, seconds=peer.seconds * refits / count)
        what = f"{refits:,} bootstrap refits, against L-BFGS-B with {kind} gradients"
        findings.append(speedup(what, ours, peer, target))
    return findings
