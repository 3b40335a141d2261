"""Prefect tasks, and everything that reads or writes. `load_model` is public."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..models.model.model import Model

__all__ = ["load_model"]


def load_model(model: str | Path, workspace: str | Path | None = None) -> "Model":
    """Load a fitted model from its file or from the registry.

    Args:
        model: The path of a JSON file, or `NAME@champion`, `NAME@candidate` or `NAME@VERSION`.
        workspace: The workspace whose registry holds the model. A file needs none.

    Returns:
        The model, whose `score` gives PDs.

    Raises:
        InputError: There is no such model, or its file is damaged.
    """
    from .tracking.loading import load_model  # On call, so that `--help` does not wait for NumPy.

    return load_model(model, workspace)
