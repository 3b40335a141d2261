"""How far a default-flag model looks beyond its own horizon."""

from typing import Literal

from pydantic import Field

from .section import Section


class LifetimeSettings(Section):
    months: int = Field(default=60, ge=2, le=600)
    """How far the curves reach, rounded up to whole horizons."""
    exits: Literal["censored", "competing"] = "censored"
    """What an obligor that leaves the file without a default is. `censored`: out of sight, so
    the PDs are those of an obligor that stays. `competing`: repaid, and safe from default. Keep
    `censored` if your exposures already allow for prepayment."""
