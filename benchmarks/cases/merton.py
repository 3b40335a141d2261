"""Merton's equations for two million simulated firms, beside SciPy's root-finder firm by firm."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from obligor.models.estimators.merton import solve_merton

from ..measuring import Finding, measure, measure_peer

_RATE = 0.03
_PEER_FIRMS = 5000


def _by_scipy(equity: float, volatility: float) -> float:
    """The distance to default of a firm with a debt of 1."""

    def miss(guess: np.ndarray) -> list[float]:
        assets, spread = np.exp(guess)
        d1 = (guess[0] + _RATE) / spread + spread / 2
        hedge = assets * special.ndtr(d1)
        price = hedge - np.exp(-_RATE) * special.ndtr(d1 - spread)
        return [price / equity - 1, hedge * spread / (equity * volatility) - 1]

    start = np.log([equity + 1, volatility * equity / (equity + 1)])
    assets, spread = np.exp(optimize.root(miss, start, tol=1e-10).x)
    return (np.log(assets) + _RATE) / spread - spread / 2


def run(scale: float) -> Iterator[Finding]:
    random, count = np.random.default_rng(0), int(2_000_000 * scale)
    equity, volatility = random.lognormal(0.5, 1.2, count), random.lognormal(-0.9, 0.5, count)
    firms = list(zip(equity[:_PEER_FIRMS], volatility[:_PEER_FIRMS], strict=True))
    ours = measure(lambda: solve_merton(equity, volatility, 1, _RATE).distance, repeats=2)
    peer = measure_peer(lambda: [_by_scipy(*firm) for firm in firms])
    np.testing.assert_allclose(ours.result[: len(firms)], peer.result, atol=1e-6)
    yield Finding(
        "Merton solve, against scipy.optimize.root",
        (peer.seconds / len(firms)) / (ours.seconds / count),
        "times as fast per firm",
        f"{count:,} firms in {ours.seconds:.3g} s with {np.isnan(ours.result).sum()} unsolved, "
        f"against {len(firms):,} in {peer.seconds:.3g} s",
    )
