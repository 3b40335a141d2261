"""The ranges that Optuna searches, and settings addressed by dotted keys."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, ValidationError, model_validator

from .section import Section, explain


class Range(Section):
    low: float
    """The least value. A setting that takes whole numbers is searched in whole numbers."""
    high: float
    """The greatest value."""
    log: bool = False
    """Spread the trials evenly over orders of magnitude."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low must be below high; found {self.low:g} and {self.high:g}.")
        if self.log and self.low <= 0:
            raise ValueError(f"a log range must start above 0; found {self.low:g}.")
        return self


def _form(given: Any) -> str | None:
    if isinstance(given, dict | Range):
        return "<range>"
    return "<values>" if isinstance(given, list) else None


Ranges = dict[
    str,
    Annotated[
        Annotated[Range, Tag("<range>")]
        | Annotated[list[Any], Field(min_length=1), Tag("<values>")],
        Discriminator(
            _form,
            custom_error_type="range",
            custom_error_message="Expected {low: ..., high: ...} or a list of values",
        ),
    ],
]


def setting(section: Any, key: str) -> Any:
    """Return the value at a dotted key, or None inside a group that is not set."""
    for part in key.split("."):
        section = section.get(part) if isinstance(section, dict) else getattr(section, part, None)
    return section


def is_given(section: Any, key: str) -> bool:
    """Return whether the study wrote this dotted key out."""
    for part in key.split("."):
        if part not in getattr(section, "model_fields_set", ()):
            return False
        section = getattr(section, part)
    return True


def with_settings(section: Section, settings: Mapping[str, Any]) -> Any:
    """Return a validated copy with dotted keys changed."""
    document = section.model_dump()
    for key, value in settings.items():
        *groups, last = key.split(".")
        place = document
        for group in groups:
            if not isinstance(place.get(group), dict):
                place[group] = {}
            place = place[group]
        place[last] = value
    try:
        return type(section).model_validate(document)
    except ValidationError as error:
        raise ValueError(explain(error)) from None
