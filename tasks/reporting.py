from .steps.reporting import publish

__all__ = ["publish"]
