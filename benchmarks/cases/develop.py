"""`obligor develop` of a scorecard from file to report, its growth with the rows, and `--help`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.corporate import portfolio
from benchmarks.measuring import Finding, Measured, measure, speedup

OBLIGOR = [sys.executable, "-c", "from obligor.flows.cli import main; main()"]
TEST_FROM = 2021


def _timed(*command: object, repeats: int = 1) -> Measured[str]:
    def work() -> str:
        done = subprocess.run([*map(str, command)], capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return done.stdout

    return measure(work, repeats, children_only=True)


def _develop(folder: Path, scale: float) -> Measured[str]:
    portfolio(scale).write_parquet(folder / "firms.parquet")
    study = {
        "name": "simulated-benchmark",
        "data": {"path": "firms.parquet", "id": "firm", "time": "year", "simulated": True},
        "outcome": {"flag": "defaulted"},
        "split": {"test_from": TEST_FROM},
        "specifications": {"scorecard": {"model": "logit", "encoding": "woe"}},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study), encoding="utf-8")
    command = ["develop", folder / "study.yaml", "--workspace", folder / "workspace", "--json"]
    return _timed(*OBLIGOR, *command, repeats=2)


def run(scale: float) -> list[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small, ours = _develop(folder, scale / 10), _develop(folder, scale)
        script = Path(__file__).parents[1] / "plain_scorecard.py"
        peer = _timed(sys.executable, script, folder / "firms.parquet", TEST_FROM)
    auc = json.loads(ours.result)["specifications"]["scorecard"]["metrics"]["test_auc"]
    assert abs(auc - float(peer.result.split()[-1])) < 0.01, (auc, peer.result)
    seconds = f"{small.seconds:.3g} s to {ours.seconds:.3g} s"
    memory = f"{small.gigabytes:.2g} GB to {ours.gigabytes:.2g} GB"
    growth = ours.seconds / small.seconds, ours.gigabytes / small.gigabytes
    help_seconds = _timed(*OBLIGOR, "--help", repeats=5).seconds
    return [
        speedup("develop, against a plain script", ours, peer, 5),
        Finding("develop, peak memory", ours.gigabytes, "GB", "with Prefect's server", at_most=4),
        Finding("ten times the rows, time", growth[0], "times", seconds, at_most=12),
        Finding("ten times the rows, memory", growth[1], "times", memory, at_most=10),
        Finding("obligor --help", help_seconds, "s", at_most=0.5),
    ]
