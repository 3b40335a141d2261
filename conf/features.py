"""The ways to define a feature."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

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


_FORMS = {"lag": Lag, "change": Change}


def _form(given: Any) -> str | None:
    if isinstance(given, str | int | float):
        return "<sql>"
    keys = given if isinstance(given, dict) else getattr(type(given), "model_fields", ())
    return next((f"<{form}>" for form in _FORMS if form in keys), None)


Feature = Annotated[
    Annotated[str, Tag("<sql>")]
    | Annotated[Lag, Tag("<lag>")]
    | Annotated[Change, Tag("<change>")],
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
