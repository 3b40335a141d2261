"""`obligor develop` on 21 million rows of 57 variables. It needs 24 GB, and 10 GB of disk."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.commands import Installation, assert_alike, write_study
from benchmarks.corporate import STUDY, portfolio
from benchmarks.measuring import Finding


def _write(path: Path, scale: float) -> None:
    portfolio(scale).write_parquet(path)


def run(scale: float) -> list[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        today, study, runs = Installation(folder / "workspace"), write_study(folder, STUDY), []
        for size, repeats in ((scale, 2), (10 * scale, 1)):
            # In a process of its own, whose memory is all returned.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                pool.submit(_write, folder / "firms.parquet", size).result()
            runs.append(today.develop(study, repeats=repeats))
    usual, large = runs
    assert_alike(large, usual, 0.03)
    growth, seconds = (
        large.seconds / usual.seconds,
        f"{usual.seconds:.3g} s to {large.seconds:.3g} s",
    )
    return [
        Finding("ten times the usual rows, time", growth, "times", seconds, at_most=12),
        Finding("ten times the usual rows, memory", large.gigabytes, "GB", at_most=24),
    ]
