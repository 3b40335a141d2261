"""Bin and encode all variables, against optbinning and fastbinning."""

import numpy as np
from fastbinning import NumericalBinning
from optbinning import BinningProcess

from benchmarks.corporate import VARIABLES, portfolio
from benchmarks.measuring import Finding, measure, speedup
from obligor.models import WoeEncoder
from obligor.models.estimators.binning.table import iv_terms
from obligor.models.parallel import cores, in_threads


def _iv(woe: np.ndarray, y: np.ndarray) -> float:
    """One yardstick for all: the IV of the groups that an encoding tells apart."""
    _, group = np.unique(woe, return_inverse=True)
    return float(iv_terms(np.bincount(group).astype(float), np.bincount(group, y)).sum())


def run(scale: float) -> list[Finding]:
    firms = portfolio(scale)
    x, y = firms[VARIABLES].to_pandas(), firms["defaulted"].to_numpy().astype(np.int32)
    del firms

    def ivs(columns: np.ndarray) -> np.ndarray:
        return np.array([_iv(column, y) for column in columns])

    # The same constraints: monotone, at most 10 bins, each with 5% of the rows and 5 defaults.
    ours = measure(lambda: WoeEncoder(trend="monotone", relax=False).fit_transform(x, y), repeats=2)
    own = ivs(ours.result.T)
    ours = ours.without_result()

    def fast(name: str) -> np.ndarray:
        return NumericalBinning(10, 0.05, 1.0).fit_transform(x[name].to_numpy(), y)

    fastbinning = min(
        measure(lambda: [fast(name) for name in VARIABLES], repeats=2).without_result(),
        measure(lambda: in_threads(fast, VARIABLES), repeats=2).without_result(),
        key=lambda measured: measured.seconds,
    )
    rules = {"monotonic_trend": "auto_asc_desc", "min_bin_n_event": 5}
    process = BinningProcess(
        VARIABLES,
        max_n_bins=10,
        min_bin_size=0.05,
        binning_fit_params=dict.fromkeys(VARIABLES, rules),
        n_jobs=cores(),
    )
    optbinning = measure(lambda: process.fit_transform(x, y, metric_missing="empirical"))
    share = own / ivs(optbinning.result.to_numpy().T)
    assert 0.9 < np.median(share) < 1.1, share
    total = own.sum() / (own / share).sum()
    return [
        speedup("bin and encode, against optbinning", ours, optbinning, 30),
        speedup("bin and encode, against fastbinning", ours, fastbinning, 2),
        Finding(
            "IV, as a share of optbinning's",
            100 * total,
            "%",
            f"summed over {len(own)} variables; the lowest is {share.min():.1%}",
            at_least=99,
        ),
    ]
