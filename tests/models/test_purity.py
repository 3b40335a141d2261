"""What import-linter cannot see of the numerics."""

import ast
import doctest
from pathlib import Path

import pytest

from obligor import models


def test_the_numerics_open_no_file():
    calls = [
        (file.name, getattr(node.func, "attr", getattr(node.func, "id", "")))
        for file in Path(models.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Call)
    ]
    assert len(calls) > 1000
    touching = [c for c in calls if c[1] == "open" or c[1].startswith(("read_", "write_", "scan_"))]
    assert touching == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name in models.__all__ if name[0].isupper()])
def test_each_public_estimator_has_an_example_that_holds(name):
    example, *_ = doctest.DocTestFinder(recurse=False).find(getattr(models, name))
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed
