"""One search of 20 XGBoost trials on two local Dask workers, against one. 21,430 rows."""

import tempfile
from pathlib import Path

from benchmarks.commands import Installation, assert_alike, write_study
from benchmarks.corporate import STUDY, portfolio
from benchmarks.measuring import Finding, speedup


def run(scale: float) -> list[Finding]:
    tuned = {"trees": {"model": "xgboost", "trials": max(round(20 * scale), 2)}}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        portfolio(0.01).write_parquet(folder / "firms.parquet")
        today = Installation(folder / "workspace")
        today.develop(write_study(folder, STUDY))  # So that neither is timed in a new workspace.
        one, two = (
            today.develop(write_study(folder, STUDY | {"specifications": tuned, "dask": workers}))
            for workers in (1, 2)
        )
    assert_alike(two, one, 1e-12)
    return [speedup("trials on two Dask workers, against one", two, one, 1)]
