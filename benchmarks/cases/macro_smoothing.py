"""The search for spline penalties by GCV against pyGAM's, on a simulated monthly series."""

import numpy as np
import pygam
from threadpoolctl import threadpool_limits

from obligor.models.estimators.series.smoothing import Smoother, draw_penalties
from obligor.models.stored import Floats

from ..measuring import Finding, measure, measure_peer, speedup


def run(scale: float) -> list[Finding]:
    random = np.random.default_rng(0)
    x = random.normal(size=(120, 2))
    y = -4 + 0.4 * np.maximum(x[:, 0], 0) + 0.2 * np.sin(2 * x[:, 1]) + random.normal(0, 0.1, 120)
    draws = draw_penalties(random, max(round(2000 * scale), 10), 2)

    def batched() -> Floats:
        return draws[Smoother.of(x, y, [True, True], 20).gcv(draws).argmin()]

    def gridsearch() -> Floats:
        gam = pygam.LinearGAM(pygam.s(0) + pygam.s(1))  # pyright: ignore[reportArgumentType]
        gam.gridsearch(x, y, lam=draws, objective="GCV", progress=False)
        return np.ravel(gam.lam)

    with threadpool_limits(1):
        ours = measure(batched, 3)
    peer = measure_peer(gridsearch)
    if not np.allclose(ours.result, peer.result):
        raise AssertionError(f"GCV chose {ours.result}, but pyGAM chose {peer.result}.")
    what = f"GCV over {len(draws):,} smoothing draws, against pyGAM's gridsearch"
    return [speedup(what, ours, peer, at_least=20)]
