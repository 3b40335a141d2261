"""XGBoost with 20 Optuna trials on the public Polish companies, against release 1.

`PUBLIC_DATA` names the folder of polish_5year.arff. A smaller scale runs fewer trials.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import Installation, assert_alike, write_study
from benchmarks.measuring import Finding, speedup


def run(scale: float) -> list[Finding]:
    data = Path(os.environ.get("PUBLIC_DATA", ""), "polish_5year.arff").resolve()
    if not data.exists():
        print("`trials` is skipped: PUBLIC_DATA has no polish_5year.arff.", file=sys.stderr)
        return []
    trials = max(round(20 * scale), 1)
    study = {"name": "polish", "data": {"path": str(data)}, "outcome": {"flag": "class"}}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        both = Installation(folder / "workspace"), Installation.of_release_1(folder / "release")
        small = {"model": "xgboost", "trees": 5}
        for each in both:  # So that neither is timed in a new workspace.
            each.develop(write_study(folder, study | {"specifications": {"trees": small}}))
        tuned = {"model": "xgboost", "trials": trials}
        path = write_study(folder, study | {"specifications": {"trees": tuned}})
        ours, peer = (each.develop(path) for each in both)
    # The two searches share only their first, random trials.
    assert_alike(ours, peer, 0.02)
    what = f"XGBoost with {trials} trials on public data, against release 1"
    return [speedup(what, ours, peer, 2)]
