"""XGBoost with 20 Optuna trials on the public Polish companies.

`PUBLIC_DATA` names the folder of polish_5year.arff. A smaller scale runs fewer trials.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import Installation, write_study
from benchmarks.measuring import Finding


def run(scale: float) -> list[Finding]:
    data = Path(os.environ.get("PUBLIC_DATA", ""), "polish_5year.arff").resolve()
    if not data.exists():
        print("`trials` is skipped: PUBLIC_DATA has no polish_5year.arff.", file=sys.stderr)
        return []
    trials = max(round(20 * scale), 1)
    study = {"name": "polish", "data": {"path": str(data)}, "outcome": {"flag": "class"}}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        today, runs = Installation(folder / "workspace"), []
        # The first run is not timed, as it creates the workspace.
        for settings in ({"trees": 5}, {"trials": trials}):
            specifications = {"specifications": {"trees": {"model": "xgboost"} | settings}}
            runs.append(today.develop(write_study(folder, study | specifications)))
    return [Finding(f"XGBoost with {trials} trials on public data", runs[-1].seconds, "s")]
