from .steps.estimation import develop_specification, failure

__all__ = ["develop_specification", "failure"]
