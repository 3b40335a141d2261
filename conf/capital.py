"""From grades to the PDs that set capital."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .section import Period, Section

YEAR = 12
"""The horizon of a PD for capital, in months."""


class Deficiency(Section):
    category: Literal["A", "B"]
    """`A` for a fault of data or method, `B` for a change in lending, the market or the law."""
    reason: str = Field(min_length=1)
    """What is deficient."""
    relative: float = Field(default=0, ge=0, le=10)
    """The margin as a share of the long-run PD: 0.05 adds a twentieth."""
    absolute: float = Field(default=0, ge=0, le=0.1)
    """A margin that is the same for all grades: 0.001 adds 0.1 points."""
    adjustment: float = Field(default=0, gt=-1, le=10)
    """The bias that it leaves in the long-run average, to be corrected before any margin: 0.1
    raises the average by a tenth, and -0.1 lowers it."""
    remedy: str = ""
    """What will be done about it."""

    @model_validator(mode="after")
    def _quantified(self) -> Self:
        if not self.model_fields_set & {"relative", "absolute"}:
            raise ValueError("give its margin as relative or absolute, even if that is 0.")
        return self


class Capital(Section):
    since: Period | None = None
    """The first period of the long-run average; the first with outcomes by default."""
    windows: Literal["overlapping", "separate"] = "overlapping"
    """With rows more than once a year: average the years that start in every period, or only
    those that start in the same part of the year as the latest."""
    bad_years: list[Annotated[int, Field(ge=0, le=9999)]] = Field(default_factory=list)
    """The economy's bad years among the last 20, also those before the file starts. A year is that
    of the rows whose outcomes it struck. If the average holds too few, they are weighted up."""
    calibration: Literal["grade", "portfolio"] = "grade"
    """`grade` gives each grade its own long-run average, with quasi-moment matching where these do
    not rise or defaults are few. `portfolio` shifts the log-odds of the grades' mean PDs to the
    portfolio's average."""
    min_defaults: float = Field(default=5, ge=1)
    """The fewest defaults on which a grade has its own average and its own category C margin."""
    deficiencies: list[Deficiency] = Field(default_factory=list)
    """The sources of the margins of categories A and B."""
    confidence: float = Field(default=0.9, gt=0.5, lt=1)
    """The confidence level of the category C margin."""
    correlation: float | None = Field(default=None, ge=0, lt=1)
    """The asset correlation of that margin. By default it is estimated, or on a short history
    taken from `thresholds`."""
    persistence: float | None = Field(default=None, ge=0, le=0.95)
    """The cycle's correlation from one year to the next, with the same default."""
    floor: float = Field(default=0.0005, ge=0, lt=0.5)
    """The lowest capital PD."""
    exposure: str | None = None
    """The column of exposures for risk-weighted assets. Without it all obligors count alike."""
    sales: str | None = None
    """The column of annual sales in millions of euros, which lowers small firms' risk weights."""
    financial: str | None = None
    """A column that is 1 for large or unregulated financial firms, whose risk weight is higher."""
    lgd: float = Field(default=0.4, gt=0, le=1)
    """The loss given default in the risk weights."""
    maturity_years: float = Field(default=2.5, ge=1, le=5)
    """The maturity in the risk weights."""

    @model_validator(mode="after")
    def _leaves_an_average(self) -> Self:
        if (total := sum(each.adjustment for each in self.deficiencies)) <= -1:
            raise ValueError(f"the deficiencies' adjustments must sum to over -1; found {total:g}.")
        return self

    @property
    def columns(self) -> dict[str, str]:
        """Return the portfolio's columns that the risk weights read, by key."""
        named = {"exposure": self.exposure, "sales": self.sales, "financial": self.financial}
        return {key: name for key, name in named.items() if name}
