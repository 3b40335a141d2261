"""Prefect tasks, and everything that reads or writes. `load_model` is public."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..models.model.model import Model

__all__ = ["load_model"]


def load_model(model: str | Path, workspace: str | Path | None = None) -> "Model":
    """Load a JSON file, or `NAME@champion`, `NAME@candidate` or `NAME@VERSION`."""
    from .tracking.loading import load_model  # On call, so that `--help` does not wait for NumPy.

    return load_model(model, workspace)
