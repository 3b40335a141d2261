"""A random-effects probit of 52,000 rows and 30 columns at 13 nodes, against glmm."""

from collections.abc import Iterator

import glmm
import numpy as np

from obligor.models import PanelProbit

from ..measuring import Finding, measure, measure_peer, speedup

ROWS, COLUMNS, PERIODS, NODES = 52_000, 30, 13, 13


def run(scale: float) -> Iterator[Finding]:
    random, rows = np.random.default_rng(0), int(ROWS * scale)
    x, firm = random.normal(size=(rows, COLUMNS)), np.arange(rows) // PERIODS
    latent = x @ random.normal(0, 0.15, COLUMNS) - 2 + 0.8 * random.normal(size=rows)[firm]
    y = (latent + random.normal(size=rows) > 0).astype(float)
    names = [f"x{j}" for j in range(COLUMNS)]
    data = dict(zip(names, x.T.copy(), strict=True)) | {"y": y, "firm": firm.astype(str)}
    formula = f"y ~ {' + '.join(names)} + (1 | firm)"

    ours = measure(lambda: PanelProbit(nodes=NODES).fit(x, y, groups=firm), repeats=3)
    peer = measure_peer(lambda: glmm.fit(data, formula, "binomial", link="probit", nagq=NODES))
    assert abs(ours.result.loglik_ - peer.result.loglik) < 0.01, "the likelihoods differ"
    assert np.allclose(ours.result.coef_, peer.result.beta[1:], atol=0.002), "the estimates differ"
    yield speedup(f"Random-effects probit, {rows:,} rows, against glmm", ours, peer, at_least=15)
