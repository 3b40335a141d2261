"""The corporate demo against release 1: new workspace, used workspace, and one edit.

Both run release 1's study of it, on the same files. Its size is fixed.
"""

import tempfile
from pathlib import Path

import yaml

from benchmarks.commands import Installation, assert_alike, write_study
from benchmarks.measuring import Finding, speedup
from obligor.tasks.demos import write_demo


def run(scale: float) -> list[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        todays_demo = write_demo("corporate", folder / "today")
        # The first run on a machine leaves blank databases there, for later new workspaces.
        cache = {"XDG_CACHE_HOME": str(folder / "cache")}
        release = Installation.of_release_1(folder / "release")
        both = Installation(folder / "workspace", cache), release
        earlier = folder / "release/obligor/tasks/demos/corporate.yaml"
        study = yaml.safe_load(earlier.read_text(encoding="utf-8"))
        path = write_study(write_demo("corporate", folder).parent, study)
        first = Installation(folder / "first", cache).develop(path)
        new = [each.develop(path) for each in both]
        used = [each.develop(path, repeats=2) for each in both]
        study["specifications"]["raw_logit"]["l2"] = 1
        write_study(path.parent, study)
        edited = [each.develop(path, reuse=True) for each in both]
        with_levels = both[0].develop(todays_demo)
        todays = yaml.safe_load(todays_demo.read_text(encoding="utf-8"))
        on_dask = both[0].develop(write_study(todays_demo.parent, todays | {"dask": "local"}))
    assert_alike(on_dask, with_levels, 1e-12)
    for ours, peer in (new, used, edited):
        assert_alike(ours, peer, 0.01)
    before, after = used[0].result, edited[0].result
    assert after["scorecard"]["test_auc"] == before["scorecard"]["test_auc"]
    assert after["raw_logit"]["loglik"] != before["raw_logit"]["loglik"], "a stale result"
    return [
        speedup("the demo's first run on a machine, against release 1", first, new[1], 2.5),
        speedup("the demo in a new workspace, against release 1", new[0], new[1], 2.5),
        speedup("the demo in a used workspace, against release 1", used[0], used[1], 2.5),
        speedup("the same with today's choice of levels", with_levels, used[1], 2.5),
        speedup("one specification changed, against release 1", edited[0], edited[1], 4),
        speedup("today's demo with `dask: local`, against none", on_dask, with_levels),
    ]
