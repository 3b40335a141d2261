"""The corporate demo: in a new workspace, in a used one, after one edit, and on Dask."""

import tempfile
from pathlib import Path

import yaml

from benchmarks.commands import Installation, Metrics, assert_alike, write_study
from benchmarks.measuring import Finding, Measured
from obligor.tasks.demos import write_demo


def run(scale: float) -> list[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path = write_demo("corporate", folder)
        study = yaml.safe_load(path.read_text(encoding="utf-8"))
        # The first run on a machine leaves blank databases there, for later new workspaces.
        cache = {"XDG_CACHE_HOME": str(folder / "cache")}
        first = Installation(folder / "first", cache).develop(path)
        today = Installation(folder / "workspace", cache)
        new, used = today.develop(path), today.develop(path, repeats=2)
        on_dask = today.develop(write_study(path.parent, study | {"dask": "local"}))
        study["specifications"]["raw_logit"]["l2"] = 1
        edited = today.develop(write_study(path.parent, study), reuse=True)
    assert_alike(on_dask, used, 1e-12)
    before, after = used.result, edited.result
    assert after["scorecard"]["test_auc"] == before["scorecard"]["test_auc"]
    assert after["raw_logit"]["loglik"] != before["raw_logit"]["loglik"], "a stale result"
    runs: dict[str, Measured[Metrics]] = {
        "the demo's first run on a machine": first,
        "the demo in a new workspace": new,
        "the demo in a used workspace": used,
        "one specification changed": edited,
        "the demo with `dask: local`": on_dask,
    }
    return [Finding(what, run.seconds, "s") for what, run in runs.items()]
