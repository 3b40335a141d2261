"""Imports point down only, and the numerics touch neither servers nor files."""

import ast
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "conf": {"obligor.models", "obligor.tasks", "obligor.flows", "prefect", "mlflow"},
    "models": {"obligor.tasks", "obligor.flows", "prefect", "mlflow", "matplotlib", "pathlib"},
    "tasks": {"obligor.flows"},
}


def nodes(layer):
    files = sorted((ROOT / layer).rglob("*.py"))
    assert files
    return [(file, node) for file in files for node in ast.walk(ast.parse(file.read_bytes()))]


def imported(file, node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        package = ".".join(["obligor", *file.relative_to(ROOT).parts[:-1]])
        module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        return [f"{module}.{alias.name}" for alias in node.names]
    return []


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_point_down(layer):
    upward = [
        f"{file.relative_to(ROOT)} imports {name}"
        for file, node in nodes(layer)
        for name in imported(file, node)
        if any(f"{name}.".startswith(f"{banned}.") for banned in FORBIDDEN[layer])
    ]
    assert upward == []


def test_models_open_no_file():
    calls = [
        (file.name, getattr(node.func, "attr", getattr(node.func, "id", "")))
        for file, node in nodes("models")
        if isinstance(node, ast.Call)
    ]
    touching = [c for c in calls if c[1] == "open" or c[1].startswith(("read_", "write_", "scan_"))]
    assert touching == []
