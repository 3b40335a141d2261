"""`obligor develop` of a scorecard from file to report, its growth with the rows, and `--help`."""

import sys
import tempfile
from pathlib import Path

from benchmarks.commands import OBLIGOR, Installation, Metrics, timed, write_study
from benchmarks.corporate import STUDY, TEST_FROM, portfolio
from benchmarks.measuring import Finding, Measured, speedup


def _develop(folder: Path, scale: float) -> Measured[Metrics]:
    portfolio(scale).write_parquet(folder / "firms.parquet")
    return Installation(folder / "workspace").develop(write_study(folder, STUDY), repeats=2)


def run(scale: float) -> list[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small, ours = _develop(folder, scale / 10), _develop(folder, scale)
        script = Path(__file__).parents[1] / "plain_scorecard.py"
        peer = timed(sys.executable, script, folder / "firms.parquet", TEST_FROM)
    auc = ours.result["scorecard"]["test_auc"]
    assert abs(auc - float(peer.result.split()[-1])) < 0.01, (auc, peer.result)
    seconds = f"{small.seconds:.3g} s to {ours.seconds:.3g} s"
    memory = f"{small.gigabytes:.2g} GB to {ours.gigabytes:.2g} GB"
    growth = ours.seconds / small.seconds, ours.gigabytes / small.gigabytes
    help_seconds = timed(*OBLIGOR, "--help", repeats=5).seconds
    return [
        speedup("develop, against a plain script", ours, peer),
        Finding("develop, peak memory", ours.gigabytes, "GB", "with Prefect's server", at_most=3),
        Finding("ten times the rows, time", growth[0], "times", seconds, at_most=12),
        Finding("ten times the rows, memory", growth[1], "times", memory, at_most=10),
        Finding("obligor --help", help_seconds, "s", at_most=0.5),
    ]
