"""The roles of the columns in the portfolio file and in macro files."""

from pydantic import Field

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
    weight: str | None = None
    """A column of frequency weights: a row of weight 3 counts as three rows."""
    categorical: list[str] = Field(default_factory=list)
    """Columns of codes to treat as categories although they look like numbers."""
    simulated: bool = False
    """Marks the data as simulated in the report, MLflow and the model file."""


class Macro(Source):
    time: str
    """The column that dates each value, by the first or the last day of its period."""
    by: str | None = None
    """A column of both this file and the portfolio, such as a country, to match on."""
    lag_months: int = Field(default=0, ge=0, le=60)
    """Months from the end of a period until its value is published."""
