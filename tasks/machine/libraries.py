"""The libraries on whose versions a model's numbers depend."""

from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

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
