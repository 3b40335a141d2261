"""A linear model of the log-odds of a default rate."""

from typing import Literal

from ..macro_models import MacroSpecification


class MacroLinear(MacroSpecification):
    model: Literal["macro_linear"]
