"""`python -m benchmarks.bin_quality polish_5year.arff [--earlier FOLDER]`: how good the bins are.

Their IV beside optbinning's on public data, their CPU time beside that of an earlier release, and
how often simulated noise gets a constraint relaxed. FOLDER holds that release's `obligor` package.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import polars as pl
from scipy.io import arff

from obligor.models import WoeEncoder

TRENDS = {"monotone": "auto_asc_desc", "auto": "auto"}
ROUNDS = 5


def read(path: str) -> tuple[pd.DataFrame, np.ndarray]:
    x = pd.DataFrame(arff.loadarff(path)[0])
    return x, (x.pop("class") == b"1").to_numpy().astype(int)


def compare_iv(x: pd.DataFrame, y: np.ndarray) -> None:
    """Under the same constraints: at most 10 bins, each with 5% of the rows and 5 defaults."""
    from optbinning import OptimalBinning

    # Release 1, which also runs this file, has it elsewhere.
    from obligor.models.estimators.binning.table import iv_terms

    for trend, theirs in TRENDS.items():
        peer = []
        for name in x:
            binning = OptimalBinning(
                monotonic_trend=theirs, max_n_bins=10, min_bin_size=0.05, min_bin_n_event=5
            )
            cuts, values = binning.fit(x[name].to_numpy(), y).splits, x[name].to_numpy()
            bins = np.where(np.isnan(values), len(cuts) + 1, np.digitize(values, cuts))
            peer.append(iv_terms(np.bincount(bins).astype(float), np.bincount(bins, y)).sum())
        counted = np.array(peer) > 0.02
        share = (
            WoeEncoder(trend=trend, relax=False).fit(x, y).iv_[counted] / np.array(peer)[counted]
        )
        print(
            f"trend {trend}: IV is a median {np.median(share):.1%} of optbinning's and "
            f"{share.min():.1%} at worst, over the {len(share)} variables with an IV above 0.02"
        )


def cpu_seconds(x: pd.DataFrame, y: np.ndarray, trend: str) -> float:
    runs = []
    for _ in range(ROUNDS):
        start = time.process_time()
        WoeEncoder(trend=trend).fit(x, y)
        runs.append(time.process_time() - start)
    return min(runs)


def compare_time(path: str, earlier: str) -> None:
    """The two releases take turns, each in processes of its own."""

    def timed(changes: dict[str, str]) -> list[float]:
        command = [sys.executable, __file__, path, "--inside"]
        return list(map(float, subprocess.check_output(command, env=os.environ | changes).split()))

    rounds = [[timed({}), timed({"PYTHONPATH": earlier})] for _ in range(3)]
    for trend, now, then in zip(TRENDS, *np.min(rounds, axis=0), strict=True):
        print(f"trend {trend}: {now:.3f} s of CPU against {then:.3f} s, {now / then:.2f} times")


def count_false_relaxations(draws: int = 400) -> None:
    from obligor.conf.preparation import VariableRules
    from obligor.models.estimators.binning.cutting import BinningOutcome, fit_bins

    random, firms = np.random.default_rng(0), 3000
    rare = 1 / np.arange(1, 61) / (1 / np.arange(1, 61)).sum()
    kinds = {
        "ratio": lambda: random.normal(size=firms),
        "grade": lambda: random.integers(0, 8, firms) * 1.0,
        "2% flag": lambda: (random.random(firms) < 0.02) * 1.0,
        "60 categories": lambda: random.choice(60, firms, p=rare).astype(str),
    }
    print(f"Simulated noise, {draws} variables each: share relaxed / share with a proven IV")
    for defaults, windows in ((8, 1), (30, 1), (300, 1), (30, 4)):
        firm = np.repeat(np.arange(firms), windows)
        y = (firm < defaults) * 1.0
        target, cells = BinningOutcome(y, np.ones(len(y)), firm[y > 0]), []
        for kind, draw in kinds.items():
            values = (pl.Series("x", draw()[firm]) for _ in range(draws))
            fits = [fit_bins(x, target, VariableRules()) for x in values]
            relaxed, proven = np.mean([(bool(f.relaxed), f.evidence.iv > 0) for f in fits], axis=0)
            cells.append(f"{kind} {relaxed:.1%} / {proven:.1%}")
        print(f"{defaults} defaults, each in {windows} row(s): {', '.join(cells)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--earlier")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    x, y = read(options.data)
    if options.inside:
        print(*(cpu_seconds(x, y, trend) for trend in TRENDS))
        return
    compare_iv(x, y)
    if options.earlier:
        compare_time(options.data, options.earlier)
    count_false_relaxations()


if __name__ == "__main__":
    main()
