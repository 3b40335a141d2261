"""Annual accounts beside a more frequent register, and how warnings of default are judged."""

from typing import Self

from pydantic import Field, model_validator

from .data import Macro
from .section import Probability, Section, Share
from .source import Source


class Accounts(Source):
    path: str = ""
    """A second file with one row per obligor and year, and the portfolio's id column."""
    time: str = "year"
    """The second file's column that holds the year of the accounts."""
    columns: list[str] = Field(default_factory=list)
    """In place of a second file: the portfolio's columns that hold each year's own accounts."""
    lag_months: int = Field(default=0, ge=0, le=60)
    """Months from the end of a year until its accounts are published. With 0, every outcome is
    predicted from the previous year's accounts, which is earlier than most firms file them."""

    @model_validator(mode="after")
    def _in_one_place(self) -> Self:
        if bool(self.path) == bool(self.columns):
            raise ValueError("give either path, for a second file, or columns of the portfolio.")
        return self

    def by_obligor(self, id_column: str | None) -> Macro:
        """Return the second file as yearly series, one set for each obligor."""
        shared = {key: value for key, value in self if key != "columns"}
        return Macro.model_validate(
            shared | {"by": id_column, "frequency": self.frequency or "year"}
        )


class Signals(Section):
    miss_weight: Share = 0.5
    """The weight of the miss rate in the Alessi-Detken loss; false alarms take the rest."""
    false_alarms: Probability = 0.05
    """The false-alarm rate at which the hit rates of arrears models are compared."""
