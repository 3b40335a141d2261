"""Where a statistical test turns amber or red."""

from typing import Self

from pydantic import Field, model_validator

from .section import Probability, Section, Share


class Thresholds(Section):
    amber_p: Probability = 0.05
    """A p-value below this is amber."""
    red_p: Probability = 0.01
    """A p-value below this is red."""
    amber_psi: float = Field(default=0.1, gt=0)
    """A population stability index from this up is amber."""
    red_psi: float = Field(default=0.25, gt=0)
    """A population stability index from this up is red."""
    amber_concentration: Share = 0.4
    """A Herfindahl index of the grades from this up is amber: 0 is even, 1 is a single grade."""
    red_concentration: Share = 0.6
    """A Herfindahl index of the grades from this up is red."""
    correlation: float = Field(default=0.12, ge=0, lt=1)
    """The asset correlation that tests allow for where the history is too short to estimate it."""
    persistence: float = Field(default=0.5, ge=0, le=0.95)
    """The least correlation of the credit cycle from one year to the next that tests allow for."""
    min_cycle_years: float = Field(default=7, ge=2)
    """The shortest default history from which the correlation and its persistence are estimated."""
    min_somers_d: Probability = 0.4
    """A shadow or benchmarked rating fails if its Somers' D is significantly below this."""
    max_notch_bias: float = Field(default=0.5, ge=0)
    """It also fails if it is on average significantly more than so many notches off, either way."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.red_p > self.amber_p:
            raise ValueError("red_p must not exceed amber_p.")
        if self.amber_psi > self.red_psi or self.amber_concentration > self.red_concentration:
            raise ValueError("an amber PSI or concentration must not exceed the red one.")
        return self
