"""Where a statistical test turns amber or red."""

from typing import Self

from pydantic import model_validator

from .section import Probability, Section


class Thresholds(Section):
    amber_p: Probability = 0.05
    """A p-value below this is amber."""
    red_p: Probability = 0.01
    """A p-value below this is red."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.red_p > self.amber_p:
            raise ValueError("red_p must not exceed amber_p.")
        return self
