"""The schema of studies and settings. The errors named here are public."""

from .errors import InputError, RunError

__all__ = ["InputError", "RunError"]
