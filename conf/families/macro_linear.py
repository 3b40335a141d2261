"""A linear model of the log-odds of a default rate."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from ..macro_models import MacroSpecification
from ..section import Section


class Equation(Section):
    terms: list[int] = Field(min_length=1)
    """Its variables, by their places in the specification's `terms`, counted from 1."""
    own_lags: Literal[0, 1, 2] = 0
    """How many of the latest known rates it reads."""


class MacroLinear(MacroSpecification):
    model: Literal["macro_linear"]
    average: bool = False
    """Combine the equations that survive the search, weighted by BIC. With `terms`, the search
    is among those."""
    equations: Sequence[Equation] | None = Field(default=None, min_length=1)
    """The equations that `average` combines, in place of a search. Each fit weighs them anew."""

    @property
    def widest_equation(self) -> int:
        return max((len(e.terms) for e in self.equations or ()), default=super().widest_equation)

    @property
    def is_settled(self) -> bool:
        return super().is_settled and bool(self.equations or not self.average)

    @model_validator(mode="after")
    def _equations_of_the_terms(self) -> Self:
        if not self.equations:
            return self
        if not (self.average and self.terms):
            raise ValueError("equations needs average: true, and the terms that they number.")
        for equation in self.equations:
            places = set(equation.terms)
            if len(places) < len(equation.terms) or places - set(range(1, len(self.terms) + 1)):
                raise ValueError(
                    f"equations: expected different places from 1 to {len(self.terms)}; found "
                    f"{equation.terms}."
                )
            if self.own_lags != "auto" and equation.own_lags > self.own_lags:
                raise ValueError(f"an equation has {equation.own_lags} own lags. Set own_lags too.")
        return self
