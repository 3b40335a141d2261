"""The demo from a built wheel, outside the checkout, in a folder whose path has a space."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.conftest import python_path, without_servers

pytestmark = pytest.mark.server

ROOT = Path(__file__).parents[2]


def test_the_wheel_installs_one_name_and_its_demo_runs(tmp_path):
    source, site, folder = tmp_path / "source", tmp_path / "site", tmp_path / "my models"
    for package in ("conf", "models", "tasks", "flows"):
        shutil.copytree(ROOT / package, source / package, ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "uv", "build", "--quiet", "--wheel", "--out-dir", tmp_path]
    # uv needs the developer's own settings, which name the package index.
    usual = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    subprocess.run([*build, "--python", sys.executable, source], check=True, env=usual)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"obligor"}
    sources = {path.relative_to(source) for path in source.glob("[cmtf]*/**/*.*")}
    sources.add(Path("__init__.py"))
    assert sources == {path.relative_to(site / "obligor") for path in site.glob("obligor/**/*.*")}

    folder.mkdir()
    program = (
        "import sys, obligor.flows.cli as cli; assert cli.__file__.startswith(sys.argv[1]);"
        "import obligor; assert obligor.fit; cli.main(['demo', '--json'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, site],
        cwd=folder,
        env=without_servers() | {"PYTHONPATH": python_path(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["specifications"]["scorecard"]["metrics"]["test_auc"] > 0.8
    assert "Simulated data" in Path(summary["report"]).read_text(encoding="utf-8")
    assert "Warning" not in done.stderr
    assert (folder / "obligor-workspace" / "demo" / "corporate" / "study.yaml").exists()
