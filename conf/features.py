"""The ways to define a feature."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from .outcome import Outcome
from .section import Section


class Lag(Section):
    lag: str
    """An SQL expression, taken from an earlier period of the same obligor."""
    periods: int = Field(default=1, ge=1)
    """How many periods back."""


class Change(Section):
    change: str
    """An SQL expression, less its value in an earlier period of the same obligor."""
    periods: int = Field(default=1, ge=1)
    """How many periods back."""
    relative: bool = False
    """Divide by the absolute earlier value."""


class MacroChange(Section):
    macro_change: str
    """The name of a macro series: its latest published value, less an earlier one."""
    months: int = Field(default=12, ge=1, le=600)
    """How far back: 12 for the annual change, 3 for the quarterly one."""
    relative: bool = False
    """Divide by the absolute earlier value."""


class Merton(Section):
    merton: Literal["solved", "naive"]
    """Distance to default from Merton's two equations, or in Bharath and Shumway's naive form."""
    equity: str
    """The market value of equity. Like the other inputs, it is an SQL expression."""
    short_debt: str | None = None
    """Short-term debt, in the unit of equity. It counts in full."""
    long_debt: str | None = None
    """Long-term debt. Half of it counts."""
    debt: str | None = None
    """Your own default point, in place of `short_debt` and `long_debt`."""
    rate: str | None = None
    """The annual risk-free rate as a fraction, for the solved form."""
    volatility: str | None = None
    """The annual volatility of equity as a fraction; estimated from past values by default."""
    volatility_months: int = Field(default=60, ge=2, le=240)
    """How far back the estimate of volatility looks."""
    drift: str | None = None
    """The expected annual return on assets. By default the rate, or in the naive form the
    growth of equity over the past year."""
    years: float = Field(default=1.0, gt=0, le=50)
    """The maturity of the debt."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        parts = [self.short_debt, self.long_debt]
        if not (parts == [None, None] if self.debt else all(parts)):
            raise ValueError("give both short_debt and long_debt, or debt alone.")
        if self.merton == "solved" and self.rate is None:
            raise ValueError("merton: solved needs a rate, such as 0.03 or a column.")
        if self.merton == "naive" and self.rate is not None:
            raise ValueError("merton: naive uses no rate. Remove it, or give it as drift.")
        return self


class DefaultRate(Section):
    default_rate: str
    """An SQL expression that names a group, such as a country: the group's default rate among
    the outcomes known by the row's date. A constant pools the whole file."""
    months: int = Field(default=12, ge=1, le=600)
    """Pool the outcomes that became known in this many months up to the row's date."""
    min_rows: int = Field(default=30, ge=1)
    """With fewer outcomes than this, the rate is missing."""
    outcome: Outcome | None = None
    """What counts as a default; the study's outcome by default."""
    weight: str | None = None
    """The column of frequency weights; the study's by default."""


_FORMS = ("lag", "change", "macro_change", "merton", "default_rate")


def _form(given: Any) -> str | None:
    if isinstance(given, str | int | float):
        return "<sql>"
    keys = given if isinstance(given, dict) else getattr(type(given), "model_fields", ())
    return next((f"<{form}>" for form in _FORMS if form in keys), None)


Feature = Annotated[
    Annotated[str, Tag("<sql>")]
    | Annotated[Lag, Tag("<lag>")]
    | Annotated[Change, Tag("<change>")]
    | Annotated[MacroChange, Tag("<macro_change>")]
    | Annotated[Merton, Tag("<merton>")]
    | Annotated[DefaultRate, Tag("<default_rate>")],
    Discriminator(
        _form,
        custom_error_type="feature",
        custom_error_message=f"Expected an SQL expression, or a key from: {', '.join(_FORMS)}",
    ),
]
Features = Annotated[
    Annotated[dict[str, Feature], Tag("<definitions>")] | Annotated[list[str], Tag("<columns>")],
    Discriminator(lambda given: "<definitions>" if isinstance(given, dict) else "<columns>"),
]
