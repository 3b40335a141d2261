"""What counts as a default, and over which horizon."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .section import Period, Section

OutcomeKind = Literal["flag", "arrears", "rate"]
_KINDS: dict[str, OutcomeKind] = {"flag": "flag", "default_date": "flag", "final_period_of": "flag"}


class Outcome(Section):
    flag: str | None = None
    """A column that is 1 where the obligor defaults within the horizon after the row."""
    default_date: str | None = None
    """A column with the date of default, empty for obligors that did not default."""
    cure_date: str | None = None
    """With `default_date`: a column with the date on which the default ended. Rows from default
    to cure are left out, and later rows return."""
    final_period_of: str | None = None
    """An SQL condition: an obligor's last row defaults where it holds."""
    horizon_months: int = Field(default=12, ge=1, le=600)
    """How far ahead a PD looks."""
    gap_months: int = Field(default=0, ge=0, le=120)
    """Start the horizon this long after the row: 6 turns 12 months into months 6 to 18. Rows
    that default within the gap are left out."""
    observed_until: Period | None = None
    """The date or period up to which defaults are completely recorded."""

    @property
    def definition(self) -> str:
        """The key that defines the outcome."""
        return self.exactly_one(*_KINDS)

    @property
    def kind(self) -> OutcomeKind:
        return _KINDS[self.definition]

    @property
    def date_columns(self) -> list[str]:
        return [name for name in (self.default_date, self.cure_date) if name]

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.cure_date and not self.default_date:
            raise ValueError("cure_date needs default_date.")
        if self.gap_months and not (self.default_date or self.final_period_of):
            raise ValueError("gap_months needs dated defaults: default_date or final_period_of.")
        return self

    @model_validator(mode="after")
    def _defined_once(self) -> Self:
        self.exactly_one(*_KINDS)
        return self
