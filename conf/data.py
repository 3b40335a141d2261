"""The roles of the columns in the portfolio file and in macro files."""

from typing import Self

from pydantic import Field, model_validator

from .source import Frequency as Frequency
from .source import Source


class Data(Source):
    id: str | None = None
    """The column that names the obligor. Without it every row is its own obligor."""
    time: str | None = None
    """The column that holds the year, quarter, month or date of each row."""
    carry_forward: bool | None = None
    """Whether rows are dated actions, each of which holds until the obligor's next. With
    `outcome.in_default` it is inferred from uneven dates."""
    max_age_months: int | None = Field(default=None, ge=1, le=1200)
    """With dated actions: leave out the rows whose latest action is older than this. It stands in
    for the exits that a file does not record."""
    weight: str | None = None
    """A column of frequency weights: a row of weight 3 counts as three rows."""
    categorical: list[str] = Field(default_factory=list)
    """Columns of codes to treat as categories although they look like numbers."""
    ordered: dict[str, list[str]] = Field(default_factory=dict)
    """For each column of ordered categories, its grades from the best to the worst. The agencies'
    scales are recognised without a list, and `[]` says that a column has no order."""
    simulated: bool = False
    """Marks the data as simulated in the report, MLflow and the model file."""

    @model_validator(mode="after")
    def _ordered_are_categories(self) -> Self:
        for name, grades in self.ordered.items():
            if len({grade.strip().casefold() for grade in grades}) < len(grades):
                raise ValueError(f"ordered.{name} lists a grade twice. Letter case does not count.")
            if name not in self.categorical:
                self.categorical.append(name)
        return self


class SeriesFile(Source):
    series: str | None = None
    """For a file in long form: the column that names each row's series."""
    value: str | None = None
    """With `series`: the column that holds its value."""

    @model_validator(mode="after")
    def _long_or_wide(self) -> Self:
        if (self.series is None) != (self.value is None):
            raise ValueError("series and value go together: give both columns.")
        return self


class Macro(SeriesFile):
    time: str
    """The column that dates each value, by the first or the last day of its period."""
    by: str | None = None
    """A column of both this file and the portfolio, such as a country, to match on."""
    lag_months: int = Field(default=0, ge=0, le=60)
    """Months from the end of a period until its value is published."""


class Join(Macro):
    time: str = ""
    """The column that dates each row. Without it, an obligor's one row holds in all periods."""
    by: str | None = None
    """The portfolio's column to match on; data.id by default."""
    id: str | None = None
    """This file's name for that column, if it differs."""
    max_age_months: int | None = Field(default=None, ge=1, le=1200)
    """How long a row serves after its publication, if no later one comes. By default it is the
    longest usual gap between an obligor's rows, or one period if `frequency` is set."""

    @model_validator(mode="after")
    def _dated_where_needed(self) -> Self:
        for key in ("lag_months", "max_age_months", "series"):
            if getattr(self, key) and not self.time:
                raise ValueError(f"{key} needs the column that dates the rows: set time.")
        return self
