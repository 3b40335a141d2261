"""The libraries and the source on which a model's numbers depend."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

_NUMERICAL = (
    *("numpy", "scipy", "pandas", "polars", "scikit-learn", "statsmodels"),
    *("pygam", "optuna", "numba", "xgboost"),
    # The readers decide which values a fit sees, and sqlglot what its expressions mean.
    *("pyarrow", "pyreadstat", "fastexcel", "python-calamine", "sqlalchemy", "sqlglot"),
)


def _version(name: str) -> str:
    if name == "xgboost":
        with suppress(PackageNotFoundError):
            return version("xgboost-cpu")  # Its name wherever there is such a wheel.
    return version(name)


@cache
def numerical_versions() -> dict[str, str]:
    return {name: _version(name) for name in _NUMERICAL}


def source_files() -> Iterator[tuple[str, bytes]]:
    """Yield the installed path and the content of each of obligor's files that a model needs."""
    for package in ("conf", "models", "tasks"):
        spec = find_spec(f"obligor.{package}")
        assert spec and spec.origin
        root = Path(spec.origin).parent
        for path in sorted(root.rglob("*.py"), key=Path.as_posix):
            yield f"obligor/{package}/{path.relative_to(root).as_posix()}", path.read_bytes()
