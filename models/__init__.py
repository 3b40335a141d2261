"""Pure numerics. The estimators named here are public and need no server."""

from importlib import import_module
from typing import Any

# Imported on first use, so that reading a model file does not load every library.
_HOMES = {
    "Logit": "estimators.binary",
    "PanelProbit": "estimators.panel.estimators",
    "PanelTobit": "estimators.panel.estimators",
    "Probit": "estimators.binary",
    "SmoothTransitionLogit": "estimators.regimes.estimator",
    "Tobit": "estimators.panel.estimators",
    "WoeEncoder": "estimators.woe",
    "naive_merton": "estimators.merton",
    "solve_merton": "estimators.merton",
}
__all__ = list(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
