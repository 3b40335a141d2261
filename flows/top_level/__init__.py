"""Develop, backtest and recalibrate corporate probability-of-default models.

`fit`, `validate` and `provision` work on frames and start no server. `develop`, `backtest`,
`recalibrate` and `project` run a study file in Prefect and record it in MLflow. Each name is
imported when it is first used, so importing this package takes no time.
"""

# This file is installed as obligor/__init__.py: see package-dir in pyproject.toml.
from importlib import import_module
from typing import Any

_MODULES = {
    "tasks.python.fitting": ["fit"],
    "tasks.python.validating": ["validate"],
    "tasks.python.provisioning": ["provision"],
    "tasks": ["load_model"],
    "flows": ["develop", "backtest", "recalibrate", "project"],
    "conf": ["InputError", "RunError"],
    "models": [
        *("WoeEncoder", "Logit", "Probit", "SmoothTransitionLogit"),
        *("Tobit", "PanelProbit", "PanelTobit", "solve_merton", "naive_merton"),
    ],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = list(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'obligor' has no attribute {name!r}")
    return getattr(import_module(f"obligor.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
