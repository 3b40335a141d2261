"""Two logits, mixed by a smooth function of one variable."""

from typing import Annotated, Literal

from pydantic import Field

from ..flag import FlagSpecification
from ..search import Range, Ranges


class SmoothTransition(FlagSpecification):
    model: Literal["smooth_transition"]
    transition: str | Annotated[list[str], Field(min_length=1)]
    """The numeric feature or column that moves an obligor between the regimes. Of several, the
    one with the best validation AUC is kept."""
    shrinkage: float = Field(default=0, ge=0)
    """A ridge penalty on the differences between the regimes' standardised coefficients."""
    bootstrap: int = Field(default=200, ge=0, le=10_000)
    """Refits on resampled obligors, for percentile intervals; 0 for none."""

    @property
    def transitions(self) -> list[str]:
        given = [self.transition] if isinstance(self.transition, str) else self.transition
        return list(dict.fromkeys(given))

    def references(self) -> list[str]:
        return [*super().references(), *self.transitions]

    def default_ranges(self) -> Ranges:
        return super().default_ranges() | {"shrinkage": Range(low=0.1, high=300, log=True)}
