"""Time whole commands."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from benchmarks.measuring import Measured, measure

OBLIGOR = [sys.executable, "-c", "from obligor.flows.cli import main; main()"]
Metrics = dict[str, dict[str, float]]
"""By specification."""


def timed(
    *command: object, repeats: int = 1, environment: Mapping[str, str] | None = None
) -> Measured[str]:
    def work() -> str:
        whole = {**os.environ, **(environment or {})}
        done = subprocess.run([*map(str, command)], capture_output=True, text=True, env=whole)
        assert not done.returncode, done.stderr
        return done.stdout

    return measure(work, repeats, children_only=True)


def write_study(folder: Path, study: Mapping[str, Any]) -> Path:
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(dict(study), sort_keys=False), encoding="utf-8")
    return path


@dataclass(frozen=True)
class Installation:
    """A workspace, and the environment of the commands that use it."""

    workspace: Path
    environment: dict[str, str] = field(default_factory=dict)

    def develop(self, study: Path, *, reuse: bool = False, repeats: int = 1) -> Measured[Metrics]:
        """The fastest run. Without `reuse`, each refits every specification."""
        runs = []
        for _ in range(repeats):
            if not reuse:
                shutil.rmtree(self.workspace / "results", ignore_errors=True)
            command = [*OBLIGOR, "develop", study, "--workspace", self.workspace, "--json"]
            runs.append(timed(*command, environment=self.environment))
        best: Measured[Any] = min(runs, key=lambda run: run.seconds)
        specifications = json.loads(best.result)["specifications"]
        return replace(best, result={name: own["metrics"] for name, own in specifications.items()})


def assert_alike(ours: Measured[Metrics], peer: Measured[Metrics], within: float) -> None:
    """In the test AUC of every specification."""
    assert ours.result.keys() == peer.result.keys()
    for name in ours.result:
        aucs = ours.result[name]["test_auc"], peer.result[name]["test_auc"]
        assert abs(aucs[0] - aucs[1]) <= within, (name, aucs)
