"""`obligor.fit` beside a plain script on 2.1 million rows, and a refit in a warm process."""

import sys
import tempfile
from pathlib import Path

import polars as pl

import obligor
from benchmarks.commands import Installation, timed, write_study
from benchmarks.corporate import STUDY, TEST_FROM, portfolio
from benchmarks.measuring import Finding, measure, speedup
from obligor.tasks.demos import write_demo

SCRIPTS = Path(__file__).parents[1]


def _large(folder: Path, scale: float) -> list[Finding]:
    """Both scripts start Python, import their libraries and read the same Parquet file."""
    data = folder / "firms.parquet"
    portfolio(scale).write_parquet(data)
    study = write_study(folder, STUDY)
    ours = timed(sys.executable, SCRIPTS / "fit_scorecard.py", data, study, repeats=2)
    peer = timed(sys.executable, SCRIPTS / "plain_scorecard.py", data, TEST_FROM)
    assert abs(float(ours.result) - float(peer.result.split()[-1])) < 0.01, (ours, peer)
    return [
        speedup("fit, against a plain script", ours, peer, 4),
        Finding("fit, peak memory", ours.gigabytes, "GB", "with the caller's frame", at_most=3),
    ]


def _warm(folder: Path) -> Finding:
    study = write_demo("corporate", folder)
    command = Installation(folder / "workspace").develop(study, repeats=2)
    firms = pl.read_csv(study.with_name("simulated_firms.csv"))
    warm = measure(lambda: obligor.fit(firms, study).metrics, repeats=3)
    assert warm.result == command.result
    return speedup("the demo's study refitted, against `develop`", warm, command, 5)


def run(scale: float) -> list[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        return [_warm(Path(scratch)), *_large(Path(scratch), scale)]
